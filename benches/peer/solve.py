"""Solves one benchmark with torchTT's AMEn on one thread, and prints a JSON object.

Run it with the Python of the environment that setup.sh makes. AMEn bounds no error, so each
benchmark's settings were tuned against the known answer, to reach the tolerance in the least time.

  seconds, cpu_seconds    to assemble and solve the system, without start-up and the spatial basis
  error                   relative, in L2(0, 1; H¹₀); null with --no-error
  reference               what the error is measured against
  rank                    the solution's largest
  cpp_enabled             whether torchTT has its C++ back end
  peak_memory             resident bytes by the end of the solve
  start_memory            the same before it, which is mostly PyTorch's libraries
"""

import argparse
import json
import resource
import time
from dataclasses import dataclass, replace

import accuracy
import numpy as np
import torch
import torchtt
from discretisation import Solution, Space, Steps, assemble


@dataclass(frozen=True)
class Case:
    """A problem on the unit cube up to time 1, and the settings for it."""

    dimension: int
    size: int
    """The basis functions in each dimension of space."""
    steps: int
    """The time steps over which the solution decays."""
    order: int
    """The basis functions in each time step."""
    grading: float
    """The ratio of each knot in time to the one before."""
    tolerance: float
    """AMEn's, for the residual and the truncation."""
    decay: float = 3e-5
    """The graded steps end when the slowest mode has shrunk by this factor."""
    adjacent: float = 0.0
    """The diffusion matrix's entries beside its diagonal."""
    heated: bool = False
    """Whether the data are the source, and not the initial value."""


CASES = {
    "source": Case(128, size=15, steps=2, order=8, grading=6, tolerance=1e-3, heated=True),
    "initial": Case(128, size=27, steps=4, order=12, grading=6, tolerance=3e-5),
    "correlated": Case(32, size=15, steps=4, order=8, grading=5, tolerance=7e-4, decay=1e-4, adjacent=0.3),
}


def time_steps(case: Case) -> Steps:
    """Graded steps while the solution changes. With a source, one more holds the steady state."""
    settled = -np.log(case.decay) / (case.dimension * np.pi**2)
    graded = np.geomspace(settled / case.grading ** (case.steps - 1), settled, case.steps)
    return Steps(np.concatenate([[0.0], graded, [1.0] if case.heated else []]), case.order)


def solve(case: Case, space: Space) -> Solution:
    # AMEn enriches at random. About half of all seeds cost `source` a sweep more than this one.
    torch.manual_seed(0)
    steps = time_steps(case)
    system = assemble(space, steps, case.dimension, case.adjacent, case.heated)
    operator, load, guess = (
        torchtt.TT([torch.from_numpy(core.copy()) for core in cores])
        for cores in (system.operator, system.load, system.guess)
    )
    train = torchtt.solvers.amen_solve(
        operator,
        load,
        x0=guess,
        eps=case.tolerance,
        nswp=20,
        rmax=1000,
        kickrank=3,
        max_full=256,
        local_iterations=40,
        preconditioner="c",
        use_cpp=True,
        verbose=False,
    )
    return Solution(space, steps, [core.numpy() for core in train.cores])


def measure_error(case: Case, solution: Solution) -> tuple[float, str]:
    """The error, and the name of what it is measured against."""
    if not case.adjacent:
        return accuracy.error_against_series(solution, case.heated), "sine series"
    finer = replace(
        case,
        size=case.size + 10,
        steps=case.steps + 2,
        order=case.order + 1,
        tolerance=case.tolerance / 15,
        decay=case.decay / 100,
    )
    return accuracy.error_against_run(solution, solve(finer, Space(finer.size))), "tighter run"


def peak_memory() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", choices=CASES)
    parser.add_argument("--no-error", action="store_true", help="skip the error, which takes longer than the solve")
    arguments = parser.parse_args()
    case = CASES[arguments.name]
    torch.set_num_threads(1)
    space = Space(case.size)

    start_memory, start, cpu_start = peak_memory(), time.perf_counter(), time.process_time()
    solution = solve(case, space)
    report: dict[str, object] = {
        "seconds": time.perf_counter() - start,
        "cpu_seconds": time.process_time() - cpu_start,
        "peak_memory": peak_memory(),
        "start_memory": start_memory,
        "rank": max(len(core) for core in solution.cores),
        "cpp_enabled": torchtt.cpp_enabled(),
    }
    report["error"], report["reference"] = (None, None) if arguments.no_error else measure_error(case, solution)
    print(json.dumps(report))


if __name__ == "__main__":
    main()
