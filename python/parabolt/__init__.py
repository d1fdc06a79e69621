"""Linear parabolic PDEs in high dimension, solved with a guaranteed error bound.

>>> import math, parabolt
>>> problem = parabolt.Problem(dimension=8, final_time=0.01, initial=[{"factor": "sin(pi*x)"}])
>>> solution = parabolt.solve(problem, point=0.5, tolerance=1e-2)
>>> abs(solution.value - math.exp(-0.08 * math.pi**2)) <= solution.value_error_bound
True

Under `mpirun`, all ranks work on one problem and must make the same calls.
"""

# NumPy is imported only where it is used, so that the `parabolt` command starts without it.
from ._loading import bundled_mpi as _bundled_mpi
from ._loading import system_libraries as _system_libraries

with _system_libraries():
    from ._native import VERSION as __version__
    from ._native import use_bundled_mpi as _use_bundled_mpi

    if _folder := _bundled_mpi():
        _use_bundled_mpi(_folder)

from ._answers import Integral, Moments, Quantity, Section
from ._errors import (
    AccuracyWarning,
    Error,
    InputError,
    ParaboltWarning,
    ResultFileError,
    SolverError,
    ToleranceWarning,
    VerificationError,
)
from ._mishaps import Interrupted
from ._problem import Problem
from ._ranks import rank, ranks
from ._scan import scan
from ._solution import Solution
from ._solution import open as open  # Not in __all__, where `import *` would hide the built-in.
from ._solve import solve

__all__ = [
    "AccuracyWarning",
    "Error",
    "InputError",
    "Integral",
    "Interrupted",
    "Moments",
    "ParaboltWarning",
    "Problem",
    "Quantity",
    "ResultFileError",
    "Section",
    "Solution",
    "SolverError",
    "ToleranceWarning",
    "VerificationError",
    "__version__",
    "rank",
    "ranks",
    "scan",
    "solve",
]
