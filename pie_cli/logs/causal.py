"""An estimator that never looks ahead, from one block of rows to the next. Streams and `--causal` both run it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.logs.checks.monitor import Monitor
from pie_cli.logs.checks.screening import Screening
from pie_cli.logs.estimator import Estimator
from pie_cli.logs.gaps import gap_warning
from pie_cli.logs.held import Block, Filled, HeldSignals
from pie_cli.logs.reading.wiring import Column, Wiring

_NO_TIMES = np.zeros(0)
#: A sensor is too slow if it is held for more than `_HELD_ROWS` rows, and then jumps by more than `_STALE` times the
#: residual that the disturbances can explain.
_HELD_ROWS, _STALE = 5, 3


class Answer(NamedTuple):
    """The estimate for a block of rows, with NaN where there is none."""

    #: `[signal, row]`: the scalar outputs and then the lumped states.
    numbers: Array
    residuals: Array
    truth: list[Array]
    #: Whether the step to each row lies in a long gap of any signal.
    is_gap: Array
    #: By time, the model's state and the known inputs, where they were asked for.
    states: dict[float, Array]


class CausalRun:
    """A run of the estimator over successive blocks of rows.

    `frames` has an array `[frame, coefficient]` for each column that holds the indices of a sensor's frames.
    """

    def __init__(
        self, estimator: Estimator, wiring: Wiring, screening: Screening, frames: Mapping[Column, Array]
    ) -> None:
        self._estimator, self._wiring, self._screening, self._frames = estimator, wiring, screening, frames
        self.monitor = Monitor(estimator, wiring.sensors)
        self._signals = HeldSignals(wiring, screening, estimator.short, self.monitor.settling, frames)
        self._count = len(wiring.sensors)
        #: Where the feeds of each sensor and of each input start.
        self._starts = np.cumsum([0, *map(len, wiring.sensors), *[1] * len(wiring.inputs)])[:-1]
        #: The time and the values of the last row that has an estimate.
        self._last: tuple[float, Array] | None = None
        #: By sensor, the last time at which it or an input was not to be trusted.
        self._disturbed_at = np.full(self._count, -np.inf)
        #: By signal: whether it has had a value, and the warning of its first long gap.
        self._has_value = np.zeros(len(self._starts), bool)
        self._gaps: dict[int, str] = {}
        #: By sensor: the time, the row's number and the value of its last sample; and the warning that it is too slow.
        self._samples = np.full((self._count, 3), np.nan)
        self._slow: dict[int, str] = {}
        self._rows = 0
        #: What to tell while a stream has waited long for its start.
        self._waiting: str | None = None

    def advance(self, block: Block, kept: Array = _NO_TIMES) -> Answer:
        """The estimate for the next rows, and the states at those of the `kept` times that they reach."""
        estimator, count, t = self._estimator, self._count, block.t
        feeds, truth = self._signals.read(block)
        has_value = np.logical_and.reduceat(np.isfinite(feeds.values), self._starts)
        is_long = np.logical_or.reduceat(feeds.is_long, self._starts)
        # The step to a signal's first value has no value to start from.
        is_trusted = np.column_stack([self._has_value, has_value[:, :-1]]) & ~is_long
        self._has_value = has_value[:, -1]
        self._note_slow_sensors(t, feeds)

        numbers = np.full((len(estimator.outputs) + len(estimator.lumped), len(t)), np.nan)
        answer = Answer(numbers, np.full((count, len(t)), np.nan), truth, np.asarray(is_long.any(axis=0)), {})
        values = self._expanded(np.nan_to_num(feeds.values))
        first = 0
        if self._last is None:
            first = self._first_row(has_value)
            self._note_wait(t[:first], (is_long & ~has_value)[:, :first])
            is_long[:, : first + 1] = answer.is_gap[: first + 1] = False  # No gap has harmed an estimate yet.
            if first == len(t):
                return answer
            estimator.start(values[:, first], has_value[:count, first])
            self._last = t[first], values[:, first]
            self._disturbed_at[:], is_trusted[:, first] = t[first], has_value[:, first]
        self._note_gaps(t, is_long)
        misses = self._step(t[first:], values[:, first:], is_trusted[:count, first:], kept, answer)
        answer.residuals[~np.logical_and.reduceat(feeds.is_fresh, self._starts)[:count]] = np.nan
        running = Filled(*(each[:, first:] for each in feeds))
        self._watch(t[first:], running, is_trusted[:, first:], answer.residuals[:, first:], misses)
        return answer

    def warnings(self, is_final: bool) -> list[str]:
        """What has been found so far. `is_final` says that no more rows will come."""
        if is_final:
            self._screening.finish()
        undefined = [
            f"In `data`, the expression for {signal} is not a finite number, first at t = {time:.12g}. Such values "
            "count as missing."
            for signal, time in self._signals.undefined.items()
        ]
        found = [
            *self._screening.warnings(is_final),
            *undefined,
            *self._gaps.values(),
            *self._slow.values(),
            *self._estimator.warnings(),
        ]
        if self._waiting and not is_final:
            found.append(self._waiting)
        if is_final and self._last is None:
            found.append(f"There is no estimate, since {self.awaited()} never had a value.")
        return found + self.monitor.warnings(is_final)

    def awaited(self) -> str:
        """The names of the signals that have had no value."""
        return ", ".join(self._wiring.feeds[start].signal for start in self._starts[~self._has_value])

    def _first_row(self, has_value: Array) -> int:
        """The first row at which every input and enough sensors have had a value, or the number of rows."""
        changes = np.flatnonzero(np.diff(has_value.sum(axis=0), prepend=-1))
        for row in changes.tolist():
            if has_value[self._count :, row].all() and self._estimator.can_start(has_value[: self._count, row]):
                return int(row)
        return int(has_value.shape[1])

    def _expanded(self, values: Array) -> Array:
        """With the coefficients of each frame in place of its number."""
        if not self._frames:
            return values
        rows = zip(self._wiring.feeds, values, strict=True)
        frames = self._frames
        return np.vstack(
            [frames[feed.column][row.astype(int)].T if feed.column in frames else row for feed, row in rows]
        )

    def _step(self, t: Array, values: Array, used: Array, kept: Array, answer: Answer) -> Array:
        """Advance to the times `t`, fill in the last rows of `answer`, and return the residuals of the model alone."""
        assert self._last is not None
        times = np.append(self._last[0], t)
        values = np.column_stack([self._last[1], values])
        self._last = t[-1], values[:, -1].copy()
        kept = kept[(kept >= times[0]) & (kept <= times[-1])]
        is_row = np.ones(len(times), bool)
        if len(between := np.setdiff1d(kept, times) if len(kept) else kept):
            at = np.searchsorted(times, between)
            values = np.insert(values, at, [np.interp(between, times, row) for row in values], axis=1)
            used = np.insert(used, at - 1, used[:, at - 1], axis=1)
            times, is_row = np.insert(times, at, between), np.insert(is_row, at, False)
        stretch = self._estimator.advance(times, values, used, np.searchsorted(times, kept))
        rows = np.flatnonzero(is_row)[1:]
        answer.numbers[:, -len(t) :] = stretch.numbers[:, rows]
        answer.residuals[:, -len(t) :] = stretch.residuals[:, rows]
        answer.states.update(zip(kept.tolist(), stretch.states, strict=True))
        return stretch.misses[:, rows]

    def _note_wait(self, t: Array, is_overdue: Array) -> None:
        if self._waiting is None and is_overdue.any():
            row = int(is_overdue.any(axis=0).argmax())
            names = ", ".join(self._wiring.feeds[start].signal for start in self._starts[is_overdue[:, row]])
            self._waiting = f"There is no estimate yet at t = {t[row]:.12g}, since {names} has had no value."

    def _note_gaps(self, t: Array, is_long: Array) -> None:
        for k in np.flatnonzero(is_long.any(axis=1)).tolist():
            name = self._wiring.feeds[self._starts[k]].signal
            when = f"at t = {t[is_long[k]][0]:.12g}"
            self._gaps.setdefault(k, gap_warning(name, k < self._count, 1, when))

    def _note_slow_sensors(self, t: Array, feeds: Filled) -> None:
        """Warn of a sensor that moves by far more than its noise while its last value is held."""
        estimator, numbers = self._estimator, self._rows + np.arange(len(t))
        self._rows += len(t)
        for k, (sensor, row) in enumerate(zip(estimator.pde.sensors, self._starts, strict=False)):
            fresh = feeds.is_fresh[row]
            if k in self._slow or self._wiring.feeds[row].column in self._frames:
                continue
            samples = np.column_stack([self._samples[k], [t[fresh], numbers[fresh], feeds.values[row, fresh]]])
            self._samples[k] = samples[:, -1]
            waits, rows, jumps = np.abs(np.diff(samples))
            is_stale = (waits > estimator.short) & (rows > _HELD_ROWS) & (jumps > _STALE * estimator.allowed[k])
            for at in np.flatnonzero(is_stale & ~feeds.is_long[row, fresh])[:1]:
                self._slow[k] = (
                    f"The sensor {sensor.name} moved by {jumps[at]:.3g} while its last value was held for "
                    f"{waits[at]:.3g} units of time, first at t = {samples[0, at + 1]:.12g}. That lag acts as more "
                    "noise than the spec's weights allow. Sample it faster, or give its noise a larger weight."
                )

    def _watch(self, t: Array, feeds: Filled, is_trusted: Array, residuals: Array, misses: Array) -> None:
        """Give these rows, and the sensors' new samples in them, to the monitor that checks the residuals."""
        count = self._count
        inputs = feeds.values[len(feeds.values) - len(self._wiring.inputs) :]
        is_disturbed = ~(is_trusted[:count] & is_trusted[count:].all(axis=0))
        disturbed_at = np.maximum.accumulate(np.where(is_disturbed, t, self._disturbed_at[:, None]), axis=1)
        self._disturbed_at = disturbed_at[:, -1].copy()
        self.monitor.add_rows(t, residuals, misses, feeds.values[self._starts[:count]], disturbed_at)
        for k, own in enumerate(self._wiring.sensors):
            for row, feed in enumerate(own, self._starts[k]):
                fresh = feeds.is_fresh[row]
                if feed.column not in self._frames:
                    self.monitor.add_samples(
                        feed, t[fresh], feeds.values[row, fresh], misses[k, fresh], inputs[:, fresh]
                    )
