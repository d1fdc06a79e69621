"""Solving a problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from . import _native, _options
from ._errors import InputError
from ._keywords import Duration, FilePath, word
from ._problem import Problem
from ._ranks import require_same
from ._solution import Solution, run_to_end

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ._keywords import PerDimension


def solve(
    problem: Problem | FilePath,
    *,
    set: Mapping[str, PerDimension] | None = None,
    tolerance: float | None = None,
    absolute_tolerance: float | None = None,
    point: PerDimension | None = None,
    weight: PerDimension | None = None,
    formula: str | None = None,
    derivative: int | Sequence[int] | None = None,
    time: ArrayLike | None = None,
    method: str | None = None,
    parameters: str | None = None,
    groups: str | None = None,
    tree: str | None = None,
    threads: int | None = None,
    max_time: Duration | None = None,
    max_iterations: int | None = None,
    max_memory: float | str | None = None,
    output: FilePath | None = None,
    force: bool = False,
    resume: bool = False,
    checkpoint_every: Duration = 300,
    quiet: bool = False,
) -> Solution:
    """Solves a problem. The keywords are the flags of `parabolt solve`, and replace the problem's own settings.

    Args:
        problem: A problem, or the path of its file.
        set: Values that replace some of its constants: each a number, or a list with one to a dimension.
        tolerance: Stop when `relative_error_bound` is at most this, or `value_error_bound` this share of the value.
        absolute_tolerance: Stop when `error_bound`, or else `value_error_bound`, is at most this. With `tolerance`,
            either will do.
        point: Guarantee the value, or the problem's values and derivatives, at this point: one coordinate for all
            dimensions, or a list.
        weight: Guarantee the integral against this factor in x, i and d: one for all dimensions, or a list.
        formula: Guarantee the integral against this formula in all coordinates.
        derivative: Guarantee this derivative at the point: 1 is d/dx1, and [1, 1] or [1, 2] a second one.
        time: The time of those numbers, or a list. By default the final time.
        method: "auto", "sweep", "splines", "trains" or "richardson".
        parameters: The constants of "richardson": "practical" or "theory".
        groups: Which time indices share a tensor: "auto", "single", "slab", "band", "knot" or "index".
        tree: The dimension tree: "linear" or "balanced".
        threads: Threads of each rank. By default its share of the cores.
        max_time: Stop after this many seconds, or a time such as "1h30m".
        max_iterations: Stop after this many iterations.
        max_memory: Stop when the process needs more than this many megabytes, or a size such as "4G". By default it
            may take 80% of its share of what is available.
        output: A result file to save to at intervals, and however the run ends. No other run may write it meanwhile.
        force: Replace `output` if it exists.
        resume: Go on from `output` if it holds this very problem and quantity, start if there is no such file, and
            refuse any other unless `force` is given.
        checkpoint_every: The time between those saves.
        quiet: Show no progress bar.

    Raises:
        InputError: The problem or a keyword is invalid.
        Interrupted: Ctrl-C stopped the run. The exception's `solution` is the last whole iterate.

    Warns:
        ToleranceWarning: A limit was met before the tolerance. The solution and its true bound are returned.
    """
    arguments = dict(locals())
    if resume and output is None:
        raise InputError("`resume` needs the `output` to go on from")
    problem, assignments = _options.load(problem, output), _options.assignments(set, as_series=False)
    overrides, limits = _options.overrides(arguments), _options.limits(arguments)
    reuse = bool(resume), bool(force)
    require_same("solve", problem._identity(), assignments, overrides, reuse, word(max_iterations, ""), output is None)
    with problem._messages():
        handle = problem._handle.with_constants(assignments) if assignments else problem._handle
        return run_to_end(partial(_native.Solution.solve, handle, overrides, *reuse, limits), quiet)
