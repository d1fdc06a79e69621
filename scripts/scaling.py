#!/usr/bin/env python3
"""Measures on one machine how Parabolt scales over MPI ranks and threads, and prints Markdown tables.

There are three parts. `speed` times one rank of one thread against two ranks, two threads and two lone runs.
`weak` runs a moving source whose final time grows with the ranks, and `strong` one chain of double wells on
more and more ranks. These may share cores: the counts per rank then mean something, and the times do not.
Both end with a projection from those counts to a cluster with the given network and file system.
"""

import argparse
import json
import math
import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

PROJECT = Path(__file__).resolve().parent.parent
PARTS = ("speed", "weak", "strong")
MEGABYTE = 2**20
# With this factor in time, all slabs but the first few have the same work.
FADE_IN = '"1 - exp(-(4*t)^2)"'
ONE_MACHINE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl_tcp_if_include": "lo",
}

Report = dict[str, Any]


def solve(program: Path, problem: str, ranks: int, threads: int = 1) -> Report:
    """Solves the problem with this text, and adds `file_bytes` to its report."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.toml")
        path.write_text(problem, encoding="utf-8")
        command = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        command += [str(program), "solve", str(path), "-o", f"{folder}/result.h5"]
        command += ["--threads", str(threads), "--quiet", "--json"]
        run = subprocess.run(command, stdout=subprocess.PIPE, env=ONE_MACHINE | os.environ, check=False)
        if run.returncode != 0:
            sys.exit(f"error: the run on {ranks} ranks ended with status {run.returncode}")
        return json.loads(run.stdout) | {"file_bytes": Path(folder, "result.h5").stat().st_size}


def plan(program: Path, problem: str) -> tuple[int, float]:
    """The slabs of a problem, and the processor time of `check`, which is a solve's first look at the data."""
    with tempfile.NamedTemporaryFile("w", suffix=".toml", encoding="utf-8") as file:
        file.write(problem)
        file.flush()
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        report = json.loads(subprocess.check_output([program, "check", file.name, "--json"]))
        return report["slabs"], resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before


def with_setting(problem: str, key: str, value: float | str) -> str:
    return re.sub(rf"(?m)^{key}\s*=.*$", f"{key} = {value}", problem)


def print_table(titles: list[str], rows: list[list[object]]) -> None:
    table: list[list[object]] = [list(titles), ["---:"] * len(titles), *rows]
    for row in table:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def require_equal_bounds(reports: list[Report]) -> None:
    if len({report["error_bound"] for report in reports}) > 1:
        sys.exit("error: the bound depends on the number of ranks or threads")


def text(path: str) -> str:
    return (PROJECT / path).read_text(encoding="utf-8")


def timed_problems() -> dict[str, str]:
    return {
        "tied-100": text("benches/hard/tied-100.toml"),
        "source-1000": with_setting(text("examples/source.toml"), "dimension", 1000),
        "moving": text("examples/moving.toml"),
        "survival-8": text("benches/hard/survival-8.toml"),
        "no-touch": text("examples/no-touch.toml"),
    }


def slower_copy(program: Path, problem: str) -> Report:
    """Of two lone runs at once. Half its time is what equal shares would take on these two cores."""
    with ThreadPoolExecutor() as pool:
        reports = pool.map(lambda _: solve(program, problem, 1), range(2))
        slower = max(reports, key=lambda report: report["seconds"])
    return slower | {"seconds": slower["seconds"] / 2}


def speed_row(program: Path, name: str, problem: str, repeats: int) -> list[object]:
    rounds = [
        [*(solve(program, problem, *size) for size in ((1, 1), (2, 1), (1, 2))), slower_copy(program, problem)]
        for _ in range(repeats)
    ]
    require_equal_bounds([report for reports in rounds for report in reports])
    times = [[report["seconds"] for report in runs] for runs in zip(*rounds)]
    one, ranks, threads, copies = (statistics.median(seconds) for seconds in times)
    share = statistics.median(copy / crew for crew, copy in zip(times[1], times[3]))
    cells = [f"{seconds:.2f} ({one / seconds:.2f})" for seconds in (ranks, threads, copies)]
    return [name, rounds[0][0]["groups"], f"{one:.2f}", *cells, f"{share:.2f}"]


def measure_speed(program: Path, problems: dict[str, str], repeats: int) -> None:
    rows = [speed_row(program, name, problem, repeats) for name, problem in problems.items()]
    print(f"Seconds, median of {repeats}, with the speed-up; last, that of two ranks over that of two copies:\n")
    print_table(["problem", "groups", "1 rank, 1 thread", "2 ranks", "2 threads", "half of two copies", "share"], rows)


def counts(report: Report, name: str) -> list[float]:
    return [rank[name] for rank in report["ranks"]]


def print_counts(reports: list[Report]) -> None:
    columns = [
        ("groups", "groups", 1, 0),
        ("work, s", "cpu_seconds", 1, 1),
        ("MB sent", "bytes_sent", MEGABYTE, 1),
        ("messages", "messages", 1, 0),
        ("collectives", "collectives", 1, 0),
        ("peak MB", "peak_memory", MEGABYTE, 0),
    ]
    rows: list[list[object]] = []
    for report in reports:
        row: list[object] = [report["mpi_ranks"], report["iterations"]]
        for _, name, unit, decimals in columns:
            least, most = (f"{pick(counts(report, name)) / unit:.{decimals}f}" for pick in (min, max))
            row.append(least if least == most else f"{least}–{most}")
        rows.append(row)
    print("Measured; the least and the most over the ranks:\n")
    print_table(["ranks", "iterations", *(title for title, *_ in columns)], rows)


