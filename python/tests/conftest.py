import signal
from pathlib import Path

import pytest
from support import SINES

import parabolt


def pytest_configure() -> None:
    # A background job starts with Ctrl-C ignored, and Python then installs no handler.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def fresh_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def sines() -> parabolt.Solution:
    return parabolt.solve(SINES, tolerance=1e-3)
