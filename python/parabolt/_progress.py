"""The progress bar, in terminals and notebooks."""

from __future__ import annotations

import shutil
import sys
import time
from typing import Any

from ._ranks import rank

# Shorter runs show no bar, and do not pay for importing it.
DELAY_SECONDS = 0.5
REFRESH_SECONDS = 0.2
FORMAT = "{elapsed} |{bar:12}| {desc}"


class Progress:
    """A bar that appears once a run has lasted a moment, and vanishes at its end."""

    def __init__(self, quiet: bool) -> None:
        has_viewer = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", lambda: False)()
        self._is_wanted = has_viewer and not quiet and rank() == 0
        self._due = time.monotonic() + DELAY_SECONDS
        self._bar: Any = None

    def show(self, share: float, line: str) -> None:
        """Shows the share of the way that is done."""
        if not self._is_wanted or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + REFRESH_SECONDS
        if self._bar is None:
            from tqdm import tqdm

            # Left to itself, tqdm shows nothing on a terminal that states no size.
            columns, rows = shutil.get_terminal_size()
            self._bar = tqdm(
                total=1.0, desc=line, leave=False, bar_format=FORMAT, ncols=columns or 80, nrows=rows or 24
            )
        self._bar.n = share if share > 0 else 0.0
        self._bar.set_description_str(line)

    def close(self) -> None:
        """Takes the bar away."""
        if self._bar is not None:
            self._bar.close()
