"""Problems, from keywords or from a file."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w

from . import _native
from ._errors import InputError
from ._keywords import FilePath, plain


class Problem:
    """A parabolic PDE on a box, and how to solve it.

    The keywords are the keys of the problem file: a table such as `[operator]` is a dict, and `[[initial]]`,
    `[[source]]`, `[[event]]` and `[[quantity]]` are lists of dicts, or one dict. Values may be numbers, formulas as
    text, lists, NumPy arrays and scalars, or a `pathlib.Path` to an array in a `.npy`, `.csv` or text file. `None`
    stands for a key that is left out.

    >>> Problem(dimension=2, final_time=1, operator={"drift": [1, 0]}, source={"factor": "x*(1-x)"})
    <Problem in 2 dimensions up to t = 1>

    `print` shows the problem as it was understood, like `parabolt check`. Invalid input raises `InputError`.
    """

    __module__ = "parabolt"
    __slots__ = ("_handle", "_has_lines")

    def __init__(self, *, dimension: int, final_time: float | str, **keys: Any) -> None:
        tables = plain({"dimension": dimension, "final_time": final_time, **keys}, "")
        for terms in ("initial", "source", "event"):
            if isinstance(tables.get(terms), dict):
                tables[terms] = [tables[terms]]
        self._has_lines = False
        with self._messages():
            self._handle = _native.Problem.from_toml(tomli_w.dumps(tables, indent=1))

    @classmethod
    def load(cls, path: FilePath) -> Problem:
        """Reads a problem file."""
        return cls._of(_native.Problem.from_file(os.fsdecode(path)))

    @classmethod
    def from_toml(cls, text: str) -> Problem:
        """Reads the text of a problem file."""
        return cls._of(_native.Problem.from_toml(text))

    @classmethod
    def _of(cls, handle: _native.Problem) -> Problem:
        problem = cls.__new__(cls)
        problem._handle, problem._has_lines = handle, True
        return problem

    def save(self, path: FilePath) -> None:
        """Writes a problem file for the command."""
        Path(path).write_text(self.text, encoding="utf-8")

    @property
    def dimension(self) -> int:
        """The number of space dimensions."""
        return self._handle.dimension()

    @property
    def final_time(self) -> float:
        """The end of the time interval, which starts at 0."""
        return self._handle.final_time()

    @property
    def domain(self) -> list[tuple[float, float]]:
        """The ends of each dimension, which may be infinite."""
        return self._handle.domain()

    @property
    def text(self) -> str:
        """The problem file, without what the keywords of `solve` have replaced."""
        return self._handle.text()

    def __repr__(self) -> str:
        return f"<Problem in {self.dimension} dimension{'s' * (self.dimension > 1)} up to t = {self.final_time:g}>"

    def __str__(self) -> str:
        return self._handle.description().rstrip()

    def __reduce__(self) -> tuple[Callable[[str, list[str]], Problem], tuple[str, list[str]]]:
        return _restore, self._identity()

    def _identity(self) -> tuple[str, list[str]]:
        """The text, and the constants that have been replaced in it."""
        replaced = self._handle.replaced_constants().items()
        return self.text, [f"{name}={values if len(values) > 1 else values[0]}" for name, values in replaced]

    @contextmanager
    def _messages(self) -> Iterator[None]:
        """Drops line numbers from errors if the user has never seen the lines."""
        try:
            yield
        except InputError as error:
            if not self._has_lines:
                error.args = (re.sub(r"line \d+, column \d+[,:] ", "", str(error), count=1),)
            raise


def _restore(text: str, assignments: list[str]) -> Problem:
    return Problem._of(_native.Problem.from_toml(text).with_constants(assignments))
