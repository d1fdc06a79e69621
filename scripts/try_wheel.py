"""Solves with the installed package, and fails if that has loaded a library which a user may lack."""

import math
import os
import re
import sys
import tempfile
from pathlib import Path


def loaded_libraries() -> set[Path]:
    mappings = Path("/proc/self/maps").read_text().splitlines()
    return {Path(line[line.index("/") :]) for line in mappings if re.search(r"/.*\.so(\.|$)", line)}


# Python's own modules and their libraries, and what every manylinux system has.
PYTHON = [Path(prefix).resolve() for prefix in (sys.prefix, os.path.dirname(os.__file__))]
SYSTEM = re.compile(r"(ld-|lib(c|m|mvec|dl|rt|util|pthread|resolv|gcc_s|stdc\+\+|z|nss_\w+|python[\d.]+)\.so)")
USED_BY_PYTHON = re.compile(r"lib(ssl|crypto|ffi|bz2|lzma|zstd)\.so")


def main() -> None:
    import parabolt

    problem = parabolt.Problem(dimension=4, final_time=0.05, initial={"factor": "sin(pi*x)"})
    with tempfile.TemporaryDirectory() as folder:
        parabolt.solve(problem, tolerance=1e-2, output=f"{folder}/result.h5", quiet=True)
        mass = parabolt.open(f"{folder}/result.h5").verify().integrate("1")
    exact = (2 / math.pi) ** 4 * math.exp(-0.2 * math.pi**2)
    if not abs(mass.value - exact) <= mass.error_bound < 0.1 * exact:
        sys.exit(f"error: the wheel gives {mass} for {exact}")

    foreign = [
        str(path)
        for path in sorted(loaded_libraries())
        if not (any(map(path.is_relative_to, PYTHON)) or SYSTEM.match(path.name) or USED_BY_PYTHON.match(path.name))
    ]
    if foreign:
        sys.exit(f"error: the wheel has loaded these from the system: {', '.join(foreign)}")
    print(f"The wheel solves with its own libraries: {mass}, for {exact:.6f}")


if __name__ == "__main__":
    main()
