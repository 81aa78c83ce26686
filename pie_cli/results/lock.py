"""One process at a time in a folder."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

log = logging.getLogger(__name__)


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself: it leaves no file, needs no right to write, and ends with its process."""
    if sys.platform == "win32":
        yield
        return
    while True:
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            _acquire(handle, folder)
            # While this process waited, another folder may have taken the path.
            if os.path.samestat(os.fstat(handle), folder.stat()):
                yield
                return
        finally:
            os.close(handle)


def _acquire(handle: int, folder: Path) -> None:
    import fcntl

    # Some network file systems have no locks, and a run there is still worth having.
    with suppress(OSError):
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            log.info("Waiting for another run that is using %s", folder)
            fcntl.flock(handle, fcntl.LOCK_EX)
