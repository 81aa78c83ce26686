"""A long search says how far it has come, and keeps a checked result ready for its time limit."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain

import numpy as np

from pie_cli.errors import NoCertificate
from pie_cli.synthesis.result import Result
from pie_cli.synthesis.task import Proposal

log = logging.getLogger(__name__)

#: A search says nothing of its progress for this many seconds.
_QUIET_SECONDS = 2.0
#: No result is checked during this first share of the time limit, since most searches end within it.
_UNCHECKED_SHARE = 0.05
#: A result is checked only if its γ is below this share of the last one's.
_WORTH_CHECKING = 0.99
#: After a check, the search goes on for this many times as long as the check took before the next, but for no more than
#: the next share of the time that is left.
_PAUSE_PER_CHECK, _PAUSE_OF_TIME_LEFT = 4, 0.3


class Interim:
    """Reports a search's progress, and publishes its best checked result from time to time."""

    def __init__(self, time_limit: float, publish: Callable[[Result], None] | None) -> None:
        self._start = time.monotonic()
        self._end = self._start + time_limit
        self._publish = publish
        self._next_check = self._start + _UNCHECKED_SHARE * time_limit
        self._published_gamma = np.inf

    def publish(self, result: Result) -> None:
        """Keep this checked result ready for the time limit."""
        if self._publish is not None:
            self._publish(result)

    def offer(
        self, best: float, accept: Callable[[Iterator[Proposal]], Result], gamma: float, proposals: Iterator[Proposal]
    ) -> None:
        """Take note of the search's least γ so far, which comes with the `proposals` that would deliver it.

        A γ for which the search can propose no certificate is not shown. `accept` puts proposals through all checks.
        """
        now = time.monotonic()
        is_shown = now > self._start + _QUIET_SECONDS
        is_checked = (
            self._publish is not None and now >= self._next_check and gamma < _WORTH_CHECKING * self._published_gamma
        )
        with suppress(NoCertificate, np.linalg.LinAlgError):
            if not (is_shown or is_checked) or (first := next(proposals, None)) is None:
                return
            if is_shown:
                log.info("Still searching. So far γ is %.6g before back-off, %.3g times the best", gamma, gamma / best)
            if is_checked:
                self.publish(accept(chain([first], proposals)))
                self._published_gamma = gamma
        if is_checked:
            after = time.monotonic()
            self._next_check = after + min(_PAUSE_PER_CHECK * (after - now), _PAUSE_OF_TIME_LEFT * (self._end - after))
