"""What a solution answers with."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from . import _floats, _native

if TYPE_CHECKING:
    from ._native import _Array, _Section


@dataclass(frozen=True)
class Quantity:
    """One of the numbers that a run was asked for. The exact one lies within `value_error_bound` of `value`.

    Attributes:
        name: Its name in the problem, or else its kind, such as "value" or "d/dx1".
        time: The time that it belongs to.
        value: The number.
        value_error_bound: At least its distance from the exact one.
        met: Whether that bound meets the tolerance.
    """

    name: str
    time: float
    value: float
    value_error_bound: float
    met: bool

    @classmethod
    def _of(cls, entry: dict[str, Any]) -> Quantity:
        value, bound = _floats.with_bound(entry["value"], entry["value_error_bound"])
        return cls(entry["name"], float(entry["time"]), value, bound, entry["met"])

    def __float__(self) -> float:
        return self.value


@dataclass(frozen=True, repr=False)
class Integral:
    """The integral of a solution against a weight. The exact one lies within `error_bound` of `value`.

    Attributes:
        value: The integral of the computed solution.
        error_bound: At least its distance from the integral of the exact solution.
        proved: True if no part of the bound is an estimate.
        l2_norm: The L2 norm of the computed solution at that time.
        log10: The decimal logarithm of the value's size, also where that lies beyond the range of floats.
    """

    value: float
    error_bound: float
    proved: bool
    l2_norm: float
    log10: float
    _text: str

    @classmethod
    def _of(cls, value: _native.Number, bound: _native.Number, norm: _native.Number, proved: bool) -> Integral:
        nearest, widened = _floats.with_bound(_floats.exact(value), _floats.exact(bound))
        return cls(nearest, widened, proved, norm.nearest(), value.log10(), value.with_bound(bound))

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return self._text + ("" if self.proved else ", not proved")

    def __repr__(self) -> str:
        return f"<Integral {self}>"


@dataclass(frozen=True, eq=False)
class Moments:
    """The integral of a solution, and the moments of the solution over that.

    Each `..._error_bound` has the shape of its value. It is infinite where nothing is proved of the tails.
    """

    mass: float
    mass_error_bound: float
    mean: _Array
    mean_error_bound: _Array
    covariance: _Array
    covariance_error_bound: _Array
    proved: bool

    @classmethod
    def _of(cls, entries: list[tuple[_native.Number, _native.Number]], proved: bool) -> Moments:
        import numpy as np

        pairs = [_floats.with_bound(_floats.exact(value), _floats.exact(bound)) for value, bound in entries]
        count = int(len(pairs) ** 0.5)
        mean, mean_bound = np.array(pairs[1 : count + 1]).T
        covariance, covariance_bound = np.array(pairs[count + 1 :]).T.reshape(2, count, count)
        return cls(pairs[0][0], pairs[0][1], mean, mean_bound, covariance, covariance_bound, proved)


@dataclass(frozen=True, repr=False, eq=False)
class Section:
    """A slice or marginal on a grid, for `plot(*axes, values)` or `pcolormesh(*axes, values)`.

    Attributes:
        axes: The coordinates in each kept dimension.
        values: With two axes, `values[j, i]` belongs to `axes[0][i]` and `axes[1][j]`.
        error_bounds: Under the norm "sup", at least the error of each value; else `None`, and they carry no guarantee.
        log10: The decimal logarithms of their sizes, also where those lie beyond the range of floats.
        error_bound: For a marginal, at least the norm of its error over the kept dimensions; else `None`.
        proved: True if no part of the error bound is an estimate.
        below_bound: Whether all values are smaller than the error bound's mean, or the solution than its bound.
        values_below_bound: How many values are smaller than that mean.
    """

    axes: tuple[_Array, ...]
    values: _Array
    error_bounds: _Array | None
    log10: _Array
    error_bound: float | None
    proved: bool
    below_bound: bool
    values_below_bound: int
    _text: str

    @classmethod
    def _of(cls, section: _Section) -> Section:
        import numpy as np

        axes, (values, logarithms), bound, doubts = section
        shape = [len(axis) for axis in reversed(axes)]
        text = " x ".join(map(str, shape)) + " values"
        if bound is not None:
            text += f", error bound {bound.as_bound()}"
        if doubts.remark:
            text += f", {doubts.remark}"
        each = doubts.error_bounds
        widened = None if bound is None else _floats.upper(_floats.exact(bound))
        return cls(
            axes=tuple(axes),
            values=values.reshape(shape),
            error_bounds=None if each is None else np.array(each).reshape(shape),
            log10=logarithms.reshape(shape),
            error_bound=widened,
            proved=doubts.proved,
            below_bound=doubts.below_bound,
            values_below_bound=doubts.values_below_bound,
            _text=text,
        )

    def __repr__(self) -> str:
        return f"<Section of {self._text}>"
