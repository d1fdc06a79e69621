"""Sharing a process: signals, threads, the terminal, other libraries and MPI."""

import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from support import PATIENCE, ROUGH, SINES, script

import parabolt

# Far out of reach, so that only a signal ends the run.
ENDLESS = parabolt.Problem(dimension=6, final_time=0.05, initial={"factor": 1}, solver={"tolerance": 1e-5})


@contextmanager
def signal_when(ready: Callable[[], bool], number: int = signal.SIGINT) -> Iterator[None]:
    """The watcher is a Python thread, so it runs only if the call has released the GIL."""

    def watch() -> None:
        while not (ended.wait(0.005) or ready()):
            pass
        if not ended.is_set():
            os.kill(os.getpid(), number)

    ended, watcher = threading.Event(), threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()


def has_checkpoint() -> bool:
    return os.path.exists("r.h5")


@pytest.mark.filterwarnings("ignore::parabolt.ToleranceWarning")
def test_ctrl_c_keeps_the_last_whole_iterate() -> None:
    with pytest.raises(KeyboardInterrupt) as caught, signal_when(has_checkpoint):
        parabolt.solve(ENDLESS, output="r.h5", checkpoint_every=0, max_time=PATIENCE)
    assert isinstance(caught.value, parabolt.Interrupted)
    kept = caught.value.solution
    assert kept.status == "interrupted" and 0 < kept.iterations < 8
    assert parabolt.open("r.h5").error_bound == kept.error_bound
    undisturbed = parabolt.solve(ENDLESS, max_iterations=kept.iterations + 1)
    assert kept.resume(max_iterations=1).error_bound == undisturbed.error_bound


def test_the_users_own_handler_runs_during_a_call() -> None:
    previous = signal.signal(signal.SIGUSR1, lambda *_: sys.exit(75))
    try:
        with pytest.raises(SystemExit), signal_when(has_checkpoint, signal.SIGUSR1):
            parabolt.solve(ENDLESS, output="r.h5", checkpoint_every=0, max_time=PATIENCE)
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert parabolt.open("r.h5").status == "interrupted"


@pytest.mark.parametrize("viewer", ["terminal", "notebook", "log", "quiet"])
def test_the_bar_shows_where_someone_watches(viewer: str, monkeypatch: pytest.MonkeyPatch) -> None:
    screen = io.StringIO()
    monkeypatch.setattr(screen, "isatty", lambda: viewer in ("terminal", "quiet"))
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("parabolt._progress.DELAY_SECONDS", 0)
    if viewer == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    is_watched = viewer in ("terminal", "notebook")

    def has_seen_enough() -> bool:
        return "iteration" in screen.getvalue() if is_watched else has_checkpoint()

    with pytest.raises(parabolt.Interrupted), signal_when(has_seen_enough):
        parabolt.solve(ENDLESS, quiet=viewer == "quiet", output="r.h5", checkpoint_every=0, max_time=PATIENCE)
    assert bool(screen.getvalue()) == is_watched


def test_threads_may_solve_at_once(sines: parabolt.Solution) -> None:
    with ThreadPoolExecutor(3) as pool:
        solutions = list(pool.map(lambda threads: parabolt.solve(SINES, threads=threads), [1, 2, 3]))
    assert {solution.error_bound for solution in solutions} == {sines.error_bound}


def test_a_run_keeps_its_output_to_itself(sines: parabolt.Solution) -> None:
    refusals: list[str] = []

    def has_tried_to_write() -> bool:
        if not has_checkpoint():
            return False
        for write in (sines.save, lambda path: parabolt.solve(SINES, output=path, force=True)):
            try:
                write("r.h5")
            except parabolt.ResultFileError as error:
                refusals.append(str(error))
        return True

    with pytest.raises(parabolt.Interrupted), signal_when(has_tried_to_write):
        parabolt.solve(ENDLESS, output="r.h5", checkpoint_every=0, max_time=PATIENCE)
    assert ["another run" in refusal for refusal in refusals] == [True, True]
    assert parabolt.open("r.h5").problem.dimension == 6


def test_the_process_is_left_as_it_was() -> None:
    script("""
        import ctypes, multiprocessing, os, signal

        def state():
            libc, action = ctypes.CDLL(None), ctypes.create_string_buffer(256)
            handlers = [libc.sigaction(number, None, action) or action.raw[:8] for number in range(1, 32)]
            return handlers, signal.pthread_sigmask(signal.SIG_BLOCK, [])

        def bound(path):
            solution = parabolt.solve(path)
            solution.save(f"{os.getpid()}.h5")
            return solution.integrate().error_bound

        before = state()
        import parabolt
        blas = ctypes.CDLL(parabolt._native.__file__)
        is_openblas = hasattr(blas, "openblas_set_num_threads")
        if is_openblas:
            blas.openblas_set_num_threads(2)
            threads = blas.openblas_get_num_threads()
        in_parent = bound("sines.toml")
        assert state() == before
        assert not is_openblas or blas.openblas_get_num_threads() == threads
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply(bound, ["sines.toml"]) == in_parent
    """)


