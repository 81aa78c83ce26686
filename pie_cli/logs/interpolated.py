"""Run an estimator over whole logs, with each signal linear between its samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError
from pie_cli.logs.checks.monitor import Monitor
from pie_cli.logs.course import AT_ONCE, Course, Sampler, cannot_start, frame_series, late_start, values_at
from pie_cli.logs.estimator import Estimator, Stretch
from pie_cli.logs.gaps import gap_warning, inside, merged
from pie_cli.logs.reading.wiring import Column, Feed
from pie_cli.logs.recording import Recording
from pie_cli.logs.samples import Samples, samples_of_frames, union
from pie_cli.model.spec import Spec
from pie_cli.progress import progress

#: The checks take this many rows at a time.
_CHECKED_AT_ONCE = 2**16
#: The estimator takes at least this many steps at a time, however many signals it has.
_LEAST_STEPS_AT_ONCE = 256


@dataclass(frozen=True)
class _Signal:
    """A sensor or a known input over the whole log."""

    #: The feeds that are read. A sensor along a line has one for each point.
    feeds: list[Feed]
    #: The samples of each feed or, for a sensor that takes frames, of each coefficient of the frames.
    samples: list[Samples]
    #: The start and the end of each long gap, one in each row.
    gaps: Array

    @property
    def name(self) -> str:
        return self.feeds[0].signal


def run_interpolated(spec: Spec, estimator: Estimator, recording: Recording, kept: Array) -> Course:
    """The estimator's course, with its states at the `kept` times."""
    wiring, t = recording.wiring, recording.t
    sampler = Sampler(spec, estimator, recording, (*wiring.feeds, *wiring.truth))
    sampled = _sampled_feeds(sampler, recording)
    _check_expressions(spec, [(feed, sampled[feed]) for feed in wiring.feeds if feed in sampled])
    truth = sampler.truth()

    series, frame_warnings = frame_series(estimator, recording)
    sensors = [_sensor(feeds, sampled, series, recording, estimator.short) for feeds in wiring.sensors]
    inputs = [_Signal([feed], [sampled[feed]], _gaps([sampled[feed]], t)) for feed in wiring.inputs]
    signals = [*sensors, *inputs]
    estimator.connect([sensor.feeds for sensor in sensors])

    first = _first_row(estimator, t, sensors, inputs)
    if first is None:
        dead = [signal for signal in signals if inside(signal.gaps, t).all()]
        raise cannot_start(", ".join(signal.name for signal in dead or sensors), sampler.warnings(), recording)
    warnings = [*sampler.warnings(), *frame_warnings, *_gap_warnings(sensors, inputs, t), *late_start(t, first)]
    warnings += _looking_ahead(signals, t[first:], estimator.short)

    whole, states = _run(estimator, sensors, inputs, t, first, kept[kept >= t[first]])
    monitor = _watched(estimator, sensors, inputs, sampled, whole, t, first)
    warnings += [*estimator.warnings(), *monitor.warnings()]
    all_gaps = merged(np.vstack([signal.gaps for signal in signals]))
    return Course(whole.numbers, whole.residuals, truth, states, all_gaps, monitor.model_misses(), warnings)


def _sampled_feeds(sampler: Sampler, recording: Recording) -> dict[Feed, Samples]:
    """The samples of every feed that the estimator reads, except for frames."""
    sampled = {feed: sampler.samples(feed) for feed in recording.wiring.inputs}
    inputs = list(sampled.values())
    for feeds in recording.wiring.sensors:
        sampled |= {feed: sampler.samples(feed, inputs) for feed in feeds if feed.column not in recording.frames}
    return sampled


def _check_expressions(spec: Spec, signals: Sequence[tuple[Feed, Samples]]) -> None:
    """Raise `SpecError` if a feed's expression is never a finite number."""
    for feed, samples in signals:
        if len(samples.undefined) and not len(samples.t):
            cause = (
                f"the expression for {feed.signal} is not a finite number at {len(samples.undefined):,} of its times"
            )
            raise SpecError(f"{cause}, which is all of them", "data.columns", spec.file)


