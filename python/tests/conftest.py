from pathlib import Path

import pytest
from support import SINES

import parabolt


@pytest.fixture(autouse=True)
def own_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def sines() -> parabolt.Solution:
    return parabolt.solve(SINES, tolerance=1e-3)
