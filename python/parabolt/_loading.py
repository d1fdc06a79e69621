"""Loading the extension and the system's libraries behind it."""

import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager

# As they are loaded, OpenBLAS reserves address space for every core, retrying for ever if it is refused, and mimalloc
# takes what it can get. Only these variables stop them.
FRUGAL = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MIMALLOC_ARENA_RESERVE": "32MiB"}


def bundled_mpi() -> str | None:
    """The folder of Open MPI's plugins and help files, which only a wheel from scripts/wheel.sh has."""
    folder = os.path.join(os.path.dirname(os.path.abspath(__file__)), "openmpi")
    return folder if os.path.isdir(folder) else None


@contextmanager
def system_libraries() -> Iterator[None]:
    """Makes them frugal under `ulimit -v` or `-d`, and says what to do if one is missing."""
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    settings = FRUGAL if any(limit != resource.RLIM_INFINITY for limit in limits) else {}
    previous = {name: os.environ[name] for name in settings if name in os.environ}
    os.environ.update(settings)
    try:
        yield
    except ImportError as error:
        if "cannot open shared object" not in str(error):
            raise
        raise ImportError(
            f"Parabolt needs the MPI, HDF5 and BLAS libraries that it was built with: {error}. Load the same "
            "modules, or on Debian and Ubuntu run: apt install openmpi-bin libhdf5-dev libopenblas-dev"
        ) from None
    finally:
        for name in settings:
            del os.environ[name]
        os.environ.update(previous)
