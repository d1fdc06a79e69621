#!/usr/bin/env python3
"""Times each command and each Python call on each kind of problem, at a small size and at ten times that.

Prints a Markdown table with the worst first. `check` and `info` are allowed a second, and any other call the
time of its solve, or a second if that is more. Times are CPU seconds on one core. The Python calls are timed if
this interpreter has the package. Ends with status 1 if a call fails or takes longer than it is allowed.
"""

import argparse
import importlib
import importlib.util
import os
import random
import resource
import shlex
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from race import describe_machine
from scaling import PROJECT, print_table

ALLOWED_SECONDS = 1.0
POINTS = 1000
HIGH_DIMENSION = 1000
# Converged, at a limit, or out of time: each leaves a result.
STATUSES_WITH_RESULT = (0, 3, 75)


@dataclass(frozen=True)
class Kind:
    """A problem file in which SIZE stands for the dimension, unless that is given."""

    size: int
    text: str
    # Where the points of `eval` lie in each dimension; none if there is no solution to ask.
    side: tuple[float, float] | None = None
    dimension: int | None = None


KINDS = {
    "heat": Kind(
        100,
        """final_time = 0.02
        operator = { diffusion = 0.025, drift = 0.05 }
        initial = [{ factor = "sqrt(2)*sin(pi*x)" }, { factor = "sqrt(2)*sin(pi*x)*(1 + (x - i/d)/d)" }]
        solver = { tolerance = 1e-3 }""",
        (0.3, 0.7),
    ),
    "formula": Kind(
        20,
        """final_time = 0.1
        operator = { diffusion = 0.01 }
        boundary = { kind = "insulated" }
        initial = [{ formula = "1/(1 + mean(x^2))" }]
        solver = { tolerance = 1e-2 }""",
        (0.1, 0.9),
    ),
    "varying": Kind(
        4,
        """final_time = 0.05
        operator = { diffusion = "0.2 + 0.1*x", reaction = "mean(x^2)" }
        boundary = { value = "mean(x)" }
        initial = [{ formula = "mean(x) + prod(sin(pi*x))" }]
        solver = { tolerance = 1e-2 }""",
        (0.2, 0.8),
    ),
    "envelope": Kind(
        4,
        """final_time = 0.5
        domain = [-inf, inf]
        operator = { form = "forward", diffusion = 0.4, drift = "0.2*x[i-1] - x" }
        initial = [{ factor = "exp(-(x - 0.3)^2)/sqrt(pi)" }]
        solver = { method = "sweep", tolerance = 5e-2 }""",
        (-1, 1),
    ),
    "means": Kind(
        100,
        """final_time = 0.75
        domain = [-inf, inf]
        operator = { diffusion = { volatility = 0.25, correlation = 0.4 }, reaction = 0.03 }
        initial = [{ formula = "max(scale - mean((0.5 + i/d)*exp(x)), 0)" }]
        quantity = { point = 0 }
        solver = { tolerance = 1e-4 }""",
    ),
    "splines-1": Kind(
        2,
        """final_time = SIZE
        domain = [-1, 2]
        operator = { form = "backward", diffusion = "0.3 + 0.1*sin(3*x + t)", drift = "x" }
        initial = [{ factor = "max(1 - abs(2*x - 1), 0)" }]
        solver = { method = "splines", tolerance = 1e-3 }""",
        (-1, 2),
        dimension=1,
    ),
    "splines-2": Kind(
        1,
        """final_time = 0.5
        domain = [-4, 4]
        operator = { form = "forward", diffusion = 0.4, drift = ["x2 - x1", "-x2 - sin(x1)"] }
        initial = [{ factor = "exp(-2*(x - 0.5)^2)*sqrt(2/pi)" }]
        solver = { method = "splines", tolerance = "3e-2/SIZE" }""",
        (-2, 2),
        dimension=2,
    ),
    "trains": Kind(
        4,
        """final_time = 0.4
        domain = [-inf, inf]
        operator = { form = "forward", diffusion = 0.6, drift = "0.3*x[i-1] - x - 0.5*x^3" }
        initial = [{ point = 0.2 }]
        solver = { tolerance = 5e-2 }""",
        (-1, 1),
    ),
    "dates": Kind(
        12,
        """final_time = 1
        domain = [-inf, inf]
        operator = { diffusion = { volatility = [0.22, 0.28], correlation = 0.3 }, drift = 0.01 }
        initial = [{ formula = "max(minimum(exp(x)) - 0.9*scale, 0)" }]
        event = [{ every = "1/SIZE", multiply = "prod(step(x - ln(0.75)))" }]
        quantity = { point = 0 }
        solver = { tolerance = 1e-3 }""",
        dimension=2,
    ),
}

