"""Python's values as those of the problem file and of the command's flags."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from datetime import timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

from ._errors import InputError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    # One number or expression for all dimensions, or one for each.
    PerDimension: TypeAlias = float | str | np.number[Any] | Sequence[float | str] | NDArray[Any]

FilePath: TypeAlias = str | os.PathLike[str]
Duration: TypeAlias = float | str | timedelta


def plain(value: Any, key: str) -> Any:
    """`value` in the types of TOML. `key` names it in errors."""
    if type(value) in (float, int, bool):
        return value
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real | Decimal):
        return float(value)
    if isinstance(value, Mapping):
        prefix = f"{key}." if key else ""
        return {str(name): plain(item, f"{prefix}{name}") for name, item in value.items() if item is not None}
    if isinstance(value, os.PathLike):
        if key.startswith("tables.") and key.endswith(".file"):
            return os.fsdecode(value)
        return plain(_load_array(os.fsdecode(value), key), key)
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray):
        return [plain(item, f"{key}[{number}]") for number, item in enumerate(value, 1)]
    if hasattr(value, "__array__"):
        import numpy as np

        array = np.asanyarray(value)
        if array.dtype.kind in "biufUTO":
            return plain(array.tolist(), key)
    raise TypeError(
        f"{key}: expected numbers, formulas as text, or lists, arrays or dicts of them, not {type(value).__name__}"
    )


def _load_array(path: str, key: str) -> Any:
    import numpy as np

    try:
        if path.endswith(".npy"):
            return np.load(path)
        return np.loadtxt(path, delimiter="," if path.endswith(".csv") else None, encoding="utf-8-sig")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{key}: cannot read an array from {path}: {error}") from None


def real(value: Any, key: str) -> float | None:
    """A keyword that takes one number."""
    if value is None:
        return None
    number = plain(value, key)
    if type(number) not in (float, int):
        raise TypeError(f"{key}: expected a number, not {type(value).__name__}")
    return float(number)


def word(value: Any, key: str) -> str | None:
    """A keyword that takes one word, expression or number, as the command would get it."""
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if value is None:
        return None
    single = plain(value, key)
    if isinstance(single, list | dict):
        raise TypeError(f"{key}: expected one number or text, not {type(value).__name__}")
    return str(single)


def words(value: Any, key: str) -> list[str]:
    """A keyword that takes one of those, or a list."""
    items = plain(value, key)
    return [word(item, key) or "" for item in (items if isinstance(items, list) else [items])]


def counts(value: Any, key: str) -> list[int]:
    """A keyword that takes a whole number, or a list of them."""
    texts = words(value, key)
    if not all(text.isdecimal() and len(text) < 19 for text in texts):
        raise InputError(f"{key}: expected positive whole numbers, not {value!r}")
    return [int(text) for text in texts]


def at_most_one(**keywords: object) -> None:
    """Refuses keywords that exclude each other."""
    given = [key for key, value in keywords.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"give either `{given[0]}` or `{given[1]}`, not both")
