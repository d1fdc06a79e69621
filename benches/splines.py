#!/usr/bin/env python3
"""Times problems in one and two dimensions on one thread, beside finite differences, and prints a table.

All times are CPU times. A peer gets the coarsest of a ladder of grids from which on its true error meets the tolerance,
which it could not know by itself. It would seldom reach Parabolt's true error, so its time for that is projected from
its finest grid, with an error of the second order. Its time is that of a second run, so that no compilation counts.
Needs NumPy, SciPy, QuantLib and py-pde.
"""

import argparse
import json
import math
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"

import numpy as np
import pde
import QuantLib as ql
from scipy import integrate, optimize, sparse

PROJECT = Path(__file__).resolve().parent.parent
TODAY, DAYS = ql.Date(1, 1, 2025), ql.Actual360()
# A peer's grids grow by this factor, until one takes so many seconds.
GROWTH, PATIENCE = 1.5, 5.0
# The exact values are known to about this share.
LEAST_ERROR = 1e-10


@dataclass(frozen=True)
class Case:
    name: str
    text: str
    tolerance: float
    exact: float
    peer: str
    # The peer's value from about so many points to a side.
    approximate: Callable[[int], float]


def flat(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def priced(option: Any, engine: Any) -> float:
    option.setPricingEngine(engine)
    return float(option.NPV())


def heston() -> Case:
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    model = ql.HestonModel(ql.HestonProcess(flat(0.02), flat(0), spot, 0.04, 1.5, 0.06, 0.4, -0.6))
    put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 105), ql.EuropeanExercise(TODAY + 180))
    text = (PROJECT / "examples/heston.toml").read_text(encoding="utf-8")
    exact = priced(put, ql.AnalyticHestonEngine(model, 1e-12, 100_000))
    return Case(
        "Heston's put", text, 1e-3, exact, "QuantLib",
        lambda size: priced(put, ql.FdHestonVanillaEngine(model, size // 2, size, size // 2)),
    )


def constant_elasticity() -> Case:
    call = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 110), ql.EuropeanExercise(TODAY + 360))
    text = """dimension = 1
        final_time = 1
        domain = [0, inf]
        operator = { form = "backward", diffusion = { volatility = "2.5*sqrt(x)" } }
        initial = [{ factor = "max(x - 110, 0)" }]
        quantity = { point = 100 }"""
    exact = priced(call, ql.AnalyticCEVEngine(100, 2.5, 0.5, flat(0)))
    return Case(
        "call, local volatility", text, 1e-4, exact, "QuantLib",
        lambda size: priced(call, ql.FdCEVVanillaEngine(100, 2.5, 0.5, flat(0), size // 2, size, 2)),
    )


def barrier() -> Case:
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.3, DAYS))
    process = ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(100)), flat(0.04), volatility)
    payoff, expiry = ql.PlainVanillaPayoff(ql.Option.Call, 95), ql.EuropeanExercise(TODAY + 180)
    option = ql.BarrierOption(ql.Barrier.UpOut, 130, 0, payoff, expiry)
    text = """dimension = 1
        final_time = 0.5
        domain = [0, 130]
        operator = { form = "backward", diffusion = { volatility = "0.3*x" }, drift = "-0.04*x", reaction = 0.04 }
        initial = [{ factor = "max(x - 95, 0)" }]
        quantity = { point = 100 }"""
    exact = priced(option, ql.AnalyticBarrierEngine(process))
    return Case(
        "up-and-out call", text, 1e-3, exact, "QuantLib",
        lambda size: priced(option, ql.FdBlackScholesBarrierEngine(process, size // 2, size, 2)),
    )


def evolved(start: Any, rate: Callable[[Any], Any], duration: float, tolerance: float) -> Any:
    """By py-pde's differences and SciPy's BDF, which is told the stencil."""

    class Equation(pde.PDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            return rate(state)

    lines = [sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(size, size)) for size in start.grid.shape]
    stencil = lines[0] if len(lines) == 1 else sparse.kronsum(*lines)
    options = {"method": "BDF", "jac_sparsity": stencil, "rtol": tolerance / 4, "atol": tolerance / 100}
    return Equation().solve(start, duration, solver="scipy", backend="numpy", tracker=None, **options)


def at(field: Any, point: list[float]) -> float:
    from scipy.interpolate import RegularGridInterpolator

    return float(RegularGridInterpolator(field.grid.axes_coords, field.data, "cubic", bounds_error=False, fill_value=None)(point)[0])


def passage() -> Case:
    def gibbs(x: float) -> float:
        return math.exp(-4 * (x * x - 1) ** 2)

    def approximate(size: int) -> float:
        grid, walls = pde.CartesianGrid([[-2, 1]], size), {"x-": {"derivative": 0}, "x+": {"value": 0}}
        force = pde.ScalarField(grid, 4 * grid.axes_coords[0] * (grid.axes_coords[0] ** 2 - 1))
        field = evolved(pde.ScalarField(grid), lambda u: 0.25 * u.laplace(walls) - force * u.gradient(walls)[0] + 1, 2000, 1e-5)
        return at(field, [-1])

    exact = 4 * integrate.quad(lambda y: integrate.quad(gibbs, -2, y, epsrel=1e-12)[0] / gibbs(y), -1, 1, epsrel=1e-12)[0]
    text = (PROJECT / "examples/passage.toml").read_text(encoding="utf-8")
    return Case("passage time", text, 1e-5, exact, "py-pde", approximate)


def slab() -> Case:
    def approximate(size: int) -> float:
        walls = {"x-": {"derivative": 0}, "x+": {"type": "mixed", "value": 3, "const": 0}}
        return at(evolved(pde.ScalarField(pde.CartesianGrid([[0, 1]], size), 1), lambda u: u.laplace(walls), 0.3, 1e-5), [0])

    text = """dimension = 1
        final_time = 0.3
        boundary = { kind = "neumann", transfer = [[0, 3]] }
        initial = [{ factor = 1 }]
        quantity = { point = 0 }"""
    roots = [optimize.brentq(lambda z: z * math.sin(z) - 3 * math.cos(z), k * math.pi, (k + 0.5) * math.pi) for k in range(9)]
    exact = sum(4 * math.sin(z) / (2 * z + math.sin(2 * z)) * math.exp(-0.3 * z * z) for z in roots)
    return Case("cooling slab", text, 1e-5, exact, "py-pde", approximate)


def plate() -> Case:
    def approximate(size: int) -> float:
        start = pde.ScalarField(pde.CartesianGrid([[0, 1], [0, 1]], size))
        walls = {"x-": {"value": 1}, "x+": {"value": 0}, "y": {"value": 0}}
        return at(evolved(start, lambda u: u.laplace(walls), 0.05, 1e-3), [0.3, 0.5])

    text = """dimension = 2
        final_time = 0.05
        boundary = { value = [[1, 0], 0] }
        quantity = { point = [0.3, 0.5] }"""
    along, across = np.pi * np.arange(1, 200)[:, None], np.pi * np.arange(1, 200, 2)
    rates = along**2 + across**2
    fading = (2 * along / rates * np.sin(0.3 * along) * np.exp(-0.05 * rates)).sum(axis=0)
    exact = (4 / across * np.sin(0.5 * across) * (np.sinh(0.7 * across) / np.sinh(across) - fading)).sum()
    return Case("plate with a hot side", text, 1e-3, float(exact), "py-pde", approximate)


def parabolt(program: Path, case: Case) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder) / "problem.toml"
        problem.write_text(case.text, encoding="utf-8")
        flags = ["-o", f"{folder}/result.h5", "--json", "--threads", "1", "--tolerance", str(case.tolerance)]
        done = subprocess.run([str(program), "solve", str(problem), *flags], capture_output=True, check=True)
    return dict(json.loads(done.stdout))


def peer(case: Case, our_error: float) -> tuple[float, float]:
    """The times for the tolerance and for our relative error. Two grids in a row must meet the tolerance, for one may by luck."""
    size, passed = 12.0, math.nan
    while True:
        case.approximate(round(size))
        start = time.process_time()
        error, seconds = abs(case.approximate(round(size)) / case.exact - 1), time.process_time() - start
        if (error <= case.tolerance and not math.isnan(passed)) or seconds > PATIENCE:
            # The work grows at least like the points in space, of which the error is a power.
            dimension = int(case.text.split("dimension =")[1].split()[0])
            return passed, seconds * max(error / max(our_error, LEAST_ERROR), 1) ** (dimension / 2)
        size, passed = size * GROWTH, seconds if error <= case.tolerance else math.nan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=PROJECT / "target/release/parabolt")
    program = parser.parse_args().program.resolve()
    ql.Settings.instance().evaluationDate = TODAY
    print("| problem | tolerance | true error | Parabolt | peer | for the tolerance | ratio | for our error | ratio |")
    print("|---|---:|---:|---:|---|---:|---:|---:|---:|")
    for case in (constant_elasticity(), barrier(), heston(), passage(), slab(), plate()):
        report = parabolt(program, case)
        error, ours = abs(report["value"] - case.exact), report["ranks"][0]["cpu_seconds"]
        if error > report["value_error_bound"] + 1e-10 * case.exact:
            raise SystemExit(f"{case.name}: {report['value']} ± {report['value_error_bound']} misses {case.exact}")
        cells = [case.name, f"{case.tolerance:.0e}", f"{error / case.exact:.0e}", f"{ours:.2g}", case.peer]
        cells += [f"{figure:.2g}" for theirs in peer(case, error / case.exact) for figure in (theirs, ours / theirs)]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
