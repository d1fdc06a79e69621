"""Several numbers in a run, constants from keywords, and scans."""

import csv
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import script

import parabolt
from parabolt import InputError, ToleranceWarning

# The solution is exp(-2 rate pi^2 t) sin(pi x1) sin(pi x2).
SINES = parabolt.Problem(
    dimension=2,
    final_time=0.1,
    constants={"rate": 1, "spot": [0.5, 0.5]},
    operator={"diffusion": "rate"},
    initial={"factor": "sin(pi*x)"},
    quantity=[{"name": "probe", "point": "spot"}, {"weight": "pi/2"}],
)


def test_several_numbers_follow_the_constants_that_are_set() -> None:
    solution = parabolt.solve(SINES, set={"rate": 0.5, "spot": np.array([0.5, 1 / 6])}, time=[0.05, 0.1], output="r.h5")
    expected = [("probe", 0.05, 0.5), ("probe", 0.1, 0.5), ("integral", 0.05, 1), ("integral", 0.1, 1)]
    for found, (name, time, size) in zip(solution.quantities, expected, strict=True):
        assert (found.name, found.time, found.met) == (name, time, True)
        assert abs(found.value - size * math.exp(-(math.pi**2) * time)) <= found.value_error_bound + 1e-15
    assert parabolt.open("r.h5").verify().quantities == solution.quantities
    assert "rate = 0.5 (set)" in str(pickle.loads(pickle.dumps(solution.problem)))
    assert solution.resume(tolerance=1e-30, absolute_tolerance=1e-6).status == "converged"


def test_a_scan_returns_the_columns_of_its_table() -> None:
    with pytest.warns(ToleranceWarning, match="1 case failed"):
        columns = parabolt.scan(SINES, {"rate": np.array([0.5, -1, 2]), "spot": [[0.5, 0.5]]}, output="t.csv")
    assert columns["rate"].tolist() == [0.5, 0.5, -1, -1, 2, 2]
    assert columns["name"].tolist() == ["probe", "integral"] * 3
    good = columns["status"] == "converged"
    assert good.tolist() == [True, True, False, False, True, True]
    errors = abs(columns["value"] - np.exp(-0.2 * math.pi**2 * columns["rate"]))
    assert (errors <= columns["value_error_bound"] + 1e-15)[good].all()
    assert columns["value"][4] == parabolt.solve(SINES, set={"rate": 2}).value
    rows = list(csv.DictReader(Path("t.csv").read_text(encoding="utf-8").splitlines()))
    assert list(rows[0]) == list(columns) and float(rows[5]["value"]) == columns["value"][5]
    with pytest.raises(InputError, match="force=True"):
        parabolt.scan(SINES, {"rate": 1}, output="t.csv")
    with pytest.raises(InputError, match="limit of"):
        parabolt.scan(SINES, {"rate": "1:1e7:1"})


def test_ctrl_c_on_one_rank_leaves_all_with_the_finished_rows() -> None:
    SINES.save("p.toml")
    text = """
        import os, signal, threading, time, parabolt

        def interrupt():
            while not os.path.exists("t.csv"):
                time.sleep(0.01)
            os.kill(os.getpid(), signal.SIGINT)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        if parabolt.rank() == 1:
            threading.Thread(target=interrupt).start()
        try:
            columns = parabolt.scan("p.toml", {"rate": "1:2:1e-4"}, output="t.csv", checkpoint_every=0, threads=1)
        except parabolt.Interrupted as stop:
            columns = stop.columns
        with open(f"rows-{parabolt.rank()}", "w") as file:
            print(len(columns["value"]), file=file)
    """
    script(text, ranks=2)
    saved = len(Path("t.csv").read_text(encoding="utf-8").splitlines()) - 1
    assert 0 < saved < 20002
    assert [int(Path(f"rows-{rank}").read_text(encoding="utf-8")) for rank in (0, 1)] == [saved] * 2


def test_numbers_without_a_solution() -> None:
    bell = parabolt.Problem(dimension=1, final_time=0.75, domain=[-math.inf, math.inf], initial={"factor": "exp(-x^2)"})
    solution = parabolt.solve(bell, point=0, derivative=[1, 1])
    (found,) = solution.quantities
    assert found.name == "d2/dx1dx1" and abs(found.value + 0.25) <= found.value_error_bound < 1e-3
    assert not solution.has_solution and solution.history == {} and solution.problem.domain == [(-math.inf, math.inf)]
    assert repr(solution.verify()).startswith("<Solution, converged at value -2.")
    for question in (solution.slice, solution.marginal, solution.integrate):
        with pytest.raises(InputError, match="finite ends"):
            question()


def test_infinite_sides_report_their_box():
    line = parabolt.Problem(
        dimension=1, final_time=0.25, domain=[-math.inf, math.inf], initial={"factor": "exp(-x^2)"}
    )
    solution = parabolt.solve(line)
    ((low, high),) = solution.box
    assert -12 < low < -3 and 3 < high < 12
    mass = solution.integrate()
    assert abs(mass.value - math.sqrt(math.pi)) <= mass.error_bound < 1e-2
