"""A long search says how far it has come, and keeps a checked result ready for its time limit."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from pie_cli.errors import NoCertificate
from pie_cli.synthesis.result import Result
from pie_cli.synthesis.task import Certificate

log = logging.getLogger(__name__)

#: Seconds before the first word, and the share of the time limit before the first result.
_QUIET, _UNCHECKED = 2.0, 0.02


class Interim:
    def __init__(self, limit: float, publish: Callable[[Result], None] | None) -> None:
        self._start, self._publish = time.monotonic(), publish
        self._due, self._gamma = self._start + _UNCHECKED * limit, np.inf

    def offer(
        self,
        best: float,
        accept: Callable[[Iterator[Certificate]], Result],
        gamma: float,
        certificates: Iterator[Certificate],
    ) -> None:
        """For the least γ so far. The checks get about half of the time at most."""
        now = time.monotonic()
        if now > self._start + _QUIET:
            log.info("Still searching. So far γ is %.6g before back-off, %.3g times the best", gamma, gamma / best)
        if self._publish is not None and now >= self._due and gamma < 0.99 * self._gamma:
            with suppress(NoCertificate, np.linalg.LinAlgError):
                self._publish(accept(certificates))
                self._gamma = gamma
            self._due = 2 * time.monotonic() - now
