"""Work in a child process, so that a time limit or Ctrl-C can end it in the middle of a solver's compiled code.

The child is forked, so it starts with all that is imported and with values that do not pickle, such as a spec.
`multiprocessing` will not do: it allows no children to the daemon processes that Dask works in.
"""

import os
import pickle
import selectors
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection, Pipe
from typing import Generic, NoReturn, TypeVar

from pie_cli.errors import PieError

T = TypeVar("T")

#: Seconds between looks at a job that has said nothing.
_PATIENCE = 0.1


class Died(PieError):
    """A child process ended without an answer."""


class Overdue(TimeoutError):
    def __init__(self, interim: list) -> None:
        super().__init__()
        #: The last value that the work gave to `publish`, if any.
        self.interim = interim


_listener: ContextVar[Callable[[object], None]] = ContextVar("listener", default=lambda _: None)


def publish(value: object) -> None:
    """From `isolated` work: what stands in for its value if the time runs out."""
    _listener.get()(value)


class Job(Generic[T]):
    """A function that runs in a child process, which never outlives its parent."""

    def __init__(self, work: Callable[[], T]) -> None:
        parent = os.getpid()
        self.pipe, answer = Pipe(duplex=False)
        #: The last value that it gave to `publish`, if any.
        self.interim: list[T] = []
        self._answer: list[tuple[T, Exception | None]] = []
        self._status: int | None = None
        self._pid = os.fork()
        if self._pid == 0:
            _serve(work, answer, parent)
        answer.close()

    def has_ended(self) -> bool:
        if self._status is None:
            self._reap(os.WNOHANG)
        return self._status is not None

    def result(self) -> T:
        """The function's value, or its exception raised again. For a job that `ready` has returned."""
        while not self._answer:
            self.listen()
        value, error = self._answer[0]
        if error is not None:
            raise error
        return value

    def listen(self) -> bool:
        """Take one message, and say whether it was the last."""
        try:
            # A sibling that another thread forked may hold the pipe open, so a dead child gives no end of file.
            os.set_blocking(self.pipe.fileno(), not self.has_ended())
            is_last, value, error = pickle.loads(self.pipe.recv_bytes())
        except (EOFError, OSError):
            if self._status is None:
                self._reap(0)
            raise Died(f"the process that did the work {_fate(self._status or 0)}") from None
        if is_last:
            self._answer = [(value, error)]
        else:
            self.interim = [value]
        return bool(is_last)

    def close(self) -> None:
        if self._status is None:
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)
            self._reap(0)
        self.pipe.close()

    def _reap(self, options: int) -> None:
        try:
            pid, status = os.waitpid(self._pid, options)
        except ChildProcessError:  # The host program collects its children itself.
            pid, status = self._pid, 0
        if pid:
            self._status = os.waitstatus_to_exitcode(status)


def can_fork() -> bool:
    return hasattr(os, "fork")


def ready(jobs: Collection[Job[T]], seconds: float = float("inf")) -> list[Job[T]]:
    """Wait for jobs that have an answer or have died. None, if the time runs out first."""
    end = time.monotonic() + seconds
    with selectors.DefaultSelector() as selector:
        for job in jobs:
            selector.register(job.pipe, selectors.EVENT_READ, job)
        while True:
            events = selector.select(min(_PATIENCE, end - time.monotonic()))
            found = [key.data for key, _ in events] or [job for job in jobs if job.has_ended()]
            if found or time.monotonic() >= end:
                return found


def isolated(work: Callable[[], T], seconds: float = float("inf"), meanwhile: Callable[[], object] = tuple) -> T:
    """Run `work` in a child, and `meanwhile` here. Raises `Overdue` after `seconds`."""
    if not can_fork():
        return _in_thread(work, seconds)
    end = time.monotonic() + seconds
    job = Job(work)
    try:
        if seconds > 5:  # It cannot be broken off, so it must not overrun a short limit.
            meanwhile()
        while ready([job], end - time.monotonic()):
            if job.listen():
                return job.result()
        raise Overdue(job.interim)
    finally:
        job.close()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and polite kills for a few short steps that belong together."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(work: Callable[[], object], answer: Connection, parent: int) -> NoReturn:
    """The child's whole life. It never returns into its parent's code, nor runs its parent's exit handlers."""
    status = 1
    try:
        # Ctrl-C reaches the whole process group; the parent alone decides what follows.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        _die_with(parent)
        # What a solver prints must not get among the results.
        with suppress(OSError):
            os.dup2(2, 1)
        _listener.set(lambda value: answer.send_bytes(pickle.dumps((False, value, None))))
        answer.send_bytes(_outcome(work))
        status = 0
    finally:
        os._exit(status)


def _outcome(work: Callable[[], object]) -> bytes:
    try:
        return pickle.dumps((True, work(), None))
    except Exception as error:
        where = f"In the child process:\n{traceback.format_exc()}"
        portable: Exception = error
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:
            portable = RuntimeError(f"{type(error).__name__}: {error}")
        if not isinstance(error, PieError):
            portable.add_note(where)
        return pickle.dumps((True, None, portable))


def _die_with(parent: int) -> None:
    """Even if the parent is killed outright, with no chance to tidy up."""
    if not _kernel_watches_parent():
        threading.Thread(target=_watch, args=(parent,), daemon=True).start()
    if os.getppid() != parent:
        os._exit(1)


def _kernel_watches_parent() -> bool:
    import ctypes

    set_parent_death_signal = 1
    return sys.platform == "linux" and ctypes.CDLL(None).prctl(set_parent_death_signal, int(signal.SIGKILL)) == 0


def _watch(parent: int) -> NoReturn:
    while os.getppid() == parent:
        time.sleep(_PATIENCE)
    os._exit(1)


def _fate(status: int) -> str:
    if status == -signal.SIGKILL:
        return "was killed, perhaps for lack of memory"
    return f"died of signal {-status} ({signal.strsignal(-status)})" if status < 0 else "ended without an answer"


def _in_thread(work: Callable[[], T], seconds: float) -> T:
    """Without fork, work that runs out of time is left behind, and ends with the program."""
    from concurrent.futures import Future

    future: Future[T] = Future()
    published: list[object] = []

    def run() -> None:
        _listener.set(published.append)
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    thread, end = threading.Thread(target=run, daemon=True), time.monotonic() + seconds
    thread.start()
    while thread.is_alive() and time.monotonic() < end:
        thread.join(_PATIENCE)
    if not future.done():
        raise Overdue(published[-1:])
    return future.result()