def test_a_tight_limit_on_address_space_is_an_error() -> None:
    script("""
        import os, resource
        resource.setrlimit(resource.RLIMIT_AS, (200 << 20, 200 << 20))
        before = dict(os.environ)
        import parabolt
        assert os.environ == before
        try:
            parabolt.solve("sines.toml")
        except parabolt.SolverError as error:
            assert "ulimit -v" in str(error)
    """)


NEIGHBOURS = """
        import h5py, numpy as np
        from mpi4py import MPI
        assert np.allclose(np.linalg.inv(2 * np.eye(200)) @ np.ones(200), 0.5)
"""
OURS = """
        import parabolt
        solution = parabolt.solve("rough.toml")
"""
TOGETHER = """
        assert (MPI.COMM_WORLD.allreduce(1), MPI.COMM_WORLD.rank) == (parabolt.ranks(), parabolt.rank())
        solution.save("r.h5")
        with h5py.File("r.h5") as file:
            assert file.attrs["version"] >= 2
            again = parabolt.open("r.h5").verify()
        np.save(f"{parabolt.rank()}.npy", [again.error_bound, again.evaluate(0.3), again.integrate().value])
"""


@pytest.mark.parametrize("ranks", [0, 2])
@pytest.mark.parametrize("start", [NEIGHBOURS + OURS, OURS + NEIGHBOURS], ids=["last", "first"])
def test_it_lives_beside_h5py_and_mpi4py(start: str, ranks: int) -> None:
    script(start + TOGETHER, ranks)
    alone = parabolt.solve(ROUGH)
    for rank in range(max(ranks, 1)):
        assert np.load(f"{rank}.npy").tolist() == [alone.error_bound, alone.evaluate(0.3), alone.integrate().value]


def test_ranks_that_are_out_of_step_do_not_hang() -> None:
    text = """
        import parabolt
        try:
            parabolt.solve("sines.toml", tolerance=0.1 + parabolt.rank())
        except parabolt.InputError as error:
            print(error, flush=True)
        solution = parabolt.solve("sines.toml", tolerance=0.1)
        assert parabolt.rank() == 0, "only this rank fails"
        solution.integrate()
    """
    done = script(text, ranks=2, status=None)
    assert done.stdout.count("need the same calls") == 2
    assert done.returncode != 0 and "only this rank fails" in done.stderr


@pytest.mark.parametrize("start", ["pass", "from mpi4py import MPI", "parabolt.solve('sines.toml', tolerance=0.1)"])
@pytest.mark.parametrize(
    ("leave", "message"), [("sys.exit()", "rank 1 has left the script"), ("1 / 0", "ZeroDivisionError")]
)
def test_a_rank_that_leaves_ends_the_job(start: str, leave: str, message: str) -> None:
    text = f"""
        import os, sys, time, parabolt
        {start}
        if os.environ.get("OMPI_COMM_WORLD_RANK", os.environ.get("PMI_RANK")) == "1":
            {leave}
        time.sleep(0.5)
        parabolt.solve("sines.toml")
    """
    done = script(text, ranks=2, status=None)
    assert done.returncode != 0 and message in done.stderr


@pytest.mark.parametrize("end", ["pass", "MPI.Finalize()"])
def test_ranks_may_leave_after_their_last_call(end: str) -> None:
    text = f"""
        import subprocess, sys, parabolt
        from mpi4py import MPI
        solution = parabolt.solve("sines.toml", tolerance=0.1)
        if parabolt.rank() > 0:
            sys.exit()
        subprocess.run([sys.executable, "-c", "import parabolt"], check=True)
        {end}
        print(solution.status)
    """
    assert script(text, ranks=3).stdout == "converged\n"


def test_a_thread_level_that_is_too_low_is_refused() -> None:
    text = """
        import mpi4py
        mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
        import parabolt
        try:
            print(parabolt.solve("sines.toml", tolerance=0.1).status, flush=True)
        except parabolt.SolverError as error:
            print(error, flush=True)
    """
    assert script(text, ranks=2).stdout.count("thread level `funneled`") == 2
    assert script(text).stdout == "converged\n"
