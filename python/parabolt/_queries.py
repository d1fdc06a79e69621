"""The arguments of the questions put to a solution, and the shapes of their answers."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ._answers import Section
from ._errors import AccuracyWarning, InputError
from ._keywords import FilePath, at_most_one, counts, plain, word, words

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ._keywords import PerDimension
    from ._native import _Array, _Export, _Grid, _Section


def middle(low: float, high: float) -> float:
    """The centre of a side, or the point of an infinite one that is nearest to 0."""
    return min(max(0.0, low), high) if math.inf in (-low, high) else 0.5 * low + 0.5 * high


def read_weighting(weight: PerDimension | None, formula: str | None) -> tuple[list[str], str | None]:
    at_most_one(weight=weight, formula=formula)
    return words("1" if weight is None else weight, "weight"), word(formula, "formula")


def is_list(time: ArrayLike | None) -> bool:
    return time is not None and isinstance(plain(time, "time"), list)


def stacked(arrays: list[_Array], time: ArrayLike | None) -> _Array:
    """The arrays of a list of times along a first axis, or else the only one."""
    import numpy as np

    return np.stack(arrays) if is_list(time) else arrays[0]


def as_sections(found: list[_Section]) -> list[Section]:
    """Warns the caller's caller of a doubt about all values. A section itself tells of single ones."""
    for *_, doubts in found:
        if doubts.below_bound or not doubts.proved:
            warnings.warn(doubts.message, AccuracyWarning, stacklevel=3)
    return [Section._of(section) for section in found]


def read_export(
    times: list[float],
    grid: _Grid,
    *,
    output: FilePath | None,
    force: bool,
    title: str | None,
    size: str | Sequence[int] | None,
    log: bool,
) -> _Export | None:
    if output is None:
        if title is not None or size is not None or log:
            raise InputError("`title`, `size` and `log` need the `output` to draw to")
        return None
    return {
        "output": os.fsdecode(output),
        "force": bool(force),
        "grid": grid,
        "times": times,
        "title": word(title, "title"),
        "size": None if size is None else "x".join(words(size, "size")),
        "log": bool(log),
    }


def read_grid(dimensions: int | Sequence[int] | None, resolution: int | None) -> _Grid:
    kept = [] if dimensions is None else counts(dimensions, "dimensions")
    return kept, None if resolution is None else counts(word(resolution, "resolution"), "resolution")[0]
