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
#: After this share of the time limit, a better γ is checked at once. Before, its check waits for the end of its stage,
#: since the next few candidates are quick and are likely to be better still.
_URGENT_SHARE = 0.58
#: So is a γ below this share of the last one that was checked, since too much would be lost with it.
_FAR_BETTER = 0.25
#: A result is checked only if its γ is below this share of the last one's.
_WORTH_CHECKING = 0.99


class Interim:
    """Reports a search's progress, and publishes its best checked result from time to time."""

    def __init__(self, time_limit: float, publish: Callable[[Result], None] | None) -> None:
        self._start, self._time_limit = time.monotonic(), time_limit
        self._publish = publish
        self._checked_gamma = np.inf
        #: The least γ that was offered and is not yet checked, with what would give its result.
        self._waiting: tuple[float, Callable[[], Result]] | None = None

    def publish(self, result: Result) -> None:
        """Keep this checked result ready for the time limit."""
        self._waiting = None
        if self._publish is not None:
            self._publish(result)

    def offer(
        self, best: float, accept: Callable[[Iterator[Proposal]], Result], gamma: float, proposals: Iterator[Proposal]
    ) -> None:
        """Take note of the search's least γ so far, which comes with the `proposals` that would deliver it.

        A γ for which the search can propose no certificate is not shown. `accept` puts proposals through all checks.
        """
        if self._seconds > _QUIET_SECONDS:
            first = None
            with suppress(NoCertificate, np.linalg.LinAlgError):
                first = next(proposals, None)
            if first is None:
                return
            log.info("Still searching. So far γ is %.6g before back-off, %.3g times the best", gamma, gamma / best)
            proposals = chain([first], proposals)
        self._waiting = gamma, lambda: accept(proposals)
        if gamma < _FAR_BETTER * self._checked_gamma or self._seconds > _URGENT_SHARE * self._time_limit:
            self.check_waiting()

    def check_waiting(self) -> None:
        """Check and publish the best γ that was offered, if that is worth its time. It is called between stages."""
        if self._waiting is None or self._publish is None or self._seconds < _UNCHECKED_SHARE * self._time_limit:
            return
        (gamma, result), self._waiting = self._waiting, None
        if gamma < _WORTH_CHECKING * self._checked_gamma:
            with suppress(NoCertificate, np.linalg.LinAlgError):
                self.publish(result())
                self._checked_gamma = gamma

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self._start
