#!/usr/bin/env python3
"""Times Parabolt against torchTT, then on its other benchmarks, and prints Markdown tables.

Parabolt runs with default settings. Its time is the `seconds` that it reports, from reading the
problem to saving the result with its error bound. The peer's time is that of its solve alone, with
tuned settings and no bound. Runs that are compared take turns, so that a change in the machine's
speed meets them alike. Parabolt's repeats have tolerances around the problem's own, so that no
figure hangs on whether one iteration just met it. Use idle cores.
"""

import argparse
import decimal
import json
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

BENCHES = Path(__file__).resolve().parent
sys.path += [str(BENCHES / "peer"), str(BENCHES.parent / "scripts")]

import heat
from scaling import MEGABYTE, PROJECT, Report, print_table

BUMP = "sqrt(630)*x^2*(1-x)^2"
# The factors on the tolerance in successive repeats.
SPREAD = (1.0, 0.8, 1.25, 0.9, 1.11)


def with_tolerance_times(problem: str, factor: float) -> str:
    return re.sub(r"(?m)^tolerance = (\S+)", lambda line: f"tolerance = {float(line[1]) * factor:e}", problem)


@dataclass(frozen=True)
class Job:
    """A file of examples/ on some threads, perhaps with another dimension or final time."""

    example: str
    dimension: int | None = None
    final_time: float | None = None
    threads: int = 2

    def changes(self) -> dict[str, float]:
        values = {"dimension": self.dimension, "final_time": self.final_time}
        return {key: value for key, value in values.items() if value is not None}

    def problem(self) -> str:
        text = (PROJECT / f"examples/{self.example}.toml").read_text(encoding="utf-8")
        for key, value in self.changes().items():
            text = re.sub(rf"(?m)^{key}\s*=.*$", f"{key} = {value}", text)
        return text

    def __str__(self) -> str:
        changes = [f"{key} = {value}" for key, value in self.changes().items()]
        return ", ".join([self.example, *changes, *(["1 thread"] if self.threads == 1 else [])])


RACES = {job.example: job for job in (Job("source", 128), Job("initial", 128), Job("correlated", 32))}
# Of a pair, the table also gives the second's figures over the first's.
BENCHMARKS = {
    "initial-16": [Job("initial", 16)],
    "dimension": [Job("source", 100), Job("source", 1000)],
    "moving": [Job("moving", final_time=1.0), Job("moving", final_time=10.0)],
    "survival": [Job("survival")],
    "double-barrier": [Job("double-barrier")],
    "threads": [Job("correlated"), Job("correlated", threads=1)],
}
# A run this long evens out the noise by itself, and is not repeated in the second table.
LONG_SECONDS = 15


def run_json(command: list[object], **environment: str) -> Report:
    words = [str(word) for word in command]
    run = subprocess.run(words, stdout=subprocess.PIPE, env=os.environ | environment, check=False)
    if run.returncode != 0:
        sys.exit(f"error: `{' '.join(words)}` ended with status {run.returncode}")
    return json.loads(run.stdout)


def reference_integral(job: Job) -> tuple[float, float] | None:
    """A time and the exact ⟨u, B⟩ then, where a sine series gives it. B is the product of the bumps."""
    if job.example == "source" and job.dimension:
        return 1.0, heat.source_overlap(job.dimension, 1.0)
    if job.example == "initial" and job.dimension:
        # Soon after this, the solution is smaller than any error bound.
        time = 1 / (10 * job.dimension)
        return time, heat.overlap(job.dimension, time)
    return None


