#!/usr/bin/env python3
"""Reruns the experiments of Bachmayr and Faldum's section 7, each for a fixed time.

Solves the heat equation with a source and with an initial value in several dimensions. Each is a
product of one basis function. It draws the figures with `parabolt plot`, and prints a Markdown table
of how far each run got. Needs h5py and NumPy.
"""

import argparse
import json
import math
import shlex
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

import h5py  # type: ignore[import-untyped]
import numpy as np
from read_result import arrays

PROJECT = Path(__file__).resolve().parent.parent
DIMENSIONS = {"source": [4, 8, 32, 128], "initial": [4, 8, 16]}
FIGURES = {
    "convergence": "bound,time,support,rank",
    "ranks": "index-ranks",
    "supports": "index-supports",
}
# Converged, at a limit, or out of time: each leaves a result.
STATUSES_WITH_RESULT = (0, 3, 75)
# The rates are fitted where the bound is within this factor of its least value.
FITTED_RANGE = 30.0
# The coarsest scaling functions, and then the coarsest wavelets. Function 0 is all but a sine.
FUNCTIONS = range(14)

Report = dict[str, Any]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--method", choices=["richardson", "sweep"], default="richardson")
    add("--parameters", choices=["practical", "theory"], default="practical", help="for richardson")
    add("--seconds", type=float, default=300, help="the time for each run (default: 300)")
    add("--tolerance", default="1e-6", help="ends a run early (default: 1e-6)")
    add("--problem", choices=list(DIMENSIONS), help="only this one")
    add("--dimensions", type=int, nargs="+", metavar="D", help="in place of the paper's")
    add("--function", type=int, choices=FUNCTIONS, default=7, help="of the basis (default: 7, a wavelet)")
    add("--launcher", default="", help='a prefix for each run, such as "mpirun -n 2"')
    add("--format", choices=["svg", "png"], default="svg")
    add("--output", type=Path, default=Path("paper-experiments"), help="a folder; its results are replaced")
    add("--plot-only", action="store_true", help="use the results that the folder holds")
    add("--program", type=Path, default=PROJECT / "target/release/parabolt")
    return parser.parse_args()


def run(command: list[Any], statuses: tuple[int, ...] = (0,)) -> str:
    """The standard output of a command, which must end with one of `statuses`."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(words, stdout=subprocess.PIPE, text=True, check=False)
    except OSError as error:
        sys.exit(f"error: cannot run {words[0]}: {error.strerror}")
    if done.returncode not in statuses:
        sys.exit(f"error: status {done.returncode} from {shlex.join(words)}")
    return done.stdout


def basis_function(options: argparse.Namespace) -> str:
    """The chosen function as an expression, from the table in the result of a small run."""
    path, result = options.output / "basis.toml", options.output / "basis.h5"
    path.write_text('dimension = 1\nfinal_time = 0.1\n[[initial]]\nfactor = "sin(9*pi*x)*exp(3*x)"\n', encoding="utf-8")
    run([options.program, "solve", path, "-o", result, "--force", "--quiet", "--method", "sweep"])
    with h5py.File(result, "r") as file:
        basis = arrays(file["basis/space"])
    row = list(basis["indices"]).index(options.function)
    cells, first = 2 ** int(basis["level"][row]), int(basis["first_cell"][row])
    pieces = []
    for cell, series in enumerate(basis["shapes"][basis["shape"][row]][: cells - first], first):
        powers = np.polynomial.legendre.leg2poly(series * np.sqrt(cells * (2 * np.arange(len(series)) + 1)))
        polynomial = " + ".join(f"{value:.17g}*({2 * cells}*x - {2 * cell + 1})^{n}" for n, value in enumerate(powers))
        pieces.append(f"step(x - {cell / cells})*step({(cell + 1) / cells} - x)*({polynomial})")
    return " + ".join(pieces)


def solve(options: argparse.Namespace, problem: str, dimension: int, result: Path) -> None:
    path = result.with_suffix(".toml")
    # The constant is a basis function in time.
    text = f'dimension = {dimension}\nfinal_time = 1\n[[{problem}]]\nfactor = "{basis_function(options)}"\n'
    path.write_text(text, encoding="utf-8")
    print(f"{problem}, d = {dimension}", file=sys.stderr)
    command = [*shlex.split(options.launcher), options.program, "solve", path, "-o", result, "--force"]
    command += ["--method", options.method, "--tolerance", options.tolerance, "--max-time", options.seconds]
    if options.method == "richardson":
        command += ["--parameters", options.parameters]
    run(command, STATUSES_WITH_RESULT)


def slopes(history: list[Report]) -> tuple[str, str]:
    """The exponent of the support in the bound, and the ranks that a tenth of the bound adds."""
    steps = [step for step in history if step["support"] > 0]
    least = min((step["relative_error_bound"] for step in steps), default=0)
    steps = [step for step in steps if step["relative_error_bound"] <= FITTED_RANGE * least]
    bounds = [math.log10(step["relative_error_bound"]) for step in steps]
    if len(set(bounds)) < 3:
        return "", ""
    support = statistics.linear_regression(bounds, [math.log10(step["support"]) for step in steps])
    rank = statistics.linear_regression(bounds, [step["max_rank"] for step in steps])
    return f"{support.slope:.2f}", f"{-rank.slope:.1f}"


def table_row(options: argparse.Namespace, problem: str, dimension: int, result: Path) -> str:
    report: Report = json.loads(run([options.program, "info", result, "--json"]))
    history = report["history"]
    cells = [problem, dimension, f"{report['relative_error_bound']:.1e}", report["iterations"]]
    cells += [f"{sum(step['seconds'] for step in history):.0f}"]
    cells += [report["time_indices"], report["support"], report["max_rank"], *slopes(history)]
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    options = arguments()
    if not options.program.is_file():
        sys.exit(f"error: {options.program} is missing; run `cargo build --release` or pass --program")
    options.program = options.program.resolve()
    options.output.mkdir(parents=True, exist_ok=True)
    rows = []
    for problem in [options.problem] if options.problem else DIMENSIONS:
        stem = f"{options.method}-{problem}"
        results = {d: options.output / f"{stem}-{d}.h5" for d in options.dimensions or DIMENSIONS[problem]}
        for dimension, result in results.items():
            if not options.plot_only:
                solve(options, problem, dimension, result)
            rows.append(table_row(options, problem, dimension, result))
        labels = [word for dimension in results for word in ("--label", f"d = {dimension}")]
        for name, figures in FIGURES.items():
            picture = options.output / f"{stem}-{name}.{options.format}"
            run([options.program, "plot", *results.values(), *labels, "--figure", figures, "-o", picture])
    header = ["problem", "d", "relative bound", "iterations", "seconds", "time indices", "support", "max rank"]
    header += ["support's exponent", "ranks per decade"]
    print("| " + " | ".join(header) + " |", "|" + "---|" * len(header), *rows, sep="\n")


if __name__ == "__main__":
    main()
