"""Exceptions and warnings."""

from typing import Any


class Error(Exception):
    """The base of Parabolt's errors, which have the command's messages."""

    __module__ = "parabolt"


class InputError(Error, ValueError):
    """A problem, a keyword or a question is invalid."""

    __module__ = "parabolt"


class ResultFileError(Error, OSError):
    """A result file cannot be read or written. If a run has ended and its `output` fails, `solution` holds it.

    After a scan, `columns` do.
    """

    __module__ = "parabolt"
    solution: Any = None
    columns: Any = None


class SolverError(Error, RuntimeError):
    """MPI or the threads could not start, a rank has left, or a computation failed."""

    __module__ = "parabolt"


class VerificationError(Error):
    """A solution's stored bound is smaller than the one computed anew."""

    __module__ = "parabolt"


class ParaboltWarning(UserWarning):
    """The base of Parabolt's warnings."""

    __module__ = "parabolt"


class ToleranceWarning(ParaboltWarning):
    """A run ended before its tolerance was met. The bounds of its solution are true all the same."""

    __module__ = "parabolt"


class AccuracyWarning(ParaboltWarning):
    """Point values are smaller than the error bound, or that bound is an estimate."""

    __module__ = "parabolt"
