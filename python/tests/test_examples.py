"""The example scripts, the code in the documentation, and the stubs."""

import doctest
import math
import os
import re

from support import EXAMPLES, python

import parabolt


def test_the_price() -> None:
    _, price, _, bound = python(EXAMPLES / "price.py", "--tolerance", 2e-2).stdout.split()
    # The mean of 400000 simulated paths, with a standard error of 0.0008.
    assert abs(float(price) - 0.7363) <= float(bound) + 3 * 0.0008
    assert float(bound) < 0.015 and os.path.getsize("price.png") > 0


def test_the_density() -> None:
    output = python(EXAMPLES / "density.py", "--tolerance", 0.1).stdout
    rows = [[float(text) for text in row] for row in re.findall(r"t = (\S+): .* = (\S+) ± (\S+)", output)]
    assert len(rows) == 3 and os.path.getsize("density.png") > 0
    for time, chance, bound in rows:
        # X1 stays normal, but for the little mass that the walls take.
        variance = (1 + 2 * math.exp(-3 * time)) / 3
        assert abs(chance - math.erf(1 / math.sqrt(2 * variance))) <= bound + 1e-4 < 0.15


def test_the_docstrings() -> None:
    for documented in (parabolt, parabolt.Problem):
        text, names = documented.__doc__ or "", {"Problem": parabolt.Problem}
        test = doctest.DocTestParser().get_doctest(text, names, documented.__name__, None, None)
        failed, attempted = doctest.DocTestRunner().run(test)
        assert attempted > 0 and failed == 0


def test_the_manual() -> None:
    page = (EXAMPLES.parent / "docs/manual/python.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    python("-W", "error::UserWarning", "-c", "\n".join(blocks))
    assert os.path.exists("result.h5")


def test_the_stub_describes_the_extension() -> None:
    python("-m", "mypy.stubtest", "parabolt._native")
