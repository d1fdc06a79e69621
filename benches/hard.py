#!/usr/bin/env python3
"""Times the problems of benches/hard/ with default settings, and prints a Markdown table.

Each problem is solved to several tolerances around its own, so that no figure hangs on whether one
iteration just met the tolerance. With --against, another build takes turns with this one. Use idle cores.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from race import (
    BENCHES,
    SPREAD,
    describe_machine,
    megabytes,
    rounded,
    with_tolerance_times,
)
from scaling import PROJECT, Report, print_table

PROBLEMS = {path.stem: path for path in sorted((BENCHES / "hard").glob("*.toml"))}
# A run that ends short of its tolerance has one of these statuses, and still reports.
UNFINISHED = (3, 75)


def solve(program: Path, problem: str, arguments: argparse.Namespace) -> Report:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.toml")
        path.write_text(problem, encoding="utf-8")
        command = [str(program), "solve", str(path), "-o", f"{folder}/result.h5", "--quiet", "--json"]
        command += ["--threads", str(arguments.threads), "--max-time", str(arguments.max_time)]
        run = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    if run.returncode not in (0, *UNFINISHED):
        sys.exit(f"error: `{' '.join(command)}` ended with status {run.returncode}")
    return json.loads(run.stdout) | {"finished": run.returncode == 0}


def median_seconds(reports: list[Report]) -> str:
    """A lower bound if a run that counts was cut short."""
    seconds = statistics.median(report["seconds"] for report in reports)
    exact = all(report["finished"] or report["seconds"] > seconds for report in reports)
    return f"{'' if exact else '> '}{seconds:.2f}"


def measure(name: str, arguments: argparse.Namespace) -> list[object]:
    programs = [arguments.program, *filter(None, [arguments.against])]
    runs: list[list[Report]] = [[] for _ in programs]
    for factor in SPREAD[: arguments.tolerances]:
        print(f"{name}, at {factor} times its tolerance", file=sys.stderr)
        problem = with_tolerance_times(PROBLEMS[name].read_text(encoding="utf-8"), factor)
        for program, reports in zip(programs, runs):
            reports.append(solve(program.resolve(), problem, arguments))
    ours, first = runs[0], runs[0][0]
    seconds = [report["seconds"] for report in ours]
    return [
        name,
        rounded(first["relative_error_bound"]) if first["finished"] else "not reached",
        median_seconds(ours),
        f"{min(seconds):.2f} to {max(seconds):.2f}",
        first["iterations"],
        first["max_rank"],
        megabytes(max(report["ranks"][0]["peak_memory"] for report in ours)),
        *map(median_seconds, runs[1:]),
    ]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, metavar="PATH", default=PROJECT / "target/release/parabolt")
    parser.add_argument("--against", type=Path, metavar="PATH", help="another build of parabolt")
    counts = range(1, len(SPREAD) + 1)
    parser.add_argument("--tolerances", type=int, choices=counts, default=len(SPREAD), help="(default: %(default)s)")
    parser.add_argument("--threads", type=int, metavar="N", default=1, help="(default: %(default)s)")
    parser.add_argument("--max-time", type=int, metavar="SECONDS", default=60, help="of a run (default: %(default)s)")
    parser.add_argument("--only", action="append", choices=PROBLEMS, metavar="NAME", help="%(choices)s; may be repeated")
    arguments = parser.parse_args()
    for program in filter(None, [arguments.program, arguments.against]):
        if not program.is_file():
            parser.error(f"{program} is missing; run `cargo build --release`")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    print(describe_machine(), end="\n\n", flush=True)
    rows = [measure(name, arguments) for name in arguments.only or PROBLEMS]
    print("Seconds and memory are over all tolerances; the other figures are for the problem's own.\n")
    titles = ["problem", "relative bound", "seconds, median", "range", "iterations", "rank", "peak MB"]
    print_table([*titles, *(["the other build's seconds"] if arguments.against else [])], rows)


if __name__ == "__main__":
    main()