WEIGHT = "cos(x)"
WITHOUT_FIRST = "tanh(mean(x[i+1]))"
FORMULAS = {
    "sum": "min(max(mean(x) - 0.4, 0), 1)",
    "maximum": "min(max(maximum(x), 0), 1)",
    "pair": "1/(1 + (x1 - x[d])^2 + cos(x1*x[d])^2)",
}


@dataclass(frozen=True)
class Case:
    name: str
    kind: Kind
    size: int
    folder: Path
    # Only `check` and `info` are timed, on a run that is stopped early.
    is_brief: bool = False

    @property
    def dimension(self) -> int:
        return self.kind.dimension or self.size

    def path(self, extension: str) -> Path:
        return self.folder / f"{self.name}-{self.size}.{extension}"

    def points(self) -> list[list[float]]:
        draw = random.Random(1)
        low, high = self.kind.side or (0, 0)
        return [[round(draw.uniform(low, high), 4) for _ in range(self.dimension)] for _ in range(POINTS)]

    def write(self) -> None:
        lines = [f"dimension = {self.dimension}", "constants = { scale = 1 }", *self.kind.text.splitlines()]
        text = "".join(line.strip().replace("SIZE", str(self.size)) + "\n" for line in lines)
        self.path("toml").write_text(text, encoding="utf-8")
        if self.kind.side and not self.is_brief:
            rows = (",".join(map(str, point)) + "\n" for point in self.points())
            self.path("csv").write_text("".join(rows), encoding="utf-8")


@dataclass(frozen=True)
class Timing:
    case: Case
    call: str
    seconds: float
    # Empty if the call has ended well.
    trouble: str = ""
    megabytes: int | None = None


def cases(options: argparse.Namespace, folder: Path) -> Iterator[Case]:
    for name in options.only or KINDS:
        kind = KINDS[name]
        yield Case(name, kind, kind.size, folder)
        yield Case(name, kind, 10 * kind.size, folder)
        if kind.dimension is None and 10 * kind.size < HIGH_DIMENSION:
            yield Case(name, kind, HIGH_DIMENSION, folder, is_brief=True)


def commands(case: Case, limit: int) -> dict[str, list[object]]:
    problem, result = case.path("toml"), case.path("h5")
    stop = ["--max-time", limit, *(["--max-iterations", 0] if case.is_brief else [])]
    found: dict[str, list[object]] = {
        "solve": ["solve", problem, "-o", result, "--force", *stop],
        "check": ["check", problem],
        "info": ["info", result],
    }
    if case.is_brief:
        return found
    found |= {"verify": ["verify", result], "resume": ["resume", result, *stop]}
    if case.kind.side is None:
        return found | {"scan": ["scan", problem, "--set", "scale=1", "-o", case.path("scan.csv"), "--force"]}
    picture, table = ["-o", case.path("png"), "--force"], ["-o", case.path("out.csv"), "--force"]
    found |= {
        "eval": ["eval", result, "--points", case.path("csv")],
        "integrate": ["integrate", result, "--weight", WEIGHT],
        "moments": ["moments", result],
        "slice": ["slice", result, *picture],
        "marginal": ["marginal", result, *table],
        "plot": ["plot", result, *picture],
    }
    found |= {f"integrate {name}": ["integrate", result, "--formula", text] for name, text in FORMULAS.items()}
    if case.dimension > 2:
        found["marginal sum"] = ["marginal", result, "--dimensions", 1, "--formula", WITHOUT_FIRST, *table]
    return found


def time_command(case: Case, call: str, words: list[object], options: argparse.Namespace) -> Timing:
    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (options.limit, options.limit))

    command = [str(word) for word in (options.program, *words, "--quiet")]
    with tempfile.TemporaryFile("w+") as errors:
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors, preexec_fn=limit)  # noqa: PLW1509
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        trouble = "" if child.returncode in STATUSES_WITH_RESULT else f"status {child.returncode}"
        if child.returncode == -signal.SIGKILL:
            trouble = "cut off"
        elif child.returncode == 75 and call == "solve":
            trouble = "stopped"
        elif trouble:
            errors.seek(0)
            print(shlex.join(command), errors.read(), sep="\n", file=sys.stderr)
    return Timing(case, call, usage.ru_utime + usage.ru_stime, trouble, usage.ru_maxrss >> 10)


