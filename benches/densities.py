#!/usr/bin/env python3
"""Times the densities of benches/densities/ on one thread, beside fpcross, and prints a table with their true errors.

A true error is in L1 at the final time, against the Gaussian of the whole space, as a mean over points that are drawn
from it. For the dumbbell it is relative, in the two stresses of Dolgov, Khoromskij and Oseledets (SIAM J. Sci. Comput.
34, 2012). Use an idle machine.
"""

import argparse
import json
import os
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
BENCHES = Path(__file__).resolve().parent
SAMPLES = 20_000
STRESSES = {"x1*x2": 1.0328125, "(x1^2 - x2^2)": 2.071143}


@dataclass(frozen=True)
class Gaussian:
    """dX = -pull X dt + dW, from a normal start with this mean and variance in each coordinate."""

    pull: Reals
    final_time: float
    wall: float
    start: tuple[float, float] = (0.0, 1.0)

    def sample(self) -> tuple[Reals, Reals]:
        """Points inside the walls that are drawn from the final density, and its values there."""
        steps, identity = 50_000, np.eye(len(self.pull))
        step = self.final_time / steps
        mean, covariance = np.full(len(identity), self.start[0]), self.start[1] * identity
        flow = identity - step * self.pull + (step * self.pull) @ (step * self.pull) / 2
        for _ in range(steps):
            mean, covariance = flow @ mean, flow @ (covariance + step * identity / 2) @ flow.T + step * identity / 2
        root = np.linalg.cholesky(covariance)
        normals = np.random.default_rng(0).standard_normal((SAMPLES, len(identity)))
        points = mean + normals @ root.T
        density = np.exp(-(normals**2).sum(axis=1) / 2) / np.prod(np.sqrt(2 * np.pi) * root.diagonal())
        inside = np.abs(points).max(axis=1) < self.wall
        return points[inside], density[inside]


def triangular(last_row: list[float]) -> Reals:
    return np.vstack([np.diag([1.5] + [1.0] * (len(last_row) - 1))[:-1], last_row])


GAUSSIANS = {
    "ou-3": Gaussian(triangular([0.5, 0.3, 1]), 5, 5),
    "ou-5": Gaussian(triangular([0.5, 0.3, 0.2, 0, 1]), 5, 5),
    "chain": Gaussian(1.2 * np.eye(16) - 0.1 * (np.eye(16, k=1) + np.eye(16, k=-1)), 2, 5, (0.2, 0.5)),
    "spreading": Gaussian(np.zeros((20, 20)), 2.5, 10),
}


def run(*command: object) -> Any:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    return json.loads(subprocess.run([*map(str, command)], stdout=subprocess.PIPE, check=True, env=environment).stdout)


def measure(name: str, arguments: argparse.Namespace, folder: Path) -> list[str]:
    program, result = arguments.program, folder / f"{name}.h5"
    report = run(program, "solve", BENCHES / f"densities/{name}.toml", "-o", result, "--json", "--quiet", "--threads", 1)
    if name in GAUSSIANS:
        points, exact = GAUSSIANS[name].sample()
        given = [folder / "pull.npy", folder / "points.npy"]
        np.save(given[0], GAUSSIANS[name].pull)
        np.save(given[1], points)
        np.savetxt(folder / "points.csv", points, delimiter=",")
        values = run(program, "eval", result, "--points", folder / "points.csv", "--json", "--quiet")["values"]
    else:
        exact, given = np.array([*STRESSES.values()]), [Path(name)]
        weights = [f"(1 - 3.2*exp(-2*sum(x^2)))*{part}" for part in STRESSES]
        values = [run(program, "integrate", result, "--formula", weight, "--json")["value"] for weight in weights]

    def error(found: list[float]) -> str:
        shares = np.abs(np.array(found) / exact - 1)
        return " and ".join(f"{share:.1e}" for share in ([shares.mean()] if name in GAUSSIANS else shares))

    memory = report["ranks"][0]["peak_memory"] / 2**20
    cells = [name, f"{report['error_bound']:.1e}", error(values), f"{report['seconds']:.2f}", f"{memory:.0f}", "", ""]
    if arguments.peer and name not in ("chain", "spreading"):
        peer = run(arguments.peer / "bin/python", BENCHES / "peer/fokker_planck.py", *given)
        cells[-2:] = [error(peer["values"]), f"{peer['seconds']:.0f}"]
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=BENCHES.parent / "target/release/parabolt")
    parser.add_argument("--peer", type=Path, metavar="DIR", help="a virtual environment that holds fpcross")
    arguments = parser.parse_args()
    print("| problem | bound | true error | seconds | peak MB | fpcross's error | its seconds |\n|---|" + 6 * "---:|")
    with tempfile.TemporaryDirectory() as folder:
        for name in ("ou-3", "ou-5", "dumbbell", "chain", "spreading"):
            print("| " + " | ".join(measure(name, arguments, Path(folder))) + " |", flush=True)


if __name__ == "__main__":
    main()