def run_parabolt(program: Path, job: Job, repeat: int, integrate: bool = False) -> Report:
    """The report of a solve, with its `peak_memory` and, if asked for and known, its `integral`."""
    print(f"Parabolt: {job}", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        problem, result = Path(folder, "problem.toml"), Path(folder, "result.h5")
        problem.write_text(with_tolerance_times(job.problem(), SPREAD[repeat % len(SPREAD)]), encoding="utf-8")
        report = run_json([program, "solve", problem, "-o", result, "--threads", job.threads, "--quiet", "--json"])
        if integrate and (reference := reference_integral(job)):
            time, exact = reference
            integral = run_json([program, "integrate", result, "--time", time, "--weight", BUMP, "--quiet", "--json"])
            report["integral"] = integral | {"exact": exact}
    return report | {"peak_memory": report["ranks"][0]["peak_memory"]}


def run_peer(peer: Path, job: Job, with_error: bool) -> Report:
    print(f"torchTT: {job}", file=sys.stderr)
    command: list[object] = [peer / "bin/python", BENCHES / "peer/solve.py", job.example]
    report = run_json(command if with_error else [*command, "--no-error"], OMP_NUM_THREADS="1")
    if not report["cpp_enabled"]:
        sys.exit(f"error: torchTT lacks its C++ back end; run `benches/peer/setup.sh {peer}`")
    return report


def summarise(reports: list[Report]) -> Report:
    """The first report, with the medians of all that varies from run to run."""
    varying = reports[0].keys() & {"seconds", "peak_memory", "start_memory"}
    medians = {key: statistics.median(report[key] for report in reports) for key in varying}
    return reports[0] | medians | {"runs": len(reports)}


@dataclass(frozen=True)
class Race:
    """The summaries of Parabolt on one thread and on two, and of the peer."""

    job: Job
    one: Report
    two: Report
    peer: Report


def race(program: Path, peer: Path, job: Job, repeats: int) -> Race:
    rounds = [
        (
            run_parabolt(program, replace(job, threads=1), number),
            run_parabolt(program, job, number, integrate=number == 0),
            run_peer(peer, job, with_error=number == 0),
        )
        for number in range(repeats)
    ]
    return Race(job, *(summarise(list(reports)) for reports in zip(*rounds)))


def megabytes(size: float) -> str:
    return f"{size / MEGABYTE:.0f}"


def rounded(bound: float, direction: str = decimal.ROUND_CEILING) -> str:
    """Two digits of a bound that are still a bound."""
    return f"{float(decimal.Context(prec=2, rounding=direction).create_decimal(str(bound))):.1e}"


def speed_row(race: Race) -> list[object]:
    one, two, peer = (report["seconds"] for report in (race.one, race.two, race.peer))
    return [race.job, f"{one:.3f}", f"{two:.3f}", f"{peer:.3f}", f"{one / peer:.2f}", f"{two / peer:.2f}"]


def size_row(race: Race) -> list[object]:
    peak, start = race.peer["peak_memory"], race.peer["start_memory"]
    sizes = map(megabytes, (race.one["peak_memory"], race.two["peak_memory"], peak, start))
    return [race.job, *sizes, race.two["max_rank"], race.peer["rank"]]


def error_row(race: Race) -> list[object]:
    lower = rounded(race.two["error_lower_bound"] / race.two["solution_norm"], decimal.ROUND_FLOOR)
    cells = ["unknown", "–"]
    if integral := race.two.get("integral"):
        cells = [f"{abs(integral['value'] - integral['exact']):.1e}", rounded(integral["error_bound"])]
    enclosure = f"[{lower}, {rounded(race.two['relative_error_bound'])}]"
    return [race.job, enclosure, *cells, f"{race.peer['error']:.1e}", race.peer["reference"]]


def print_races(races: list[Race]) -> None:
    peer = races[0].peer
    print(f"Seconds, median of {peer['runs']}. torchTT has one thread, and cpp_enabled() is {peer['cpp_enabled']}.")
    print("A ratio is Parabolt's time over torchTT's.\n")
    ours = ["problem", "Parabolt, 1 thread", "Parabolt, 2 threads"]
    print_table([*ours, "torchTT", "ratio, 1 thread", "ratio, 2 threads"], [speed_row(race) for race in races])

    print("Peak memory in MB, and the largest rank.\n")
    titles = [*ours, "torchTT", "torchTT before it solves", "Parabolt's rank", "torchTT's rank"]
    print_table(titles, [size_row(race) for race in races])

    print("Parabolt's error is in the energy norm, over `solution_norm`. That of its integral ⟨u, B⟩ is absolute,")
    print("against the sine series. torchTT's is relative, in the weaker norm L2(H¹).\n")
    titles = ["problem", "Parabolt's error lies in", "error of ⟨u, B⟩", "its bound", "torchTT's error", "against"]
    print_table(titles, [error_row(race) for race in races])


def benchmark_rows(program: Path, jobs: list[Job], repeats: int) -> list[list[object]]:
    runs: dict[Job, list[Report]] = {job: [] for job in jobs}
    for number in range(repeats):
        for job, done in runs.items():
            if not done or done[0]["seconds"] < LONG_SECONDS:
                done.append(run_parabolt(program, job, number))
    reports = [summarise(done) for done in runs.values()]
    rows: list[list[object]] = [
        [
            job,
            report["runs"],
            f"{report['seconds']:.3f}",
            report["iterations"],
            report["max_rank"],
            megabytes(report["peak_memory"]),
            rounded(report["relative_error_bound"]),
        ]
        for job, report in zip(jobs, reports)
    ]
    if len(reports) == 2:
        time, memory = (f"{reports[1][key] / reports[0][key]:.2f}×" for key in ("seconds", "peak_memory"))
        rows.append(["the second over the first", "", time, "", "", memory, ""])
    return rows


def print_benchmarks(program: Path, names: list[str], repeats: int) -> None:
    rows = [row for name in names for row in benchmark_rows(program, BENCHMARKS[name], repeats)]
    print("Parabolt alone, on two threads unless noted. Seconds and memory are medians.\n")
    print_table(["problem", "runs", "seconds", "iterations", "rank", "peak MB", "relative bound"], rows)


def describe_machine() -> str:
    model = re.search(r"(?m)^model name\s*:\s*(.+)$", Path("/proc/cpuinfo").read_text(encoding="utf-8"))
    cores, load = len(os.sched_getaffinity(0)), os.getloadavg()[0]
    return f"CPU: {model[1] if model else platform.machine()}, {cores} cores, load {load:.1f} at the start."


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, metavar="DIR", help="made by benches/peer/setup.sh; without it, no race")
    parser.add_argument("--program", type=Path, metavar="PATH", default=PROJECT / "target/release/parabolt")
    parser.add_argument("--repeats", type=int, metavar="N", default=5, help="of each run (default: %(default)s)")
    parser.add_argument(
        "--only", action="append", choices=[*RACES, *BENCHMARKS], metavar="NAME", help="%(choices)s; may be repeated"
    )
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    if not arguments.program.is_file():
        parser.error(f"{arguments.program} is missing; run `cargo build --release`")
    if arguments.peer and not (arguments.peer / "bin/python").is_file():
        parser.error(f"{arguments.peer} is no virtual environment; run `benches/peer/setup.sh {arguments.peer}`")
    if not arguments.peer and RACES.keys() & (arguments.only or []):
        parser.error(f"the races ({', '.join(RACES)}) need --peer")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    program, chosen = arguments.program.resolve(), arguments.only or [*RACES, *BENCHMARKS]
    print(describe_machine(), end="\n\n", flush=True)
    if arguments.peer and (jobs := [job for name, job in RACES.items() if name in chosen]):
        print_races([race(program, arguments.peer, job, arguments.repeats) for job in jobs])
    if names := [name for name in BENCHMARKS if name in chosen]:
        print_benchmarks(program, names, arguments.repeats)


if __name__ == "__main__":
    main()
