#!/usr/bin/env python3
"""Times autocallables on one thread, beside scrambled Sobol points, and prints a table.

All times are CPU times. Sobol points are given the least effort at which their true error meets the tolerance, which they could
not know by themselves. That error is the root mean square over a few scramblings, and the time is that of one. Their paths are
built from principal components, in time and across the assets. Needs NumPy and SciPy.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

PROJECT = Path(__file__).resolve().parent.parent
RATE, CORRELATION, PROTECTION, COUPON = 0.03, 0.5, 0.7, 8.0
TOLERANCES = (1e-3, 1e-4, 1e-5)
SCRAMBLINGS = 6
# Sobol points are drawn in batches that fit the cache, up to this many coordinates in all. Beyond, times are projected.
BATCH = 1024
MOST_DRAWS = 1 << 25


@dataclass(frozen=True)
class Autocallable:
    """Ends on the first date on which all assets stand above their start, and pays 100 and the coupon so far.

    After a year it pays 100 and the coupon if all are above the protection. If not, it pays 60 or the worst asset.
    """

    assets: int
    dates: int
    pays_worst: bool

    def volatilities(self) -> np.ndarray:
        return np.linspace(0.2, 0.3, self.assets)

    def problem(self) -> str:
        safe = f"prod(step(x - ln({PROTECTION})))"
        loss = "100*minimum(exp(x))" if self.pays_worst else "60"
        return f"""dimension = {self.assets}
            final_time = 1
            domain = [-inf, inf]
            constants = {{ vol = {self.volatilities().tolist()} }}
            initial = [{{ formula = "{100 + COUPON}*{safe} + {loss}*(1 - {safe})" }}]
            quantity = {{ point = 0 }}
            [operator]
            diffusion = {{ volatility = "vol", correlation = {CORRELATION} }}
            drift = "vol^2/2 - {RATE}"
            reaction = {RATE}
            [[event]]
            every = "1/{self.dates}"
            multiply = "1 - prod(step(x))"
            add = "(100 + {COUPON}*(1 - t))*prod(step(x))"
            """

    def payments(self, paths: np.ndarray) -> np.ndarray:
        """The discounted payment of each path of log-prices, by path, date and asset."""
        worst, times = paths.min(axis=2), np.arange(1, self.dates + 1) / self.dates
        is_called = worst[:, :-1] >= 0
        early = ((100 + COUPON * times) * np.exp(-RATE * times))[is_called.argmax(axis=1)]
        loss = 100 * np.exp(worst[:, -1]) if self.pays_worst else 60
        late = np.where(worst[:, -1] >= np.log(PROTECTION), 100 + COUPON, loss) * np.exp(-RATE)
        return np.where(is_called.any(axis=1), early, late)


def parabolt(program: Path, product: Autocallable, tolerance: float) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder) / "problem.toml"
        problem.write_text(product.problem(), encoding="utf-8")
        flags = ["-o", f"{folder}/output", "--json", "--threads", "1", "--tolerance", str(tolerance)]
        return json.loads(subprocess.run([program, "solve", problem, *flags], capture_output=True, check=True).stdout)


def sobol(product: Autocallable, exact: float) -> list[str]:
    """The time for each tolerance, from the errors after each doubling of the points."""
    spread, times = product.volatilities(), np.arange(1, product.dates + 1) / product.dates
    across = (CORRELATION + (1 - CORRELATION) * np.eye(product.assets)) * np.outer(spread, spread)
    values, vectors = np.linalg.eigh(np.kron(np.minimum.outer(times, times), across))
    components, centre = (vectors * np.sqrt(values))[:, ::-1].T.copy(), np.outer(times, RATE - spread**2 / 2)
    batches = 1 << ((MOST_DRAWS // BATCH // centre.size).bit_length() - 1)
    sums, seconds = np.zeros((2, SCRAMBLINGS, batches))
    for seed in range(SCRAMBLINGS):
        start, points = time.process_time(), qmc.Sobol(centre.size, seed=seed)
        for batch in range(batches):
            paths = (ndtri(points.random(BATCH) + 2.0**-31) @ components).reshape(-1, *centre.shape) + centre
            sums[seed, batch], seconds[seed, batch] = product.payments(paths).mean(), time.process_time() - start
    counts = 1 << np.arange(batches.bit_length())
    errors = np.sqrt(((sums.cumsum(axis=1)[:, counts - 1] / counts / exact - 1) ** 2).mean(axis=0))
    order, spent = -np.polyfit(np.log(counts), np.log(errors), 1)[0], seconds.min(axis=0)[counts - 1]
    return [
        f"{spent[np.argmax(errors <= tolerance)]:.2g}"
        if errors[-1] <= tolerance
        else f"({spent[-1] * (errors[-1] / tolerance) ** (1 / order):.2g})"
        for tolerance in TOLERANCES
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=PROJECT / "target/release/parabolt")
    program = parser.parse_args().program.resolve()
    print("| assets | dates | else pays | tolerance | Parabolt | Sobol |\n|---:|---:|---|---:|---:|---:|")
    for product in (Autocallable(3, 4, False), Autocallable(3, 12, True), Autocallable(5, 4, True)):
        reports = [parabolt(program, product, tolerance) for tolerance in TOLERANCES]
        name = f"{product.assets} | {product.dates} | {'the worst' if product.pays_worst else 60}"
        for tolerance, report, peer in zip(TOLERANCES, reports, sobol(product, reports[-1]["value"]), strict=True):
            print(f"| {name} | {tolerance:.0e} | {report['ranks'][0]['cpu_seconds']:.2g} | {peer} |", flush=True)


if __name__ == "__main__":
    main()
