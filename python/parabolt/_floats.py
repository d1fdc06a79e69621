"""Floats for numbers that may lie beyond their range, as products of hundreds of factors do. Bounds stay true."""

from __future__ import annotations

import json
import math
import sys
import warnings
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from . import _native
from ._errors import ParaboltWarning

if TYPE_CHECKING:
    from ._native import _Array

LEAST, GREATEST = sys.float_info.min, sys.float_info.max


def read_json(text: str) -> Any:
    """A report, with a `Decimal` for each number that no float can hold."""

    def number(digits: str) -> float | Decimal:
        nearest = float(digits)
        return nearest if LEAST <= abs(nearest) <= GREATEST or digits.strip("-0.") == "" else Decimal(digits)

    return json.loads(text, parse_float=number)


def exact(number: _native.Number) -> float | Decimal:
    """A float if one can hold the number, and else a `Decimal` close to it."""
    nearest, logarithm = number.nearest(), number.log10()
    if LEAST <= abs(nearest) <= GREATEST or not math.isfinite(logarithm):
        return nearest
    decade = math.floor(logarithm)
    return Decimal(f"{math.copysign(10 ** (logarithm - decade), nearest):.10f}e{decade}")


def upper(bound: float | Decimal) -> float:
    """A float that is no smaller. Reports write the greatest float for a bound that is unknown."""
    if bound >= GREATEST:
        return math.inf
    return LEAST if 0 < bound < LEAST else float(bound)


def lower(bound: float | Decimal) -> float:
    """A float that is no greater."""
    return 0.0 if bound < LEAST else min(float(bound), GREATEST)


def with_bound(value: float | Decimal, bound: float | Decimal) -> tuple[float, float]:
    """The nearest float, and a bound that covers its rounding as well."""
    nearest = float(value)
    if math.isinf(nearest):
        return nearest, math.inf
    return nearest, upper(bound) if nearest == value else math.nextafter(upper(bound), math.inf)


def warn_if_lost(logarithms: _Array, remedy: str) -> None:
    """Warns the caller's caller if even the greatest of some numbers has become zero or infinite."""
    greatest = float(logarithms.max(initial=-math.inf))
    if math.isfinite(greatest) and not math.log10(LEAST) <= greatest <= math.log10(GREATEST):
        message = f"the values are of size 1e{math.floor(greatest)}, beyond the range of floats; {remedy}"
        warnings.warn(message, ParaboltWarning, stacklevel=3)
