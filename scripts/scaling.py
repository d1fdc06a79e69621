#!/usr/bin/env python3
"""Measures on one machine how a moving source scales over MPI ranks, and prints Markdown tables.

First 1 rank against 2, with one thread each. Then a longer run on up to 8 ranks, which may share
cores: there the counts per rank mean something, and the times do not.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

PROJECT = Path(__file__).resolve().parent.parent
MEGABYTE = 2**20
ONE_MACHINE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl_tcp_if_include": "lo",
}

Report = dict[str, Any]


def solve(program: Path, problem: str, ranks: int) -> Report:
    """Solves the problem with this text on `ranks` ranks of one thread."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.toml")
        path.write_text(problem, encoding="utf-8")
        command = ["mpirun", "-n", str(ranks), str(program), "solve", str(path)]
        command += ["-o", f"{folder}/result.h5", "--threads", "1", "--quiet", "--json"]
        run = subprocess.run(command, stdout=subprocess.PIPE, env=ONE_MACHINE | os.environ, check=False)
    if run.returncode != 0:
        sys.exit(f"error: the run on {ranks} ranks ended with status {run.returncode}")
    return json.loads(run.stdout)


def print_table(titles: list[str], rows: list[list[object]]) -> None:
    table: list[list[object]] = [list(titles), ["---:"] * len(titles), *rows]
    for row in table:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def require_equal_bounds(reports: list[Report]) -> None:
    if len({report["error_bound"] for report in reports}) > 1:
        sys.exit("error: the bound depends on the number of ranks")


def measure_speed(program: Path, problem: str, repeats: int) -> None:
    rounds = [[solve(program, problem, ranks) for ranks in (1, 2)] for _ in range(repeats)]
    require_equal_bounds([report for pair in rounds for report in pair])
    times = [[report["seconds"] for report in runs] for runs in zip(*rounds)]
    print(f"{rounds[0][0]['groups']} groups, {repeats} runs each:\n")
    rows: list[list[object]] = []
    for name, statistic in (("median", statistics.median), ("best", min)):
        one, two = (statistic(seconds) for seconds in times)
        rows.append([name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"])
    print_table(["seconds", "1 rank", "2 ranks", "speed-up"], rows)


def share_rows(report: Report) -> list[list[object]]:
    entries = sum(rank["entries"] for rank in report["ranks"])
    busy = sum(rank["busy_seconds"] for rank in report["ranks"])
    return [
        [
            report["mpi_ranks"],
            number,
            rank["groups"],
            f"{rank['entries'] / entries:.1%}",
            f"{rank['busy_seconds'] / busy:.1%}",
            f"{rank['bytes_sent'] / MEGABYTE:.1f}",
            f"{rank['peak_memory'] / MEGABYTE:.0f}",
        ]
        for number, rank in enumerate(report["ranks"])
    ]


def measure_shares(program: Path, problem: str, final_time: float, counts: list[int]) -> None:
    longer = re.sub(r"(?m)^final_time\s*=.*$", f"final_time = {final_time}", problem)
    reports = [solve(program, longer, ranks) for ranks in counts]
    require_equal_bounds(reports)
    print(f"final_time = {final_time}, {reports[0]['groups']} groups, {reports[0]['iterations']} iterations:\n")
    titles = ["ranks", "rank", "groups", "share of solution", "share of work", "MB sent", "peak MB"]
    print_table(titles, [row for report in reports for row in share_rows(report)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=PROJECT / "target/release/parabolt")
    parser.add_argument("--problem", type=Path, default=PROJECT / "examples/moving.toml")
    parser.add_argument("--repeats", type=int, default=3, help="of the timed runs")
    parser.add_argument("--final-time", type=float, default=4.0, help="of the longer run")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 4, 8], help="of the longer run")
    arguments = parser.parse_args()
    if not arguments.program.is_file():
        sys.exit(f"error: {arguments.program} is missing; run `cargo build --release`")
    program, problem = arguments.program.resolve(), arguments.problem.read_text(encoding="utf-8")
    measure_speed(program, problem, max(arguments.repeats, 1))
    measure_shares(program, problem, arguments.final_time, arguments.ranks)


if __name__ == "__main__":
    main()
