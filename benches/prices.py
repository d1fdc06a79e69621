#!/usr/bin/env python3
"""Times prices in the whole space on one thread, beside scrambled Sobol points and QuantLib, and prints tables.

All times are CPU times. A peer is given the least effort at which its true error meets the tolerance, which it could not know
by itself. For Sobol points that error is the root mean square over a few scramblings, and the time is that of one.
Needs NumPy, SciPy and QuantLib.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import QuantLib as ql
from scipy.special import ndtri
from scipy.stats import qmc

PROJECT = Path(__file__).resolve().parent.parent
RATE = 0.05
TOLERANCES = (1e-4, 1e-6)
REPEATS = 3
SCRAMBLINGS = 6
# Sobol points are drawn in batches that fit the cache, up to this many coordinates in all. Beyond, times are projected.
BATCH = 1024
MOST_DRAWS = 1 << 24
# Choi's engine is not tried further once it takes this long.
PATIENCE = 1.0


@dataclass(frozen=True)
class Option:
    """A call on the `mean`, `maximum` or `minimum` of assets that start at 100, for one year."""

    kind: str
    assets: int
    correlation: float
    strike: float
    volatilities: tuple[float, float] = (0.2, 0.2)

    def name(self) -> str:
        return f"{ {'mean': 'basket', 'maximum': 'best', 'minimum': 'worst'}[self.kind] } of {self.assets}"

    def spread(self) -> np.ndarray:
        return np.linspace(*self.volatilities, self.assets)

    def correlations(self) -> np.ndarray:
        return self.correlation + (1 - self.correlation) * np.eye(self.assets)

    def problem(self) -> str:
        return f"""dimension = {self.assets}
            final_time = 1
            domain = [-inf, inf]
            constants = {{ vol = {self.spread().tolist()}, strike = {self.strike} }}
            initial = [{{ formula = "max({self.kind}(100*exp(x)) - strike, 0)" }}]
            quantity = {{ point = 0 }}
            [operator]
            diffusion = {{ volatility = "vol", correlation = {self.correlation} }}
            drift = "vol^2/2 - {RATE}"
            reaction = {RATE}"""


def child_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(program: Path, option: Option, tolerance: float, *command: str) -> list[tuple[dict, float]]:
    """The reports of a few runs, each with the time of its whole process."""
    runs: list[tuple[dict, float]] = []
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder) / "problem.toml"
        problem.write_text(option.problem(), encoding="utf-8")
        flags = ["-o", f"{folder}/output", "--force", "--json", "--threads", "1", "--tolerance", str(tolerance)]
        while len(runs) < REPEATS and sum(seconds for _, seconds in runs) < PATIENCE:
            start = child_time()
            done = subprocess.run([str(program), *command, str(problem), *flags], capture_output=True, check=True)
            runs.append((json.loads(done.stdout), child_time() - start))
    return runs


def parabolt(program: Path, option: Option, tolerance: float) -> float:
    """The time that a run computes for, without its start and its save."""
    return min(report["ranks"][0]["cpu_seconds"] for report, _ in run(program, option, tolerance, "solve"))


def sobol(option: Option, exact: float) -> Callable[[float], str]:
    """The time for a tolerance, from the errors after each doubling of the points."""
    spread = option.spread()
    values, vectors = np.linalg.eigh(option.correlations() * np.outer(spread, spread))
    components, centre = (vectors * np.sqrt(values))[:, ::-1].T.copy(), RATE - spread**2 / 2
    join = getattr(np, {"mean": "mean", "maximum": "max", "minimum": "min"}[option.kind])
    batches = 1 << int(math.log2(MOST_DRAWS / BATCH / max(option.assets, 8)))
    sums, times = np.zeros((SCRAMBLINGS, batches)), np.zeros((SCRAMBLINGS, batches))
    for seed in range(SCRAMBLINGS):
        start, points = time.process_time(), qmc.Sobol(option.assets, seed=seed)
        for batch in range(batches):
            prices = 100 * np.exp(ndtri(points.random(BATCH) + 2.0**-31) @ components + centre)
            sums[seed, batch] = np.maximum(join(prices, axis=1) - option.strike, 0).mean()
            times[seed, batch] = time.process_time() - start
    counts = 1 << np.arange(batches.bit_length())
    means = math.exp(-RATE) * sums.cumsum(axis=1)[:, counts - 1] / counts
    errors, seconds = np.sqrt(((means / exact - 1) ** 2).mean(axis=0)), times.min(axis=0)[counts - 1]
    order = -np.polyfit(np.log(counts), np.log(errors), 1)[0]

    def cost(tolerance: float) -> str:
        if errors[-1] <= tolerance:
            return f"{seconds[np.argmax(errors <= tolerance)]:.2g}"
        return f"({seconds[-1] * (errors[-1] / tolerance) ** (1 / order):.1g})"

    return cost


def quantlib(option: Option, exact: float, tolerance: float) -> str:
    """The time of Choi's engine for a basket, and of Stulz's formula for the better or worse of two."""
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    processes = [
        ql.BlackScholesProcess(
            ql.QuoteHandle(ql.SimpleQuote(100)),
            ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, days)),
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, days)),
        )
        for volatility in option.spread()
    ]
    call = ql.PlainVanillaPayoff(ql.Option.Call, option.strike)
    if option.kind == "mean":
        payoff, matrix = ql.AverageBasketPayoff(call, option.assets), ql.Matrix(option.correlations().tolist())
        # Its fineness adds nodes to all factors at once, so the nodes are capped as well.
        ladders = [
            [ql.ChoiBasketEngine(processes, matrix, 1.25**k, 1 << 18, control, control) for k in range(24)]
            for control in (False, True)
        ]
    elif option.assets == 2:
        payoff = (ql.MaxBasketPayoff if option.kind == "maximum" else ql.MinBasketPayoff)(call)
        ladders = [[ql.StulzEngine(*processes, option.correlation)]]
    else:
        return "none"
    least_error = least_time = math.inf
    for engines in ladders:
        for engine in engines:
            instrument = ql.BasketOption(payoff, ql.EuropeanExercise(today + 365))
            instrument.setPricingEngine(engine)
            start = time.process_time()
            error, seconds = abs(instrument.NPV() / exact - 1), time.process_time() - start
            least_error = min(least_error, error)
            if error <= tolerance:
                least_time = min(least_time, seconds)
            if error <= tolerance or seconds > PATIENCE:
                break
    return f"{least_time:.1g}" if least_error <= tolerance else f"stays at {least_error:.0e}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=PROJECT / "target/release/parabolt")
    program = parser.parse_args().program.resolve()
    options = [
        Option("mean", 3, 0.5, 100),
        Option("mean", 10, 0.5, 100),
        Option("mean", 100, 0.3, 100),
        Option("maximum", 50, 0.3, 130),
        Option("minimum", 2, 0.9, 100, (0.3, 0.3)),
        Option("minimum", 10, 0.5, 80),
    ]
    print("| call on the | tolerance | Parabolt | Sobol | QuantLib |\n|---|---:|---:|---:|---:|")
    for option in options:
        exact = run(program, option, 1e-7, "solve")[0][0]["value"]
        cost = sobol(option, exact)
        for tolerance in TOLERANCES:
            ours, peer = parabolt(program, option, tolerance), quantlib(option, exact, tolerance)
            print(f"| {option.name()} | {tolerance:.0e} | {ours:.2g} | {cost(tolerance)} | {peer} |", flush=True)
    sizes = (10, 100, 1000)
    print("\n| assets | " + " | ".join(map(str, sizes)) + " |\n|---|" + "---:|" * len(sizes))
    for kind in ("mean", "maximum"):
        seconds = [parabolt(program, Option(kind, size, 0.3, 100, (0.15, 0.3)), 1e-6) for size in sizes]
        print(f"| `{kind}` | " + " | ".join(f"{each:.2g}" for each in seconds) + " |", flush=True)
    basket = replace(options[2], volatilities=(0.15, 0.3))
    commands = (["solve"], ["scan", "--set", "strike=80:125:5"])
    one, ten = (min(seconds for _, seconds in run(program, basket, 1e-6, *command)) for command in commands)
    print(f"\nAs a whole process, the basket of 100 takes {one:.2g} s, and a scan of ten strikes {ten:.2g} s.")
    print(f"A process for one asset takes {run(program, replace(basket, assets=1), 1e-6, 'solve')[-1][1]:.1g} s.")


if __name__ == "__main__":
    main()
