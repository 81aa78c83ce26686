"""Progress bars."""

import logging

from tqdm import tqdm

log = logging.getLogger(__name__)
#: A bar appears after this many seconds.
_DELAY = 0.3
#: From this total on, or with none, counts are shown with a prefix such as k or M.
_LARGE_TOTAL = 10**4


def progress(what: str, total: int | None, unit: str = " rows") -> tqdm:
    """A progress bar that shows only on a terminal, and only once the work has taken a moment."""
    tqdm.monitor_interval = 0  # This stops tqdm from starting a thread, since a synthesis may fork afterwards.
    hidden = None if log.isEnabledFor(logging.INFO) else True
    is_large = not total or total >= _LARGE_TOTAL
    return tqdm(desc=what, total=total, unit=unit, unit_scale=is_large, delay=_DELAY, leave=False, disable=hidden)
