"""One problem, solved for many values of its constants."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

from . import _floats, _native, _options
from ._errors import ToleranceWarning
from ._keywords import Duration, FilePath, word
from ._mishaps import report_mishaps
from ._problem import Problem
from ._progress import Progress
from ._ranks import require_same

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from ._keywords import PerDimension

_KINDS = {"name": str, "status": str, "message": str, "proved": bool}


def scan(
    problem: Problem | FilePath,
    set: Mapping[str, ArrayLike],
    *,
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
    max_case_time: Duration | None = None,
    max_iterations: int | None = None,
    max_memory: float | str | None = None,
    output: FilePath | None = None,
    force: bool = False,
    checkpoint_every: Duration = 10,
    quiet: bool = False,
) -> dict[str, NDArray[Any]]:
    """Solves a problem for each combination of some constants' values, side by side on all ranks and threads.

    The keywords are the flags of `parabolt scan`. Those that are not listed here are as in `solve`.

    Args:
        problem: A problem, or the path of its file.
        set: For each constant a list or array of values, or a text such as "80:120:10". A value that is a list itself
            has one number to a dimension.
        max_time: Stop the whole scan after this time, and return the finished rows.
        max_case_time: End a single case after this time.
        max_iterations: End a single case after this many iterations.
        output: A CSV file to save the finished rows to at intervals, and however the scan ends.

    Returns:
        The columns, with one row to a number: the constants, `name`, `time`, `value`, `value_error_bound`, `proved`,
        `status` and `message`. Where a case has no number, its value is NaN and its bound infinite.

    Raises:
        InputError: The problem or a keyword is invalid, or every case is.
        Interrupted: Ctrl-C stopped the scan. The exception's `columns` hold the finished rows.

    Warns:
        ToleranceWarning: Cases have failed, missed the tolerance, or were not reached.
    """
    arguments = dict(locals())
    problem, assignments = _options.load(problem, output), _options.assignments(set, as_series=True)
    overrides, limits = _options.overrides(arguments), _options.limits(arguments)
    require_same("scan", problem._identity(), assignments, overrides, word(max_iterations, ""), force, output is None)
    with problem._messages(), closing(Progress(quiet)) as progress:
        outcome = _native.scan(problem._handle, assignments, overrides, bool(force), limits, progress.show)
    columns = _columns(outcome["table"])
    stop = "the scan was stopped; at a prompt, sys.last_value.columns holds its finished rows"
    report_mishaps(outcome, "scan", stop, stacklevel=2, columns=columns)
    for shortfall in outcome["shortfalls"]:
        warnings.warn(shortfall, ToleranceWarning, stacklevel=2)
    return columns


def _columns(text: str) -> dict[str, NDArray[Any]]:
    import numpy as np

    table = _floats.read_json(text)
    for row in table["rows"]:
        pair = _floats.with_bound(row["value"], row["value_error_bound"]) if "value" in row else (math.nan, math.inf)
        row["value"], row["value_error_bound"] = pair
    return {
        name: np.array([row.get(name, math.nan) for row in table["rows"]], dtype=_KINDS.get(name, float))
        for name in table["columns"]
    }
