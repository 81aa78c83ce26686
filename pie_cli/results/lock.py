"""One process at a time in a folder.

The system's own lock ends with its process. Where there is none, filelock writes the holder's name into the file, and
takes over one that a killed run left behind.
"""

import logging
import os
import shutil
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

with warnings.catch_warnings(action="ignore"):  # Of kinds of lock that the system lacks
    from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

log = logging.getLogger(__name__)

LOCK = ".pie-lock"
#: Seconds before the user is told, and within which a holder has written its name.
_BRIEF = 1.0


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    marker = FileLock(folder / LOCK)
    with ExitStack() as stack:
        with suppress(OSError):  # A folder that cannot be written to can still be read.
            _acquire(marker, folder)
            stack.callback(_release, marker, folder)
        yield


def share(folder: Path, stand_in: Path) -> None:
    """Let the lock on a folder hold for another that takes its place."""
    with suppress(FileNotFoundError):
        # A name is not believed in a file with a second link.
        (shutil.copy if (folder / LOCK).stat().st_size else os.link)(folder / LOCK, stand_in / LOCK)


def _acquire(marker: BaseFileLock, folder: Path) -> None:
    for tries in count():
        with suppress(Timeout):
            marker.acquire(_BRIEF, 0.01)
            return
        with suppress(FileNotFoundError):
            left = (folder / LOCK).stat()
            if isinstance(marker, SoftFileLock) and not left.st_size and time.time() - left.st_mtime > _BRIEF:
                (folder / LOCK).unlink()
            elif not tries:
                log.info("Waiting for another run that is using %s", folder)


def _release(marker: BaseFileLock, folder: Path) -> None:
    if not isinstance(marker, SoftFileLock):
        with suppress(OSError):  # Who waits for this file notices that it is gone. Windows removes it on release.
            (folder / LOCK).unlink()
    marker.release()
