"""Solutions, and the questions put to them."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, overload

from . import _floats, _native, _options
from ._answers import Integral, Moments, Quantity, Section
from ._errors import AccuracyWarning, InputError, ToleranceWarning
from ._keywords import Duration, FilePath, real, word, words
from ._mishaps import report_mishaps
from ._problem import Problem
from ._progress import Progress
from ._queries import as_sections, is_list, middle, read_export, read_grid, read_weighting, stacked
from ._ranks import require_same

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from ._keywords import PerDimension
    from ._native import _Array, _Outcome, _Show

_ROUNDING: dict[str, Callable[[Any], float]] = {
    "error_bound": _floats.upper,
    "relative_error_bound": _floats.upper,
    "method_residual": _floats.upper,
    "error_lower_bound": _floats.lower,
    "solution_norm": _floats.lower,
}


class Solution:
    """An approximate solution with guaranteed bounds on its error, from `solve` or `open`. It never changes.

    `print` shows the command's report. Times default to the final time, and dimensions count from 1, as x1 does.

    Attributes:
        status: "converged" if the tolerance is met, else "interrupted" or "limit".
        quantities: All numbers that were asked for, in their order.
        value: The first of them, or `None`.
        value_error_bound: At least its distance from the exact one, or `None`.
        has_solution: False if the numbers were found without a solution. Its bounds are then infinite.
        norm: That of the next three numbers: "energy", "l2" or "l1" at every time, or "sup" at every point and time.
        error_bound: At least the error of the whole solution.
        error_lower_bound: At most that error.
        solution_norm: At most the norm of the exact solution.
        relative_error_bound: `error_bound` over `solution_norm`.
        proved: True if no part of the bounds is an estimate.
        iterations: The iterations done, over all restarts.
        box: What a domain with infinite sides was cut down to, or `None`.
        report: All fields of the command's `--json`, with a `Decimal` where no float can hold a number.
    """

    __module__ = "parabolt"

    def __init__(self, handle: _native.Solution) -> None:
        self._handle = handle
        self.problem = Problem._of(handle.problem())
        self.report: dict[str, Any] = _floats.read_json(handle.report_json())
        report = self.report
        self.status: Literal["converged", "interrupted", "limit"] = report["status"]
        self.value: float | None = None
        self.value_error_bound: float | None = None
        if "value" in report:
            self.value, self.value_error_bound = _floats.with_bound(report["value"], report["value_error_bound"])
        self.quantities: tuple[Quantity, ...] = tuple(map(Quantity._of, report["quantities"]))
        self.has_solution: bool = report["has_solution"]
        self.norm: Literal["energy", "l2", "l1", "sup"] = report["norm"]
        self.error_bound: float = _floats.upper(report["error_bound"])
        self.error_lower_bound: float = _floats.lower(report["error_lower_bound"])
        self.solution_norm: float = _floats.lower(report["solution_norm"])
        self.relative_error_bound: float = _floats.upper(report["relative_error_bound"])
        self.proved: bool = report["proved"]
        self.iterations: int = report["iterations"]
        self.box: list[tuple[float, float]] | None = None
        if "box" in report:
            self.box = [(float(low), float(high)) for low, high in report["box"]]

    def __repr__(self) -> str:
        return f"<Solution, {self.status} at {self._handle.headline()}{'' if self.proved else ', not proved'}>"

    def __str__(self) -> str:
        return self._handle.report()

    @property
    def history(self) -> dict[str, NDArray[Any]]:
        """The bounds, sizes and seconds of each iteration from 0, under their names in `parabolt info --json`."""
        import numpy as np

        steps = _floats.read_json(self._handle.history_json())
        columns = {name: [step[name] for step in steps] for name in (steps[0] if steps else ())}
        return {
            name: np.array([*map(_ROUNDING[name], column)] if name in _ROUNDING else column)
            for name, column in columns.items()
        }

    def save(self, path: FilePath) -> None:
        """Writes the command's result file. An existing one is replaced, and is kept if the save fails."""
        self._require_same("save")
        self._handle.save(os.fsdecode(path))

    def resume(
        self,
        *,
        tolerance: float | None = None,
        absolute_tolerance: float | None = None,
        threads: int | None = None,
        max_time: Duration | None = None,
        max_iterations: int | None = None,
        max_memory: float | str | None = None,
        output: FilePath | None = None,
        checkpoint_every: Duration = 300,
        quiet: bool = False,
    ) -> Solution:
        """Goes on to this solution's tolerance or another, and returns a new solution.

        The keywords are those of `solve`, but an existing `output` is replaced.
        """
        limits = _options.limits(locals())
        accuracy = real(tolerance, "tolerance"), real(absolute_tolerance, "absolute_tolerance")
        self._require_same("resume", accuracy, word(max_iterations, ""), output is None)
        return run_to_end(partial(self._handle.resume, *accuracy, limits), quiet)

    def verify(self, *, threads: int | None = None) -> Solution:
        """Returns this solution with its bounds computed anew. Raises `VerificationError` if they were too small."""
        limits = _native.Limits(threads=word(threads, "threads"))
        self._require_same("verify")
        return Solution(self._handle.verify(limits))

    def evaluate(self, points: ArrayLike | FilePath, time: ArrayLike | None = None, *, log10: bool = False) -> _Array:
        """The values at points. `enclose` gives their bounds where they have any, and `solve(point=...)` always.

        Args:
            points: An array whose last axis holds the coordinates, or the path of a table as for `parabolt eval`.
                One number stands for all coordinates. In one dimension, that last axis may be left out.
            time: From 0 to the final time. A list of times adds a first axis to the result.
            log10: Return the decimal logarithms of the values' sizes, which neither underflow nor overflow.

        Returns:
            An array of the shape of `points` without the coordinates' axis.

        Warns:
            AccuracyWarning: Values are smaller than the error bound, or that bound is an estimate.
        """
        found = [self._evaluate(points, when) for when in self._times(time)]
        values, logarithms = stacked([it[0] for it in found], time), stacked([it[1] for it in found], time)
        for *_, doubts in found:
            if doubts.message:
                warnings.warn(doubts.message, AccuracyWarning, stacklevel=2)
        if not log10:
            _floats.warn_if_lost(logarithms, "`log10=True` gives their logarithms")
        return logarithms if log10 else values

    def enclose(self, points: ArrayLike | FilePath, time: ArrayLike | None = None) -> tuple[_Array, _Array]:
        """The values of `evaluate`, and at least the error of each. That is infinite unless `norm` is "sup"."""
        import numpy as np

        values, bounds = [], []
        for when in self._times(time):
            found, _, doubts = self._evaluate(points, when)
            each = doubts.error_bounds
            values.append(found)
            bounds.append(np.full_like(found, math.inf) if each is None else np.array(each).reshape(found.shape))
        return stacked(values, time), stacked(bounds, time)

    def _evaluate(self, points: ArrayLike | FilePath, time: float | None) -> tuple[_Array, _Array, _native.Doubts]:
        import numpy as np

        if isinstance(points, str | os.PathLike):
            points = self._handle.read_points(os.fsdecode(points))
        if np.iscomplexobj(points):
            raise TypeError("points: expected real numbers, not complex ones")
        array, dimension = np.asarray(points, dtype=np.float64), self.problem.dimension
        if array.ndim == 0 or (dimension == 1 and (array.ndim == 1 or array.shape[-1] != 1)):
            array = array[..., None].repeat(dimension, axis=-1)
        if array.shape[-1] != dimension:
            raise InputError(f"points: the last axis must hold {dimension} coordinates, but the shape is {array.shape}")
        rows, when = np.require(array.reshape(-1, dimension), requirements=["C", "A"]), self._time(time)
        self._require_same("evaluate", when, rows.data)
        (values, logarithms), doubts = self._handle.evaluate(when, rows)
        return values.reshape(array.shape[:-1]), logarithms.reshape(array.shape[:-1]), doubts

    def integrate(
        self, weight: PerDimension | None = None, time: float | None = None, *, formula: str | None = None
    ) -> Integral:
        """The integral of the solution against a weight, with a guaranteed bound.

        Args:
            weight: The factor of a product, in x, i and d: one for all dimensions, or a list. By default 1.
            time: From 0 to the final time.
            formula: In place of `weight`, a formula in all coordinates.
        """
        when, weighting = self._time(time), read_weighting(weight, formula)
        self._require_same("integrate", when, weighting)
        return Integral._of(*self._handle.integrate(when, *weighting))

    def moments(self, time: float | None = None) -> Moments:
        """The mass, the mean and the covariance, each with a guaranteed bound.

        Args:
            time: From 0 to the final time.
        """
        when = self._time(time)
        self._require_same("moments", when)
        return Moments._of(*self._handle.moments(when))

    @overload
    def slice(
        self,
        dimensions: int | Sequence[int] | None = ...,
        *,
        point: PerDimension | None = ...,
        time: float | None = ...,
        resolution: int | None = ...,
        output: FilePath | None = ...,
        force: bool = ...,
        title: str | None = ...,
        size: str | Sequence[int] | None = ...,
        log: bool = ...,
    ) -> Section: ...

    @overload
    def slice(
        self,
        dimensions: int | Sequence[int] | None = ...,
        *,
        point: PerDimension | None = ...,
        time: Sequence[float] | _Array,
        resolution: int | None = ...,
        output: FilePath | None = ...,
        force: bool = ...,
        title: str | None = ...,
        size: str | Sequence[int] | None = ...,
        log: bool = ...,
    ) -> list[Section]: ...

    def slice(
        self,
        dimensions: int | Sequence[int] | None = None,
        *,
        point: PerDimension | None = None,
        time: ArrayLike | None = None,
        resolution: int | None = None,
        output: FilePath | None = None,
        force: bool = False,
        title: str | None = None,
        size: str | Sequence[int] | None = None,
        log: bool = False,
    ) -> Section | list[Section]:
        """The cut through a point along one or two dimensions.

        Args:
            dimensions: Those to keep, counted from 1. By default the first two.
            point: By default the centre of the box.
            time: From 0 to the final time. A list of times gives a list of sections.
            resolution: Grid points to a side. By default 401 in one dimension and 129 in two.
            output: A file to write them to, as the command does: `.csv`, `.vtk`, `.svg` or `.png`.
            force: Replace that file if it exists.
            title: Its title, which may be empty.
            size: A picture's pixels, such as "1600x1200" or (1600, 1200).
            log: Draw the values on a logarithmic scale.
        """
        if point is None:
            point = [middle(*side) for side in self.box or self.problem.domain]
        times, grid, place = self._times(time), read_grid(dimensions, resolution), ",".join(words(point, "point"))
        export = read_export(times, grid, output=output, force=force, title=title, size=size, log=log)
        self._require_same("slice", times, grid, place, export)
        sections = as_sections([self._handle.slice(when, grid, place) for when in times])
        if export is not None:
            self._handle.export_slices(export, place)
        _floats.warn_if_lost(stacked([section.log10 for section in sections], time), "`log10` holds their logarithms")
        return sections if is_list(time) else sections[0]

    @overload
    def marginal(
        self,
        dimensions: int | Sequence[int] | None = ...,
        *,
        weight: PerDimension | None = ...,
        formula: str | None = ...,
        time: float | None = ...,
        resolution: int | None = ...,
        output: FilePath | None = ...,
        force: bool = ...,
        title: str | None = ...,
        size: str | Sequence[int] | None = ...,
        log: bool = ...,
    ) -> Section: ...

    @overload
    def marginal(
        self,
        dimensions: int | Sequence[int] | None = ...,
        *,
        weight: PerDimension | None = ...,
        formula: str | None = ...,
        time: Sequence[float] | _Array,
        resolution: int | None = ...,
        output: FilePath | None = ...,
        force: bool = ...,
        title: str | None = ...,
        size: str | Sequence[int] | None = ...,
        log: bool = ...,
    ) -> list[Section]: ...

    def marginal(
        self,
        dimensions: int | Sequence[int] | None = None,
        *,
        weight: PerDimension | None = None,
        formula: str | None = None,
        time: ArrayLike | None = None,
        resolution: int | None = None,
        output: FilePath | None = None,
        force: bool = False,
        title: str | None = None,
        size: str | Sequence[int] | None = None,
        log: bool = False,
    ) -> Section | list[Section]:
        """The integral over all but one or two dimensions, with a guaranteed bound on the norm of its error.

        `weight` or `formula` is as in `integrate`, and applies to the dimensions that are integrated out. The other
        arguments are as in `slice`.
        """
        times, grid, weighting = self._times(time), read_grid(dimensions, resolution), read_weighting(weight, formula)
        export = read_export(times, grid, output=output, force=force, title=title, size=size, log=log)
        self._require_same("marginal", times, grid, weighting, export)
        sections = as_sections([self._handle.marginal(when, grid, *weighting) for when in times])
        if export is not None:
            self._handle.export_marginals(export, *weighting)
        _floats.warn_if_lost(stacked([section.log10 for section in sections], time), "`log10` holds their logarithms")
        return sections if is_list(time) else sections[0]

    def _times(self, time: Any) -> list[float]:
        times = [self._time(when) for when in (time if is_list(time) else [time])]
        if not times:
            raise InputError("time: the list of times is empty")
        return times

    def _time(self, time: float | None) -> float:
        given = real(time, "time")
        return self.problem.final_time if given is None else given

    def _require_same(self, call: str, *arguments: object) -> None:
        require_same(call, self.iterations, self.error_bound, self.solution_norm, *arguments)


def open(path: FilePath) -> Solution:
    """Reads a result file that `Solution.save` or the command has written."""
    require_same("open")
    return Solution(_native.Solution.open(os.fsdecode(path)))


def run_to_end(start: Callable[[_Show], _Outcome], quiet: bool) -> Solution:
    """Runs to the end, and tells the caller's caller how the run has ended."""
    with closing(Progress(quiet)) as progress:
        outcome = start(progress.show)
    handle = outcome["solution"]
    solution = Solution(handle)
    stop = f"stopped at {handle.headline()}; at a prompt, sys.last_value.solution holds it"
    report_mishaps(outcome, "run", stop, stacklevel=3, solution=solution)
    if shortfall := handle.shortfall():
        advice = re.sub(r"--([a-z-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", shortfall)
        warnings.warn(f"the tolerance was not met ({handle.headline()}): {advice}", ToleranceWarning, stacklevel=3)
    return solution
