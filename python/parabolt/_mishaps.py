"""What stops a run or a scan, or befalls its saves, as exceptions and warnings."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

from ._errors import ParaboltWarning, ResultFileError

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ._native import _Outcome, _ScanOutcome
    from ._solution import Solution


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `solution` is its last whole iterate, with a true bound, and can be resumed.

    After a scan, `columns` hold its finished rows.
    """

    __module__ = "parabolt"
    solution: Solution
    columns: dict[str, NDArray[Any]]


def report_mishaps(outcome: _Outcome | _ScanOutcome, work: str, stop: str, *, stacklevel: int, **kept: object) -> None:
    """`stop` is the message after Ctrl-C. What is `kept` becomes attributes of the exception, and so is not lost."""
    raised, unsaved = outcome["raised"], outcome["unsaved"]
    if isinstance(unsaved, ResultFileError):
        vars(unsaved).update(kept)
        raise unsaved
    for failure in dict.fromkeys(outcome["failures"]):
        warnings.warn(f"{failure}; the {work} went on", ParaboltWarning, stacklevel=stacklevel + 1)
    if isinstance(raised, KeyboardInterrupt):
        raised = Interrupted(stop)
        vars(raised).update(kept)
    if raised is not None:
        raise raised
