"""Solving and asking, against exact solutions and against the command."""

import json
import math
import os
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from support import EXAMPLES, ROUGH, SINES, command, decay

import parabolt
from parabolt import AccuracyWarning, InputError, ParaboltWarning, ResultFileError, Solution, ToleranceWarning


def exact(time: float, x1: Any, x2: Any, x3: Any) -> Any:
    return decay(time) * np.sin(np.pi * x1) * np.sin(2 * np.pi * x2) * np.sin(np.pi * x3)


@pytest.mark.parametrize(
    ("quantity", "value"),
    [
        ({"point": np.array([0.5, 0.25, 0.5])}, decay(0.05)),
        ({"point": "1/4", "time": np.float32(0.03125)}, decay(0.03125) / 2),
        ({"weight": [1, "sin(2*pi*x)", 1]}, decay(0.05) * 2 / math.pi**2),
        ({"formula": "x1 - x2"}, decay(0.05) * 2 / math.pi**3),
    ],
)
def test_a_quantity_lies_within_its_bound(quantity: dict[str, Any], value: float) -> None:
    solution = parabolt.solve(SINES, tolerance=1e-2, **quantity)
    assert solution.value is not None and solution.value_error_bound is not None
    assert abs(solution.value - value) <= solution.value_error_bound <= 1e-2 * value
    shown, bound = repr(solution).removesuffix(">").split("value ")[1].split(" ± ")
    assert abs(float(shown) - solution.value) + solution.value_error_bound <= float(bound) <= 1.1e-2 * value


def test_values_below_the_bound_and_estimates_are_told(sines: Solution) -> None:
    with pytest.warns(AccuracyWarning, match="1 of the 2 values is smaller than the error bound"):
        sines.evaluate([[0.5, 0.25, 0.5], [1e-9, 0.25, 0.5]])
    cut = sines.slice(2, resolution=5)  # Of the three inner points, the middle one is a zero of sin(2 pi x).
    assert (cut.proved, cut.below_bound, cut.values_below_bound) == (True, False, 1)
    assert "1 of 5 values below" in repr(cut)
    with pytest.warns(AccuracyWarning, match="smaller than the error bound"):
        assert sines.marginal(1).below_bound
    with pytest.warns(AccuracyWarning, match="not proved"):
        assert not sines.marginal(2, weight="exp(-0.25*ln(x))").proved


def test_values_keep_the_shape_of_their_points(sines: Solution) -> None:
    points = np.random.default_rng(1).random((3, 4, 5)).T
    assert sines.evaluate(points, time=0.01) == pytest.approx(exact(0.01, *points.T).T, abs=2e-3)
    assert sines.evaluate([0.25] * 3) == sines.evaluate(0.25) == pytest.approx(decay(0.05) / 2, abs=2e-3)
    assert sines.evaluate(np.empty((0, 3))).shape == (0,)
    np.savetxt("points.csv", points[0], delimiter=",")
    assert np.array_equal(sines.evaluate(Path("points.csv")), sines.evaluate(points[0]))
    line = parabolt.solve(parabolt.Problem(dimension=1, final_time=1, initial={"factor": "sin(pi*x)"}))
    for grid in ([0.25, 0.5], [[0.25], [0.5]]):
        assert line.evaluate(grid, time=0) == pytest.approx(np.array([0.5**0.5, 1]), abs=1e-2)


def test_integrals_lie_within_their_bounds(sines: Solution) -> None:
    for integral, value in [
        (sines.integrate(["1", "sin(2*pi*x)", 2], time=0.01), decay(0.01) * 4 / math.pi**2),
        (sines.integrate(formula="x1 - x2", time=0), 2 / math.pi**3),
        (sines.integrate(), 0),
    ]:
        assert abs(float(integral) - value) <= integral.error_bound < 1e-3
        assert integral.proved and "±" in repr(integral)


def test_sections_are_laid_out_for_matplotlib(sines: Solution) -> None:
    cut = sines.slice([2, 1], point=[0, 0, 0.25], time=0.01, resolution=9)
    x2, x1 = np.meshgrid(*cut.axes)
    assert cut.values == pytest.approx(exact(0.01, x1, x2, 0.25), abs=2e-3)
    assert (cut.error_bound, sines.slice().values.shape) == (None, (129, 129))
    for marginal in (sines.marginal(2, weight="x", time=0), sines.marginal(2, formula="x1*x3", time=0)):
        error = marginal.values - np.sin(2 * np.pi * marginal.axes[0]) / np.pi**2
        assert np.sqrt(np.mean(error**2)) <= (marginal.error_bound or 0) < 1e-3