def traffic_seconds(report: Report, ranks: int, arguments: argparse.Namespace) -> tuple[float, float]:
    """What the collectives and the messages of the busiest rank in `report` would take among `ranks` ranks."""
    latency = arguments.latency * 1e-6
    # A collective goes up and down a binary tree of the ranks.
    collectives = max(counts(report, "collectives")) * 2 * math.log2(ranks) * latency
    # A synchronous message is acknowledged.
    messages = max(counts(report, "messages")) * 2 * latency
    return collectives, messages + max(counts(report, "bytes_sent")) / (arguments.network * 1e9)


def projected_row(report: Report, ranks: int, setup: float, arguments: argparse.Namespace) -> list[object]:
    """The seconds on `ranks` ranks, each of which does what the busiest in `report` did."""
    work = counts(report, "cpu_seconds")
    collectives, messages = traffic_seconds(report, ranks, arguments)
    # Each rank opens the file three times. It is written, read back, and read for its checksum.
    file_bytes = report["file_bytes"] * ranks / report["mpi_ranks"]
    save = 3 * ranks / arguments.opens + 3 * file_bytes / (arguments.disk * 1e9)
    # The first look is shared, but is credited with no more ranks than were run.
    parts = [setup / report["mpi_ranks"], max(work), collectives, messages, save]
    efficiency = statistics.mean(work) / sum(parts)
    return [ranks, f"{file_bytes / 1e9:.2f}", *(f"{part:.2f}" for part in parts), f"{efficiency:.0%}"]


def measure_weak_scaling(program: Path, problem: str, arguments: argparse.Namespace) -> None:
    def sized(ranks: int) -> str:
        longer = with_setting(problem, "final_time", arguments.time_per_rank * ranks)
        return with_setting(with_setting(longer, "time", FADE_IN), "tolerance", arguments.tolerance)

    reports = [solve(program, sized(ranks), ranks) for ranks in sorted(arguments.ranks)]
    print_counts(reports)
    print(
        f"Projected, not measured, in seconds: {arguments.latency:g} µs a message, {arguments.network:g} GB/s a rank, "
        f"and a file system with {arguments.disk:g} GB/s and {arguments.opens:g} opens a second:\n"
    )
    rows, largest = [], reports[-1]
    for ranks in arguments.project:
        slabs, setup = plan(program, sized(ranks))
        if slabs * largest["mpi_ranks"] == largest["groups"] * ranks:
            rows.append(projected_row(largest, ranks, setup, arguments))
        else:
            print(f"No projection to {ranks} ranks: {slabs} slabs would give each another share.\n")
    print_table(["ranks", "file, GB", "set-up", "work", "collectives", "messages", "save", "efficiency"], rows)


def measure_strong_scaling(program: Path, problem: str, arguments: argparse.Namespace) -> None:
    reports = [solve(program, problem, ranks) for ranks in sorted({1, *arguments.ranks})]
    require_equal_bounds(reports)
    print_counts(reports)
    rows: list[list[object]] = []
    for report in reports[1:]:
        ranks = report["mpi_ranks"]
        parts = [max(counts(report, "cpu_seconds")), *traffic_seconds(report, ranks, arguments)]
        speed_up = counts(reports[0], "cpu_seconds")[0] / sum(parts)
        rows.append([ranks, *(f"{part:.2f}" for part in parts), f"{speed_up:.1f}", f"{speed_up / ranks:.0%}"])
    print(
        f"Projected, not measured, in seconds: {arguments.latency:g} µs a message, {arguments.network:g} GB/s a rank:\n"
    )
    print_table(["ranks", "work", "collectives", "messages", "speed-up", "efficiency"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=PROJECT / "target/release/parabolt")
    parser.add_argument("--only", action="append", choices=PARTS, help="one part; may be repeated")
    parser.add_argument("--problem", type=Path, help="in place of all others; for `weak`, a moving source")
    parser.add_argument("--repeats", type=int, default=3, help="of the timed runs; 0 skips them")
    parser.add_argument("--ranks", type=int, nargs="*", default=[4, 8, 16], help="of the counted runs")
    parser.add_argument("--time-per-rank", type=float, default=0.5, help="their final time, over their ranks")
    parser.add_argument("--tolerance", type=float, default=1e-5, help="of the counted runs")
    parser.add_argument("--project", type=int, nargs="+", default=[64, 256, 1024], help="ranks to project to")
    parser.add_argument("--latency", type=float, default=50, help="of a message, polling included, in µs")
    parser.add_argument("--network", type=float, default=0.1, help="GB/s for each rank")
    parser.add_argument("--disk", type=float, default=10, help="GB/s for all ranks together")
    parser.add_argument("--opens", type=float, default=10_000, help="of files, in a second")
    arguments = parser.parse_args()
    if not arguments.program.is_file():
        sys.exit(f"error: {arguments.program} is missing; run `cargo build --release`")
    program, parts = arguments.program.resolve(), arguments.only or PARTS
    given = arguments.problem.read_text(encoding="utf-8") if arguments.problem else None
    if "speed" in parts and arguments.repeats > 0:
        measure_speed(program, {arguments.problem.stem: given} if given else timed_problems(), arguments.repeats)
    if "weak" in parts and arguments.ranks:
        measure_weak_scaling(program, given or text("examples/moving.toml"), arguments)
    if "strong" in parts and arguments.ranks:
        measure_strong_scaling(program, given or text("benches/densities/wells.toml"), arguments)


if __name__ == "__main__":
    main()
