"""Worker processes, which a time limit or Ctrl-C can end in the middle of a solver's compiled code.

Pebble keeps the pool. On Linux its workers are forked, and start with every module that is already imported. Elsewhere
loky starts them. It does not run the user's script again, so the script needs no `__main__` guard.
"""

import gc
import logging
import multiprocessing
import os
import pickle
import secrets
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from itertools import count, islice
from pathlib import Path
from typing import Any, Generic, TypeVar

from pie_cli.errors import PieError

T = TypeVar("T")
K = TypeVar("K")

#: The seconds between polls of the workers. On Windows, Ctrl-C takes effect only between polls.
_PATIENCE = 0.02

#: In a worker, the file to which `publish` writes for the current job.
_interim: Path | None = None
#: The exit status of a process that SIGKILL ended. Windows has no name for that signal.
_KILLED = -9


class Died(PieError):
    """A worker ended without an answer."""


class Overdue(TimeoutError):
    """A job ran past its time limit."""

    def __init__(self, interim: list) -> None:
        super().__init__()
        #: A list that holds the last value that the job gave to `publish`, or is empty if there was none.
        self.interim = interim


class _SteadyClock:
    """A stand-in for the module `time`, whose `time()` does not jump when the system's clock is set."""

    def time(self) -> float:
        return time.monotonic()

    def __getattr__(self, name: str) -> Any:
        return getattr(time, name)


def publish(value: object) -> None:
    """Save an interim value from inside a job. If the job's time runs out, `Overdue` carries the last such value."""
    if _interim is not None:
        with suppress(OSError):
            _interim.parent.mkdir(0o700, exist_ok=True)
            (draft := _interim.with_suffix(".draft")).write_bytes(pickle.dumps(value))
            draft.replace(_interim)


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def forks() -> bool:
    """Whether workers are started by forking. macOS can fork too, but its BLAS may not survive that."""
    return sys.platform == "linux" and hasattr(os, "fork")


@dataclass(frozen=True, eq=False)
class Job(Generic[T]):
    """A function that was submitted to a worker. `interim` is the file that holds what it has published."""

    future: Future[T]
    interim: Path

    def result(self) -> T:
        """Wait for the function, and return its value or raise its exception.

        Raises `Overdue` if its time ran out, and `Died` if its process ended without an answer.
        """
        from pebble import ProcessExpired

        while not self.future.done():
            wait([self.future], _PATIENCE)
        try:
            return self.future.result()
        except TimeoutError:
            raise Overdue([pickle.loads(self.interim.read_bytes())] if self.interim.exists() else []) from None
        except ProcessExpired as error:
            raise Died(f"the process that did the work {_fate(error.exitcode)}") from None
        except BrokenExecutor as error:
            raise Died(f"no process could do the work ({error.__cause__ or error})") from None
        finally:
            self.interim.unlink(missing_ok=True)


class Workers:
    """A pool of worker processes, as made by `started`. The functions that it runs, and their values, must pickle."""

    def __init__(self, pool: Any, size: int, folder: Path) -> None:
        self._pool = pool
        self._size = size
        self._paths = (folder / str(number) for number in count())

    def submit(self, work: Callable[[], T], seconds: float | None = None) -> Job[T]:
        interim = next(self._paths)
        return Job(self._pool.schedule(_run, (work, interim), timeout=seconds), interim)

    def each(self, jobs: Iterable[tuple[K, Callable[[], T], float | None]]) -> Iterator[tuple[K, Job[T]]]:
        """Run jobs given as (key, function, time limit in seconds), and yield (key, job) as each finishes.

        `jobs` is read lazily: at most two for each worker are submitted at a time.
        """
        waiting, running = iter(jobs), dict[Future, tuple[K, Job[T]]]()
        while True:
            for key, work, seconds in islice(waiting, 2 * self._size - len(running)):
                job = self.submit(work, seconds)
                running[job.future] = key, job
            if not running:
                return
            yield from map(running.pop, wait(running, _PATIENCE, FIRST_COMPLETED).done)


