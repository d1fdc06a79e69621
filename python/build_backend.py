"""maturin's build backend, after a check that names each missing system library and how to get it."""

import os
import subprocess
from typing import Any

import maturin
from maturin import (
    build_sdist,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
    get_requires_for_build_wheel,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_editable",
    "prepare_metadata_for_build_wheel",
]

# maturin would warn that it is not the backend.
os.environ["MATURIN_NO_MISSING_BUILD_BACKEND_WARNING"] = "1"


def check_requirements() -> None:
    if subprocess.run(["bash", "scripts/setup.sh", "--check"], check=False).returncode != 0:
        raise SystemExit(1)


def build_wheel(*arguments: Any, **keywords: Any) -> str:
    check_requirements()
    return maturin.build_wheel(*arguments, **keywords)


def build_editable(*arguments: Any, **keywords: Any) -> str:
    check_requirements()
    return maturin.build_editable(*arguments, **keywords)
