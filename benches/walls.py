#!/usr/bin/env python3
"""Times the examples `source` and `initial` between walls of each kind, and prints a Markdown table.

Each is solved to several tolerances around its own, so that no figure hangs on whether one iteration
just met the tolerance. With --against, another build takes turns on the Dirichlet walls. Use an idle core.
"""

import argparse
import re
import statistics
from pathlib import Path

from hard import solve
from race import SPREAD, describe_machine, with_tolerance_times
from scaling import PROJECT, print_table

KINDS = ("dirichlet", "neumann", "periodic")


def measure(name: str, arguments: argparse.Namespace) -> list[object]:
    text = (PROJECT / "examples" / f"{name}.toml").read_text(encoding="utf-8")
    text = re.sub(r"(?m)^dimension = \d+", f"dimension = {arguments.dimension}", text)
    cases = [(arguments.program, f'\n[boundary]\nkind = "{kind}"\n') for kind in KINDS]
    cases += [(arguments.against, "")] if arguments.against else []
    seconds: list[list[float]] = [[] for _ in cases]
    for factor in SPREAD:
        for (program, walls), times in zip(cases, seconds):
            report = solve(program.resolve(), with_tolerance_times(text, factor) + walls, arguments)
            times.append(report["ranks"][0]["cpu_seconds"] if arguments.cpu else report["seconds"])
    means = [statistics.mean(times) for times in seconds]
    return [name, *(f"{mean:.2f} s ({mean / means[0]:.2f})" for mean in means)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, metavar="PATH", default=PROJECT / "target/release/parabolt")
    parser.add_argument("--against", type=Path, metavar="PATH", help="another build of parabolt")
    parser.add_argument("--dimension", type=int, metavar="D", default=128, help="(default: %(default)s)")
    parser.add_argument("--threads", type=int, metavar="N", default=1, help="(default: %(default)s)")
    parser.add_argument("--max-time", type=int, metavar="SECONDS", default=60, help="of a run (default: %(default)s)")
    parser.add_argument("--cpu", action="store_true", help="count CPU seconds in place of wall time")
    arguments = parser.parse_args()
    for program in filter(None, [arguments.program, arguments.against]):
        if not program.is_file():
            parser.error(f"{program} is missing; run `cargo build --release`")
    print(describe_machine(), end="\n\n", flush=True)
    rows = [measure(name, arguments) for name in ("source", "initial")]
    print("Mean time over all tolerances, and its ratio to that of the Dirichlet walls.\n")
    print_table(["problem", *KINDS, *(["the other build"] if arguments.against else [])], rows)


if __name__ == "__main__":
    main()
