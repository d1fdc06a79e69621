#!/usr/bin/env python3
"""Times `parabolt.solve` with `save` against the program's `solve`, on examples/source.toml.

Each run is a fresh process, and the two take turns. The call is timed inside its process: it includes reading the
problem and starting MPI, and leaves out starting Python and the import, which are timed apart. Needs the package
installed and `cargo build --release`. Use an idle machine.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
CALL = """
import json, sys, time
import parabolt
wall, processor = time.perf_counter(), time.process_time()
parabolt.solve(sys.argv[1], threads=int(sys.argv[3])).save(sys.argv[2])
print(json.dumps([time.perf_counter() - wall, time.process_time() - processor]))
"""


def timed(command: list[str]) -> tuple[list[float], str]:
    """The seconds by the clock and of the processor, and the output."""

    def now() -> list[float]:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return [time.perf_counter(), usage.ru_utime + usage.ru_stime]

    start = now()
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [after - before for before, after in zip(start, now(), strict=True)], output


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", default=str(PROJECT / "target/release/parabolt"))
    parser.add_argument("--problem", default=str(PROJECT / "examples/source.toml"))
    parser.add_argument("--threads", default="1")
    parser.add_argument("--runs", type=int, default=21)
    arguments = parser.parse_args()
    times: dict[str, list[list[float]]] = {"program": [], "call": [], "whole script": []}
    with tempfile.TemporaryDirectory() as folder:
        problem, result, threads = arguments.problem, f"{folder}/r.h5", arguments.threads
        for _ in range(arguments.runs):
            flags = ["-o", result, "--force", "--quiet", "--threads", threads]
            times["program"].append(timed([arguments.program, "solve", problem, *flags])[0])
            whole, output = timed([sys.executable, "-c", CALL, problem, result, threads])
            times["call"].append(json.loads(output))
            times["whole script"].append(whole)
    medians = {name: [statistics.median(values) for values in zip(*runs, strict=True)] for name, runs in times.items()}
    print("| median of | by the clock | of the processor |\n|---|---:|---:|")
    for name, row in medians.items():
        cells = (f"{ours:.3f} s ({ours / base - 1:+.0%})" for ours, base in zip(row, medians["program"], strict=True))
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
