"""What is watched while an estimator runs, on a file or on a stream. It keeps nothing that grows with the rows."""

from collections.abc import Sequence

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.logs.checks.residuals import ResidualCheck
from pie_cli.logs.checks.stuck import StuckSensor
from pie_cli.logs.estimator import SETTLING, Estimator
from pie_cli.logs.reading.wiring import Feed


class Monitor:
    """A watch on the residuals and for stuck sensors, which also sums up how far the model alone misses each sensor."""

    def __init__(self, estimator: Estimator, sensors: Sequence[Sequence[Feed]]) -> None:
        self._names = [feeds[0].signal for feeds in sensors]
        self._checks = [ResidualCheck(estimator, k) for k in range(len(sensors))]
        self._stuck = {
            feed: StuckSensor(_label(feed), estimator.allowed[k]) for k, feeds in enumerate(sensors) for feed in feeds
        }
        self._squares, self._counts = np.zeros(len(sensors)), np.zeros(len(sensors))
        self._decay = estimator.decay
        #: The time that the estimator takes to forget a wrong state.
        self.settling = SETTLING / estimator.decay

    def add_rows(self, t: Array, residuals: Array, misses: Array, readings: Array, disturbed_at: Array) -> None:
        """Take the next rows, each array as `[sensor, row]`. A residual is NaN where its sensor has no value.

        `disturbed_at` is the last time at which the estimator started, or the sensor or an input was in a long gap.
        """
        ages = (t - disturbed_at) * self._decay
        for k, check in enumerate(self._checks):
            known = np.isfinite(residuals[k])
            check.add(t[known], residuals[k, known], readings[k, known], ages[k, known])
            self._squares[k] += np.sum(misses[k, known] ** 2)
            self._counts[k] += known.sum()

    def add_samples(self, feed: Feed, t: Array, values: Array, misses: Array, inputs: Array) -> None:
        """Take the next samples of a sensor's feed, with what the model alone misses there and the known inputs."""
        of_model = values + misses if feed.position is None else np.full(len(t), np.nan)
        self._stuck[feed].add(t, values, of_model, inputs)

    def model_misses(self) -> dict[str, float | None]:
        sizes = np.sqrt(self._squares / np.where(self._counts > 0, self._counts, np.nan))
        return {name: float(size) if np.isfinite(size) else None for name, size in zip(self._names, sizes, strict=True)}

    def warnings(self, is_final: bool = True) -> list[str]:
        """The warnings of all checks. Until the log has ended, they are only the first signs of trouble."""
        stuck = [each.warning for each in self._stuck.values()]
        unexplained = [check.verdict() if is_final else check.alarm for check in self._checks]
        return [warning for warning in (*stuck, *unexplained) if warning]


def _label(feed: Feed) -> str:
    return feed.signal if feed.position is None else f"{feed.signal}[{feed.position:g}]"
