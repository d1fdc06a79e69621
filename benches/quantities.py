#!/usr/bin/env python3
"""Times guaranteed values on one thread, two prices on five assets beside Monte Carlo, and prints a table.

Monte Carlo runs to the same half-width, at three standard errors. Its time for the no-touch price to 1e-4 is the measured
one for 1e-3 times 100, unless --full is given. Use an idle machine.
"""

import argparse
import json
import math
import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

PROJECT = Path(__file__).resolve().parent.parent
BUMP = "sqrt(630)*x^2*(1-x)^2"
# The bridges of correlated assets are taken as independent. More steps would lower that bias.
STEPS = 25
BATCH = 4096


@dataclass(frozen=True)
class Case:
    name: str
    problem: str
    flags: tuple[str, ...]
    reference: str


def example(name: str) -> str:
    return (PROJECT / f"examples/{name}.toml").read_text(encoding="utf-8")


def barrier(payoff: str, walls: tuple[int, int], market: tuple[float, float, float], price: str) -> Case:
    """From Haug, The Complete Guide to Option Pricing Formulas, 2nd edition."""
    volatility, rate, dividend = market
    diffusion = volatility**2 / 2
    problem = f"""dimension = 1
        final_time = 0.25
        domain = ["ln({walls[0]})", "ln({walls[1]})"]
        operator = {{ diffusion = {diffusion}, drift = {diffusion - rate + dividend}, reaction = {rate} }}
        initial = [{{ factor = "{payoff}" }}]"""
    name = f"`{payoff}` between {walls[0]} and {walls[1]}"
    return Case(name, problem, ("--point", "ln(100)", "--tolerance", "5e-6"), price)


def cases() -> list[Case]:
    five_digits = ("--tolerance", "5e-6")
    exit_time, initial = example("exit-time"), example("initial").replace("dimension = 16", "dimension = 128")
    survival = 'dimension = 10\nfinal_time = 0.5\n[[initial]]\nfactor = "1"'
    return [
        *(
            Case("no-touch", example("no-touch"), ("--point", "0", "--absolute-tolerance", width), "0.73635")
            for width in ("1e-3", "1e-4")
        ),
        Case("basket", example("basket"), (), "1.877 ± 0.006"),
        barrier("max(exp(x) - 100, 0)", (50, 150), (0.15, 0.1, 0), "4.3515"),
        barrier("max(exp(x) - 100, 0)", (80, 120), (0.25, 0.1, 0), "2.6387"),
        barrier("max(100 - exp(x), 0)", (80, 120), (0.25, 0.1, 0), "2.6866"),
        barrier("10", (80, 120), (0.2, 0.05, 0.02), "8.9307"),
        barrier("10", (90, 110), (0.2, 0.05, 0.02), "3.6752"),
        Case("SIAM plate", example("siam"), ("--point", "0", *five_digits), "0.2"),
        Case("exit time, d = 1", exit_time.replace("dimension = 2", "dimension = 1"), ("--point", "0.5", *five_digits), "0.125"),
        Case("exit time, d = 2", exit_time, ("--point", "0.5", *five_digits), "0.0736713532"),
        Case("overlap of `initial`, d = 128", initial, ("--weight", BUMP, "--time", str(1 / 1280), "--tolerance", "1e-8"), "0.3045751828"),
        Case("survival, d = 10", survival, ("--weight", "1", "--tolerance", "1e-2"), "4.5324e-23"),
    ]


def run(program: Path, case: Case) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder, "problem.toml")
        problem.write_text(case.problem, encoding="utf-8")
        command = [program, "solve", problem, "-o", Path(folder, "r.h5"), "--json", "--quiet", "--threads", "1"]
        report = json.loads(subprocess.run([*map(str, command), *case.flags], stdout=subprocess.PIPE, check=True).stdout)
    return [case.name, f"{report['value']:.10g}", f"{report['value_error_bound']:.1e}", case.reference, f"{report['seconds']:.2f}"]


def payoffs(random: np.random.Generator, basket: bool) -> np.ndarray:
    """Each path's discounted payoff times its chance to have met no wall, by Brownian bridges between its steps."""
    volatility = np.linspace(0.16, 0.24, 5, dtype=np.float32)[:, None]
    step, rate, wall = 0.25 / STEPS, 0.05, math.log(1.25)
    factor = (volatility * np.linalg.cholesky(0.3 + 0.7 * np.eye(5)) * math.sqrt(step)).astype(np.float32)
    drift, scale = (rate - volatility**2 / 2) * step, -2 / (volatility**2 * step)
    position, alive = np.zeros((5, BATCH), np.float32), np.ones((5, BATCH), np.float32)
    gap = np.full((5, BATCH), wall, np.float32)
    for _ in range(STEPS):
        position += factor @ random.standard_normal((5, BATCH), np.float32) + drift
        # One step is far shorter than the corridor, so only the nearer wall counts.
        gap, last = np.maximum(wall - np.abs(position), 0), gap
        alive *= 1 - np.exp(np.maximum(scale * gap * last, -30))
    payoff = np.maximum(100 * np.exp(position).mean(axis=0) - 100, 0) if basket else 1
    return math.exp(-rate * 0.25) * payoff * alive.prod(axis=0, dtype=np.float64)


def monte_carlo(half_width: float, basket: bool = False) -> tuple[float, float]:
    """The mean once three standard errors are within the half-width, and the seconds."""
    random, start = np.random.default_rng(1), time.perf_counter()
    count, total, squares = 0, 0.0, 0.0
    while count == 0 or 9 * (squares / count - (total / count) ** 2) > count * half_width**2:
        values = payoffs(random, basket)
        count, total, squares = count + BATCH, total + values.sum(), squares + values @ values
    return total / count, time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=PROJECT / "target/release/parabolt")
    parser.add_argument("--full", action="store_true", help="run Monte Carlo to 1e-4 too")
    arguments = parser.parse_args()

    def show(cells: list[str]) -> None:
        print("| " + " | ".join(cells) + " |", flush=True)

    show(["quantity", "value", "±", "reference", "seconds"])
    show(["---", *4 * ["---:"]])
    for case in cases():
        show(run(arguments.program, case))
    mean, seconds = monte_carlo(0.01877, basket=True)
    show(["basket by Monte Carlo", f"{mean:.3f}", "1.9e-2", "", f"{seconds:.1f}"])
    mean, seconds = monte_carlo(1e-3)
    show(["no-touch by Monte Carlo", f"{mean:.5f}", "1e-3", "", f"{seconds:.1f}"])
    if arguments.full:
        mean, seconds = monte_carlo(1e-4)
        show(["no-touch by Monte Carlo", f"{mean:.5f}", "1e-4", "", f"{seconds:.0f}"])
    else:
        show(["no-touch by Monte Carlo, projected", "", "1e-4", "", f"{100 * seconds:.0f}"])


if __name__ == "__main__":
    main()