@contextmanager
def started(size: int, imports: Sequence[str] = (), level: int = logging.NOTSET) -> Iterator[Workers]:
    """Start `size` workers, none of which outlives the `with` block or this process.

    Each starts with the modules in `imports` loaded. Unless logging is verbose, they log nothing below `level`.
    """
    import pebble

    pebble.CONSTS.sleep_unit = min(pebble.CONSTS.sleep_unit, _PATIENCE)
    # Pebble reads its time limits off the wall clock, so setting that clock forward would end every job.
    vars(import_module("pebble.pool.process"))["time"] = _SteadyClock()
    context: Any = multiprocessing.get_context("fork") if forks() else import_module("loky.backend").get_context("loky")
    for name in imports if forks() else ():
        import_module(name)
    own = logging.getLogger("pie_cli").getEffectiveLevel()
    # A worker that is not forked watches `lifeline`. The pipe closes when this process ends, however it ends.
    lifeline, held = context.Pipe(duplex=False)
    settle_arguments = (
        os.getpid(),
        None if forks() else lifeline,
        own if own <= logging.DEBUG else max(own, level),
        imports,
    )
    pool = pebble.ProcessPool(size, initializer=_settle, initargs=settle_arguments, context=context)
    folder = Path(tempfile.gettempdir(), f"pie-{secrets.token_hex(16)}")
    # Dask's workers are daemons, and multiprocessing forbids a daemon to have children, which might be left behind.
    current = multiprocessing.current_process()
    was_daemon, current.daemon = current.daemon, False
    try:
        yield Workers(pool, size, folder)
    finally:
        with uninterrupted():
            pool.stop()
            pool.join()
            lifeline.close()
            held.close()
            current.daemon = was_daemon
            shutil.rmtree(folder, ignore_errors=True)


def isolated(work: Callable[[], T], seconds: float | None = None, meanwhile: Callable[[], object] = tuple) -> T:
    """The value of `work`, run in a worker for at most `seconds`. This process calls `meanwhile` before it waits."""
    with started(1) as workers:
        job = workers.submit(work, seconds)
        meanwhile()
        return job.result()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Postpone Ctrl-C, SIGTERM and SIGHUP to the end of the block, for a few short steps that belong together."""
    names = ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    heard: list[int] = []
    numbers = [
        number for name in names if (number := getattr(signal, name, 0)) and signal.getsignal(number) is not None
    ]
    before = {number: signal.signal(number, lambda number, _: heard.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for number in heard[:1]:
            signal.raise_signal(number)


def _run(work: Callable[[], T], interim: Path) -> T:
    global _interim
    _interim = interim
    return work()


def _settle(parent: int, lifeline: Any, level: int, imports: Sequence[str]) -> None:
    """Set up a new worker, so that it ends with its parent even if the parent is killed with no chance to tidy up."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # A handler would wait for the solver.
    if lifeline is None:
        import ctypes

        gc.freeze()  # A full collection would copy every page that is shared with the parent.
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, int(signal.SIGKILL))
        if os.getppid() != parent:
            os._exit(1)
    else:
        threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
        logging.getLogger("pie_cli").addHandler(logging.StreamHandler())
        for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
            os.environ[name] = "1"
        # Otherwise they would be imported while the first job is read, which makes the other workers wait.
        for name in imports:
            import_module(name)
    logging.getLogger("pie_cli").setLevel(level)
    with suppress(OSError):  # What a solver prints must not get among the results.
        os.dup2(2, 1)


def _end_with(lifeline: Any) -> None:
    """End this process as soon as the parent's end of the pipe closes."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)


def _fate(status: int) -> str:
    """How a process with this exit status ended, in words."""
    if status == _KILLED:
        return "was killed, perhaps for lack of memory"
    return f"died of signal {-status} ({signal.strsignal(-status)})" if status < 0 else "ended without an answer"
