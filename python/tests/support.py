"""Problems with known answers, and running other processes."""

import math
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import parabolt

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
# After this many seconds a process counts as hung.
PATIENCE = 300
# Lets any user start any number of ranks, which talk within this machine.
MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl_tcp_if_include": "lo",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}

# The solution is decay(t) times the initial value.
SINES = parabolt.Problem(dimension=3, final_time=0.05, initial={"factor": ["sin(pi*x)", "sin(2*pi*x)", "sin(pi*x)"]})
# It takes many iterations, in several groups.
ROUGH = parabolt.Problem(
    dimension=2, final_time=0.05, initial={"factor": 1}, solver={"tolerance": 2e-2, "groups": "band"}
)


def decay(time: float) -> float:
    return math.exp(-6 * math.pi**2 * time)


def python(*arguments: object, ranks: int = 0, status: int | None = 0) -> subprocess.CompletedProcess[str]:
    """Runs the interpreter, under mpirun if there are `ranks`, and checks its exit status."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, *map(str, arguments)]
    environment = os.environ | MPI_SETTINGS
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=PATIENCE, check=False)
    assert status in (None, done.returncode), done.stdout + done.stderr
    return done


def script(text: str, ranks: int = 0, status: int | None = 0) -> subprocess.CompletedProcess[str]:
    """Runs a script in a fresh process, beside `sines.toml` and `rough.toml`."""
    SINES.save("sines.toml")
    ROUGH.save("rough.toml")
    Path("script.py").write_text(textwrap.dedent(text), encoding="utf-8")
    return python("script.py", ranks=ranks, status=status)


def command(arguments: str, status: int = 0) -> subprocess.CompletedProcess[str]:
    return python("-m", "parabolt", *arguments.split(), status=status)