def _sensor(
    feeds: Sequence[Feed],
    sampled: Mapping[Feed, Samples],
    series: Mapping[Column, Array],
    recording: Recording,
    short: float,
) -> _Signal:
    """The sensor that has these feeds. `series` holds the coefficients of the frames, by their column."""
    if (at := feeds[0].column) in series:
        live = list(feeds)
        samples = samples_of_frames(series[at], at, recording, short)
    else:  # A point of a line that never has a number does not cost the whole sensor.
        live = [feed for feed in feeds if len(sampled[feed].t)] or list(feeds)
        samples = [sampled[feed] for feed in live]
    return _Signal(live, samples, _gaps(samples, recording.t))


def _gaps(signals: Sequence[Samples], t: Array) -> Array:
    """The stretches within the times `t` in which any of the signals is in a long gap."""
    gaps = merged(np.vstack([each.gaps for each in signals]))
    return gaps[(gaps[:, 1] > t[0]) & (gaps[:, 0] < t[-1])]


def _first_row(estimator: Estimator, t: Array, sensors: Sequence[_Signal], inputs: Sequence[_Signal]) -> int | None:
    """The first row with enough sensors to start from, or None if there is none."""
    if any(len(each.gaps) and np.isinf(each.gaps[0]).all() for each in inputs):  # An input has no value at all.
        return None
    returns = np.searchsorted(t, np.concatenate([sensor.gaps[:, 1] for sensor in sensors]))
    for row in np.union1d(0, returns[returns < len(t)]).tolist():
        if estimator.can_start(_outside_gaps(sensors, t[row : row + 1])[:, 0]):
            return int(row)
    return None


def _outside_gaps(sensors: Sequence[_Signal], t: Array) -> Array:
    """Whether each sensor is outside its long gaps at each time, as `[sensor, time]`."""
    return np.array([~inside(sensor.gaps, t) for sensor in sensors])


def _gap_warnings(sensors: Sequence[_Signal], inputs: Sequence[_Signal], t: Array) -> list[str]:
    """A warning for each signal that has long gaps, which names the first of them."""
    warnings = []
    for signals, is_sensor in ((sensors, True), (inputs, False)):
        for signal in signals:
            if len(signal.gaps):
                start, end = np.clip(signal.gaps[0], t[0], t[-1])
                when = f"from t = {start:.12g} to {end:.12g}"
                warnings.append(gap_warning(signal.name, is_sensor, len(signal.gaps), when))
    return warnings


def _looking_ahead(signals: Sequence[_Signal], t: Array, short: float) -> list[str]:
    """A warning for each signal whose next sample lies ahead of the rows by more than `short`, on average."""
    warnings = []
    for signal in signals:
        name, samples = signal.name, signal.samples[0]
        if len(samples.t) < 2 or np.diff(samples.t).max() <= short:
            continue
        following = np.minimum(np.searchsorted(samples.t, t), len(samples.t) - 1)
        moves = np.diff(samples.values, prepend=samples.values[0]) != 0
        ahead = np.where(moves[following] & ~inside(samples.gaps, t), np.maximum(samples.t[following] - t, 0), 0)
        if ahead.mean() > short:
            warnings.append(
                f"The estimate looks ahead to the next sample of {name}, by up to {ahead.max():.3g} units of time, "
                f"first at t = {t[ahead > 0][0]:.12g}. No firmware can do that. --causal gives the numbers of a "
                "stream, which never looks ahead."
            )
    return warnings


