"""The keywords that `solve` and `scan` share, as the library takes them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from . import _native
from ._errors import InputError
from ._keywords import FilePath, at_most_one, counts, plain, real, word, words
from ._problem import Problem


def load(problem: Problem | FilePath, output: FilePath | None) -> Problem:
    """The problem, or that of a file which the output does not replace."""
    if isinstance(problem, Problem):
        return problem
    if output is not None and all(map(os.path.isfile, [problem, output])) and os.path.samefile(problem, output):
        raise InputError(f"{os.fsdecode(output)}: the output would replace the input; choose another name")
    return Problem.load(problem)


def overrides(arguments: Mapping[str, Any]) -> dict[str, object]:
    """Those of a call's `arguments` that replace a problem's settings and quantities."""
    at_most_one(point=arguments["point"], weight=arguments["weight"], formula=arguments["formula"])
    readers = {
        **dict.fromkeys(["tolerance", "absolute_tolerance"], real),
        **dict.fromkeys(["method", "parameters", "groups", "tree", "formula"], word),
        "point": lambda point, key: ",".join(words(point, key)),
        "weight": words,
        "derivative": counts,
        "time": _reals,
    }
    return {key: None if arguments[key] is None else read(arguments[key], key) for key, read in readers.items()}


def limits(arguments: Mapping[str, Any]) -> _native.Limits:
    """Those of a call's `arguments` that never change its numbers."""
    keys = ["threads", "max_time", "max_case_time", "max_iterations", "max_memory", "checkpoint_every"]
    output = None if arguments["output"] is None else os.fsdecode(arguments["output"])
    return _native.Limits(output=output, **{key: word(arguments.get(key), key) for key in keys})


def assignments(constants: Mapping[str, Any] | None, *, as_series: bool) -> list[str]:
    """The texts of `--set`. A list holds a scan's values if `as_series`, and else one number to a dimension."""
    if not isinstance(constants, Mapping | None):
        raise TypeError(f"set: expected a dict such as {{'strike': 90}}, not {type(constants).__name__}")
    texts = []
    for name, given in plain(constants or {}, "set").items():
        values = given if as_series and isinstance(given, list) else [given]
        items = [f"[{','.join(words(item, name))}]" if isinstance(item, list) else word(item, name) for item in values]
        if not items:
            raise InputError(f"set: `{name}` has no values")
        texts.append(f"{name}={','.join(map(str, items))}")
    return texts


def _reals(value: Any, key: str) -> list[float | None]:
    items = plain(value, key)
    return [real(item, key) for item in (items if isinstance(items, list) else [items])]
