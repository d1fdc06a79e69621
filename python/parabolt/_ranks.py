"""Running under `mpirun`, where a rank that is out of step would leave the others waiting."""

from __future__ import annotations

import atexit
import hashlib
import os
import sys
from contextlib import suppress
from functools import cache

from . import _native
from ._errors import InputError, SolverError

# A forked child is no rank.
_IMPORTER = os.getpid()


def rank() -> int:
    """This process's number among the MPI ranks, from 0. Starts MPI if need be."""
    return _job()[0]


def ranks() -> int:
    """The number of MPI ranks, which is 1 without a launcher. Starts MPI if need be."""
    return _job()[1]


@cache
def _job() -> tuple[int, int]:
    return _native.ranks()


@atexit.register
def _leave() -> None:
    """Ends the job after an uncaught exception. After any other exit, the other ranks' next call raises an error."""
    if os.getpid() != _IMPORTER:
        return
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    traceback = getattr(sys, "last_traceback", None)
    _native.leave(traceback is not None and traceback.tb_frame.f_back is None)


def require_same(call: str, *arguments: object) -> None:
    """Refuses, on all ranks, a call that not all make with the same arguments."""
    if ranks() == 1:
        return
    digest = hashlib.sha256(call.encode())
    for argument in arguments:
        digest.update(argument if isinstance(argument, memoryview) else repr(argument).encode())
    is_same, absent = _native.roll_call(digest.digest())
    if absent is not None:
        raise SolverError(f"rank {absent} has left the script, and `{call}` needs all ranks")
    if not is_same:
        raise InputError(
            f"all ranks work on one problem and need the same calls, but `{call}` on rank {rank()} differs "
            "from the call on another"
        )
