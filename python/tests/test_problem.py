"""Problems from keywords and files."""

import pickle
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from support import SINES, command

from parabolt import InputError, Problem

TEXT = """
dimension = 2
final_time = 0.25
domain = [[0, 1], [-1, 0.30000000000000004]]
constants = { rate = [1, 2] }
operator = { diffusion = [[2, 0.5], [0.5, 1]], drift = [1, -3] }
initial = [{ formula = "max(sum(rate*x) - 1, 0)" }]
"""


def test_keywords_state_what_a_file_does() -> None:
    matrix = np.array([[2, 0.5], [0.5, 1]])
    np.save("m.npy", matrix)
    np.savetxt("m.csv", matrix, delimiter=",")
    for diffusion in (matrix, matrix.T.astype(np.longdouble), list(matrix), Path("m.npy"), Path("m.csv")):
        problem = Problem(
            dimension=np.int8(2),  # type: ignore[arg-type]
            final_time="1/4",
            domain=[(0, Fraction(1)), np.array([-1, 0.1 + 0.2])],
            constants={"rate": range(1, 3)},
            operator={"diffusion": diffusion, "drift": np.array([1, -3], dtype=np.float32), "reaction": None},
            initial={"formula": np.str_("max(sum(rate*x) - 1, 0)")},
        )
        assert str(problem) == str(Problem.from_toml(TEXT))
        assert (problem.dimension, problem.final_time, problem.domain) == (2, 0.25, [(0, 1), (-1, 0.1 + 0.2)])


def test_a_table_takes_arrays_or_a_file_and_travels_without_it() -> None:
    places, values = np.linspace(0, 1, 5), np.arange(5.0) ** 2
    np.savetxt("f.csv", np.column_stack([places, values]), delimiter=",", header="t,f")
    tables: list[dict[str, Any]] = [{"at": places, "values": values}, {"file": Path("f.csv")}]
    problems = [
        Problem(
            dimension=1, final_time=1, tables={"f": f}, constants={"c": "f(0.625)"}, event={"every": 0.25, "add": 1}
        )
        for f in tables
    ]
    Path("f.csv").unlink()
    for problem in problems:
        description = str(pickle.loads(pickle.dumps(problem)))
        assert "c = 6.5" in description and "at t = 0.25, 0.5, 0.75" in description


def test_a_problem_travels_as_a_file_and_as_a_pickle() -> None:
    SINES.save(Path("p.toml"))
    assert str(Problem.load(Path("p.toml"))) == str(pickle.loads(pickle.dumps(SINES))) == str(SINES)
    assert str(SINES).replace("method auto", "method sweep") in command("check p.toml").stdout


def test_errors_in_files_are_the_commands() -> None:
    Path("p.toml").write_text(TEXT.replace("max(", "mux("), encoding="utf-8")
    for name in ("p.toml", "missing.toml"):
        with pytest.raises(InputError) as caught:
            Problem.load(name)
        assert command(f"check {name}", status=2).stderr == f"error: {caught.value}\n"


@pytest.mark.parametrize(
    ("keys", "kind", "message"),
    [
        ({"operator": {"drft": 1}}, InputError, "^unknown key `drft`; did you mean `drift`"),
        ({"operator": {"drift": np.ones(3)}}, InputError, "^operator.drift: .* makes 2, but found 3"),
        ({"operator": {"drift": [1, np.nan]}}, InputError, r"^operator.drift\[2\]: .*finite"),
        ({"operator": {"drift": Path("none.npy")}}, InputError, "^operator.drift: cannot read"),
        ({"initial": {"factor": 'x"\n[solver]'}}, InputError, r"^initial\[1\].factor"),
        ({"initial": [{"factor": np.sin}]}, TypeError, r"^initial\[1\].factor: .*formulas as text"),
        ({"operator": {"drift": np.array([1j, 0])}}, TypeError, "^operator.drift"),
        ({"domain": [0, None]}, TypeError, r"^domain\[2\]"),
    ],
)
def test_errors_in_keywords_name_the_key(keys: dict[str, Any], kind: type[Exception], message: str) -> None:
    with pytest.raises(kind, match=message):
        Problem(dimension=2, final_time=1, **keys)