def calls(package: Any, case: Case) -> dict[str, Callable[[], object]]:
    problem, solution = package.Problem.load(case.path("toml")), package.open(case.path("h5"))
    found: dict[str, Callable[[], object]] = {
        "Problem.load": lambda: str(package.Problem.load(case.path("toml"))),
        "open": lambda: package.open(case.path("h5")),
    }
    if case.is_brief:
        return found
    found |= {
        "solve": lambda: package.solve(problem, quiet=True),
        "save": lambda: solution.save(case.path("saved.h5")),
        "history": lambda: solution.history,
        "verify": solution.verify,
        "resume": lambda: solution.resume(quiet=True),
    }
    if case.kind.side is None:
        return found | {"scan": lambda: package.scan(problem, {"scale": [1]}, quiet=True)}
    points = case.points()
    found |= {
        "evaluate": lambda: solution.evaluate(points),
        "enclose": lambda: solution.enclose(points),
        "integrate": lambda: solution.integrate(WEIGHT),
        "integrate sum": lambda: solution.integrate(formula=FORMULAS["sum"]),
        "moments": solution.moments,
        "slice": solution.slice,
        "marginal": solution.marginal,
    }
    return found


def time_call(case: Case, call: str, work: Callable[[], object], limit: int) -> Timing:
    def cut_off(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGPROF, cut_off)
    start, trouble = time.process_time(), ""
    try:
        signal.setitimer(signal.ITIMER_PROF, limit)
        work()
    except TimeoutError:
        trouble = "cut off"
    except (ValueError, RuntimeError, OSError) as error:
        trouble = type(error).__name__
        print(f"{case.path('toml').name}, {call}: {error}", file=sys.stderr)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return Timing(case, f"Python {call}", time.process_time() - start, trouble)


def measure(options: argparse.Namespace, folder: Path) -> Iterator[Timing]:
    def is_wanted(call: str) -> bool:
        return not options.call or any(word in call for word in options.call)

    for case in cases(options, folder):
        print(f"{case.name}, {case.size}", file=sys.stderr)
        case.write()
        for call, words in commands(case, options.limit).items():
            if call == "solve" or is_wanted(call):
                yield time_command(case, call, words, options)
    # They come last, since a process that has started MPI should start no other.
    if importlib.util.find_spec("parabolt") is None:
        print("The package is not installed, so no Python call is timed.", file=sys.stderr)
        return
    package = importlib.import_module("parabolt")
    warnings.simplefilter("ignore")
    for case in filter(lambda case: case.path("h5").exists(), cases(options, folder)):
        for call, work in calls(package, case).items():
            if is_wanted(f"Python {call}"):
                yield time_call(case, call, work, options.limit)


def report(timings: list[Timing], count: int | None) -> bool:
    """Prints the tables, and returns whether all calls have ended well and in time."""
    solves = {timing.case: timing for timing in timings if timing.call == "solve"}

    def excess(timing: Timing) -> float:
        is_quick = timing.call in ("check", "info", "Python Problem.load", "Python open")
        return timing.seconds / max(ALLOWED_SECONDS, 0 if is_quick else solves[timing.case].seconds)

    def row(timing: Timing) -> list[object]:
        case, seconds = timing.case, f"{timing.seconds:.2f} {timing.trouble}".strip()
        ratio = "" if case.is_brief else f"{timing.seconds / solves[case].seconds:.2f}"
        return [case.name, case.size, timing.call, seconds, ratio, f"{excess(timing):.2f}", timing.megabytes or ""]

    titles = ["problem", "size", "call", "seconds", "over the solve", "over the allowed", "peak MB"]
    print_table(titles[:4], [row(timing)[:4] for case, timing in solves.items() if not case.is_brief])
    # Those that solve or bound anew are listed, but are no queries.
    others = [timing for timing in timings if timing.call != "solve"]
    others.sort(key=lambda timing: (bool(timing.trouble), excess(timing)), reverse=True)
    print_table(titles, [row(timing) for timing in others[:count]])
    queries = (timing for timing in others if not timing.call.endswith(("solve", "scan", "verify", "resume")))
    return all(excess(timing) <= 1 for timing in queries) and not any(timing.trouble for timing in others)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--program", type=Path, metavar="PATH", default=PROJECT / "target/release/parabolt")
    add("--only", action="append", choices=KINDS, metavar="KIND", help="%(choices)s; may be repeated")
    add("--call", action="append", metavar="WORD", help="only the calls with this in their names; may be repeated")
    add("--limit", type=int, metavar="SECONDS", default=20, help="cuts a call off (default: %(default)s)")
    add("--rows", type=int, metavar="N", help="prints only the worst")
    add("--keep", type=Path, metavar="FOLDER", help="an existing folder for the problems and their results")
    options = parser.parse_args()
    if not options.program.is_file():
        parser.error(f"{options.program} is missing; run `cargo build --release`")
    options.program = options.program.resolve()
    return options


def main() -> None:
    options = parse_arguments()
    print(describe_machine(), end="\n\n", flush=True)
    # Queries take as many threads as they find cores.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        timings = list(measure(options, options.keep or Path(folder)))
    sys.exit(0 if report(timings, options.rows) else 1)


if __name__ == "__main__":
    main()