def test_files_and_reports_are_the_commands() -> None:
    ROUGH.save("p.toml")
    report = json.loads(command("solve p.toml -o theirs.h5 --json --tolerance 0.05 --tree balanced").stdout)
    ours, theirs = parabolt.solve("p.toml", tolerance=0.05, tree="balanced"), parabolt.open(Path("theirs.h5"))
    for name in ("status", "norm", "error_bound", "error_lower_bound", "solution_norm", "relative_error_bound"):
        assert getattr(ours, name) == getattr(theirs, name) == report[name]
    assert ours.report.keys() == report.keys() and ours.value is None
    ours.save("ours.h5")
    history = json.loads(command("info ours.h5 --json").stdout)["history"]
    assert ours.history["error_bound"].tolist() == [step["error_bound"] for step in history]
    assert ours.history["iterations"].tolist() == list(range(ours.iterations + 1))
    assert theirs.verify().error_bound == ours.error_bound


def test_a_missed_tolerance_warns_and_the_run_goes_on() -> None:
    with pytest.warns(ToleranceWarning, match="limit on iterations") as caught:
        early = parabolt.solve(ROUGH, max_iterations=1, output="r.h5")
    assert caught[0].filename == __file__
    whole = parabolt.solve(ROUGH)
    assert early.resume().error_bound == whole.error_bound
    assert parabolt.open("r.h5").resume(output="r.h5").error_bound == whole.error_bound
    assert (early.status, early.iterations, parabolt.open("r.h5").status) == ("limit", 1, "converged")
    assert whole.resume(absolute_tolerance=0.7 * whole.error_bound).error_bound <= 0.7 * whole.error_bound
    with pytest.warns(ToleranceWarning, match="stopped"):
        assert parabolt.solve(ROUGH, max_time=timedelta(0)).status == "interrupted"
    with pytest.warns(ToleranceWarning, match="larger `max_memory`"):
        parabolt.solve(ROUGH, max_memory="1M")


def test_a_refuted_bound_fails_verification() -> None:
    with pytest.raises(parabolt.VerificationError, match="is not reproduced; rely on"):
        parabolt.open(EXAMPLES.parent / "tests/fixtures/version-1-refuted.h5").verify()


@pytest.mark.parametrize("decades", [-400, 400])
def test_bounds_stay_true_beyond_the_range_of_floats(decades: int) -> None:
    initial = {"factor": f"1e{decades // 4}*sin(pi*x)"}
    solution = parabolt.solve(parabolt.Problem(dimension=4, final_time=0.01, initial=initial), point=0.5, tolerance=0.1)
    logarithm = decades + math.log10(math.exp(-0.04 * math.pi**2))
    assert float(solution.report["value"].log10()) == pytest.approx(logarithm, abs=0.05)
    integral = solution.integrate("pi/2")
    assert (solution.value, integral.value) == (10.0 ** (decades // 2) * 10.0 ** (decades // 2),) * 2
    for bound in (solution.value_error_bound, integral.error_bound, solution.history["error_bound"][-1]):
        assert Decimal(bound or 0) > Decimal(10) ** decades
    assert Decimal(solution.solution_norm) <= solution.report["solution_norm"]
    assert [solution.evaluate(0.5, log10=True), integral.log10] == pytest.approx([logarithm] * 2, abs=0.05)
    with pytest.warns(ParaboltWarning, match="beyond the range"):
        solution.evaluate(0.5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"tolerance": math.nan}, "the tolerance must be positive"),
        ({"tolerance": 1, "absolute_tolerance": 0}, "must be positive"),
        ({"set": {"rate": 1}}, "no constant `rate`"),
        ({"derivative": 1}, "taken at a point"),
        ({"point": 0.5, "time": []}, "list of times is empty"),
        ({"point": 0.5, "weight": 1}, "not both"),
        ({"point": 2}, "outside the domain"),
        ({"point": [0.5, 0.5]}, "3 coordinates"),
        ({"time": 0.01}, "needs a point"),
        ({"weight": "sqr(x)"}, "did you mean `sqrt`"),
        ({"method": "swep"}, "did you mean `sweep`"),
        ({"threads": 0}, "invalid threads `0`"),
        ({"max_iterations": -1}, "invalid max_iterations"),
        ({"max_time": "soon"}, "invalid max_time"),
    ],
)
def test_bad_keywords_are_refused(keywords: dict[str, Any], message: str) -> None:
    with pytest.raises(InputError, match=message):
        parabolt.solve(SINES, **keywords)