def _run(
    estimator: Estimator, sensors: Sequence[_Signal], inputs: Sequence[_Signal], t: Array, first: int, kept: Array
) -> tuple[Stretch, dict[float, Array]]:
    """Run from the row `first` on, and return the results at all rows and the states at the `kept` times.

    It steps to every sample of every signal, so that each is linear within a step.
    """
    samples = [each for signal in (*sensors, *inputs) for each in signal.samples]
    grid = union([t, kept, *(each.t for each in samples)])
    grid = grid[_within(grid, t[first], t[-1])]
    numbers = np.full((len(estimator.outputs) + len(estimator.lumped), len(t)), np.nan)
    residuals = np.full((len(sensors), len(t)), np.nan)
    misses = np.full((len(sensors), len(t)), np.nan)
    states: dict[float, Array] = {}
    length = max(_LEAST_STEPS_AT_ONCE, AT_ONCE // (len(samples) + len(numbers)))
    estimator.start(values_at(samples, grid[:1])[:, 0], _outside_gaps(sensors, grid[:1])[:, 0])
    with progress("Estimating", len(t)) as bar:
        for start in range(0, max(len(grid) - 1, 1), length):
            times = grid[start : start + length + 1]
            rows = _within(t, times[0], times[-1])
            shown = kept[_within(kept, times[0], times[-1])]
            used = _outside_gaps(sensors, (times[:-1] + times[1:]) / 2)
            stretch = estimator.advance(times, values_at(samples, times), used, np.searchsorted(times, shown))
            at = slice(None) if rows.stop - rows.start == len(times) else np.searchsorted(times, t[rows])
            numbers[:, rows] = stretch.numbers[:, at]
            residuals[:, rows] = stretch.residuals[:, at]
            misses[:, rows] = stretch.misses[:, at]
            states |= zip(shown, stretch.states, strict=True)
            bar.update(rows.stop - bar.n)
    for residual, sensor in zip(residuals, sensors, strict=True):
        for each in sensor.samples:
            residual[each.is_unknown(t)] = np.nan
    return Stretch(numbers, residuals, misses, np.zeros(0)), states


def _within(times: Array, start: float, end: float) -> slice:
    """The slice of the sorted times that lie between `start` and `end`, both included."""
    return slice(int(np.searchsorted(times, start)), int(np.searchsorted(times, end, "right")))


def _watched(
    estimator: Estimator,
    sensors: Sequence[_Signal],
    inputs: Sequence[_Signal],
    sampled: Mapping[Feed, Samples],
    whole: Stretch,
    t: Array,
    first: int,
) -> Monitor:
    """A monitor that has seen the whole run, from the row `first` on."""
    monitor = Monitor(estimator, [sensor.feeds for sensor in sensors])
    _watch_rows(monitor, t[first:], whole.residuals[:, first:], whole.misses[:, first:], sensors, inputs)
    of_inputs = [signal.samples[0] for signal in inputs]
    for sensor, misses in zip(sensors, whole.misses, strict=True):
        for feed in sensor.feeds:
            if feed in sampled:
                _watch_samples(monitor, feed, sampled[feed], t[first:], misses[first:], of_inputs)
    return monitor


def _watch_rows(
    monitor: Monitor, t: Array, residuals: Array, misses: Array, sensors: Sequence[_Signal], inputs: Sequence[_Signal]
) -> None:
    """Give the rows to the monitor, each with the last time at which the estimator was disturbed.

    The estimator needs time to settle after each long gap, and after its start. The start is allowed at most half of
    the log.
    """
    of_inputs = [signal.gaps for signal in inputs]
    ends = [np.sort(np.append(t[0], np.vstack([sensor.gaps, *of_inputs])[:, 1])) for sensor in sensors]
    unknown = merged(np.vstack([np.zeros((0, 2)), *of_inputs]))
    for first in range(0, len(t), _CHECKED_AT_ONCE):
        rows = slice(first, first + _CHECKED_AT_ONCE)
        times = t[rows]
        disturbed_at = np.array([each[np.searchsorted(each, times, "right") - 1] for each in ends])
        disturbed_at[(disturbed_at == t[0]) & (times >= (t[0] + t[-1]) / 2)] = -np.inf
        disturbed_at = np.where(inside(unknown, times), times, disturbed_at)
        readings = values_at([sensor.samples[0] for sensor in sensors], times)
        monitor.add_rows(times, residuals[:, rows], misses[:, rows], readings, disturbed_at)


def _watch_samples(
    monitor: Monitor, feed: Feed, samples: Samples, t: Array, misses: Array, inputs: Sequence[Samples]
) -> None:
    """Give a feed's samples to the monitor. `misses` holds the residuals of the model alone at the times `t`."""
    span = _within(samples.t, t[0], t[-1])
    for start in range(span.start, span.stop, _CHECKED_AT_ONCE):
        rows = slice(start, min(start + _CHECKED_AT_ONCE, span.stop))
        times = samples.t[rows]
        monitor.add_samples(feed, times, samples.values[rows], np.interp(times, t, misses), values_at(inputs, times))
