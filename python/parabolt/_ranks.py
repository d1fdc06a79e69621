"""Running under `mpirun`, where a rank that is out of step would leave the others waiting."""

from __future__ import annotations

import atexit
import hashlib
import os
import sys
from contextlib import suppress
from functools import cache

from . import _native
from ._errors import InputError


def rank() -> int:
    """This process's number among the MPI ranks, from 0. Starts MPI if need be."""
    return _job()[0]


def ranks() -> int:
    """The number of MPI ranks, which is 1 without a launcher. Starts MPI if need be."""
    return _job()[1]


@cache
def _job() -> tuple[int, int]:
    number, count = _native.ranks()
    if count > 1:
        atexit.register(_end_job_after_exception)
    return number, count


def _end_job_after_exception() -> None:
    """MPI_Finalize would wait for the other ranks for ever. A launcher ends a job whose rank leaves without it."""
    traceback = getattr(sys, "last_traceback", None)
    if traceback is not None and traceback.tb_frame.f_back is None:
        for stream in (sys.stdout, sys.stderr):
            with suppress(AttributeError, OSError, ValueError):
                stream.flush()
        os._exit(1)


def require_same(call: str, *arguments: object) -> None:
    """Refuses, on all ranks, a call that not all make with the same arguments."""
    if ranks() == 1:
        return
    digest = hashlib.sha256(call.encode())
    for argument in arguments:
        digest.update(argument if isinstance(argument, memoryview) else repr(argument).encode())
    if not _native.agree_on(digest.digest()):
        raise InputError(
            f"all ranks work on one problem and need the same calls, but `{call}` on rank {rank()} differs "
            "from the call on another"
        )