def test_bad_questions_are_refused(sines: Solution) -> None:
    undefined = parabolt.Problem(dimension=1, final_time=1, initial={"factor": "ln(x - 2)"})
    for question, message in [
        (lambda: sines.evaluate([[0.5] * 3, [0.5, math.nan, 0.5]]), "point 2: coordinate 2"),
        (lambda: sines.evaluate(np.zeros((3, 2))), "3 coordinates"),
        (lambda: sines.integrate(time=1), "outside the problem's interval"),
        (lambda: sines.integrate([]), "found 0"),
        (lambda: sines.slice(0), "count from 1 to 3"),
        (lambda: sines.slice(-1), "positive whole numbers"),
        (lambda: sines.marginal([1, 2], resolution=10**6), "limit of 1025"),
        (lambda: parabolt.solve(undefined), r"^initial\[1\].factor.*undefined"),
    ]:
        with pytest.raises(InputError, match=message):
            question()


def test_files_are_never_lost(sines: Solution) -> None:
    SINES.save("p.toml")
    with pytest.raises(InputError, match="force=True"):
        parabolt.solve(SINES, output="p.toml")
    with pytest.raises(InputError, match="would replace the input"):
        parabolt.solve("p.toml", output="p.toml", force=True)
    with pytest.raises(ResultFileError, match="not a Parabolt result"):
        parabolt.open("p.toml")
    for save in (sines.save, lambda path: parabolt.solve(SINES, output=path)):
        with pytest.raises(OSError, match="missing/r.h5: cannot save") as caught:
            save("missing/r.h5")
        assert isinstance(caught.value, ResultFileError) and caught.value.solution is None
    assert os.listdir() == ["p.toml"] and Path("p.toml").read_text(encoding="utf-8") == SINES.text


def test_solve_resumes_its_own_problem_alone() -> None:
    with pytest.warns(ToleranceWarning):
        parabolt.solve(ROUGH, output="r.h5", resume=True, max_iterations=1)
    with pytest.warns(ToleranceWarning):
        assert parabolt.solve(ROUGH, output="r.h5", resume=True, max_iterations=0).iterations == 1
    whole = parabolt.solve(ROUGH).error_bound
    assert parabolt.solve(ROUGH, output="r.h5", resume=True).error_bound == whole
    saved = Path("r.h5").read_bytes()
    assert parabolt.solve(ROUGH, output="r.h5", resume=True).error_bound == whole
    with pytest.raises(InputError, match="another problem.*force=True"):
        parabolt.solve(SINES, output="r.h5", resume=True)
    with pytest.raises(InputError, match="without a quantity"):
        parabolt.solve(ROUGH, output="r.h5", resume=True, point=0.5)
    with pytest.raises(InputError, match="needs the `output`"):
        parabolt.solve(ROUGH, resume=True)
    assert os.listdir() == ["r.h5"] and Path("r.h5").read_bytes() == saved
    parabolt.solve(SINES, output="r.h5", resume=True, force=True)
    assert parabolt.open("r.h5").problem.dimension == 3


def test_splines_bound_each_value() -> None:
    # The solution is x exp(-t), and the wall at 0 is natural.
    operator = {"form": "backward", "diffusion": "x^2", "drift": "x"}
    problem = parabolt.Problem(
        dimension=1, final_time=1, operator=operator, boundary={"value": [[0, "exp(-t)"]]}, initial={"factor": "x"}
    )
    solution, points = parabolt.solve(problem, tolerance=1e-6), np.linspace(0.1, 1, 7)
    values, bounds = solution.enclose(points)
    assert solution.norm == "sup" and (abs(values - points / math.e) <= bounds).all() and bounds.max() < 2e-6
    cut = solution.slice(resolution=5)
    assert cut.error_bounds is not None and (abs(cut.values - cut.axes[0] / math.e) <= cut.error_bounds).all()


def test_lists_of_times_and_pictures_are_those_of_the_command(sines: Solution) -> None:
    points, times = [[0.3, 0.3, 0.3], [0.5, 0.2, 0.6]], [0.02, 0.05]
    assert np.array_equal(sines.evaluate(points, times), [sines.evaluate(points, time) for time in times])
    cuts = sines.slice(1, point=0.3, time=times, output="cut.svg", title="Cut", size=(800, 600), log=True)
    assert np.array_equal(cuts[1].values, sines.slice(1, point=0.3, time=0.05).values)
    sines.save("r.h5")
    command("slice r.h5 --dimensions 1 --point 0.3 --time 0.02,0.05 --title Cut --size 800x600 --log -o same.svg")
    assert Path("cut.svg").read_text() == Path("same.svg").read_text()
    with pytest.raises(InputError, match="force=True"):
        sines.marginal(1, output="cut.svg")
    with pytest.raises(InputError, match="need the `output`"):
        sines.marginal(1, log=True)
