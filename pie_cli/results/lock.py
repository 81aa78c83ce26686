"""One process at a time in a folder.

The lock is a file that names its holder. So it works alike on every system and on a shared disk, and one that a killed
run left behind is taken over.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

log = logging.getLogger(__name__)

LOCK = ".pie-lock"
#: Seconds before the user is told.
_BRIEF = 1.0


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    with warnings.catch_warnings(action="ignore"):  # Of other kinds of lock that the system lacks
        from filelock import SoftFileLock, Timeout

    marker = SoftFileLock(folder / LOCK)
    with ExitStack() as stack:
        with suppress(OSError):  # A folder that cannot be written to can still be read.
            try:
                stack.enter_context(marker.acquire(_BRIEF, 0.01))
            except Timeout:
                log.warning(
                    "Waiting for another run that is using %s. If there is none, delete %s in it.", folder, LOCK
                )
                stack.enter_context(marker.acquire())
        yield
