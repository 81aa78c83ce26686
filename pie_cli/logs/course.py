"""What the two ways of running an estimator over whole logs have in common."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import within
from pie_cli.errors import SpecError
from pie_cli.logs.checks.screening import Expectations, Screening
from pie_cli.logs.estimator import Estimator
from pie_cli.logs.reading.wiring import Column, Feed
from pie_cli.logs.recording import Recording
from pie_cli.logs.samples import Samples, samples_of
from pie_cli.model.spec import Spec

#: The number of values, over all signals, that are in memory at one time.
AT_ONCE = 2**18


class Course(NamedTuple):
    """The estimator's course over the times of a recording."""

    #: `[signal, row]`: the scalar outputs, and then the lumped states.
    numbers: Array
    residuals: Array
    truth: dict[str, Array]
    #: By time, the model's state and the known inputs.
    states: dict[float, Array]
    #: The long gaps of all signals, merged, as `[gap, 2]` with the start and the end of each.
    gaps: Array
    model_misses: dict[str, float | None]
    warnings: list[str]


class Sampler:
    """A source of the samples of a recording's feeds, without the values that are no readings. It looks ahead."""

    def __init__(self, spec: Spec, estimator: Expectations, recording: Recording, feeds: Sequence[Feed]) -> None:
        self._short, self._undefined = estimator.short, list[str]()
        self._screening = screening_of(spec, estimator, recording, looks_ahead=True)
        screened = {
            at: self._screening.column(at, recording.clocks[at.log], recording.columns[at], recording.lines[at.log])
            for at in columns_of(feeds)
            if at not in recording.frames
        }
        #: The recording, with NaN in its columns for the values that are no readings.
        self.recording = replace(recording, columns={**recording.columns, **screened})

    def samples(self, feed: Feed, inputs: Sequence[Samples] | None = None) -> Samples:
        """The samples of one feed. A sensor needs the known `inputs`, by which its glitches are judged."""
        recording = self.recording
        log = next((at.log for at in feed.log_columns), 0)

        def screen(t: Array, values: Array) -> Array:
            clock, lines = recording.clocks[log], recording.lines[log]
            if t is not clock:
                rows = np.minimum(np.searchsorted(clock, t), len(clock) - 1)
                lines = np.where(clock[rows] == t, lines[rows], 0)
            return self._screening.signal(feed, t, values, lines, None if inputs is None else values_at(inputs, t))

        samples = samples_of(feed, recording, self._short, screen)
        if len(samples.undefined):
            self._undefined.append(
                f"In `data`, the expression for {feed.signal} is not a finite number at {len(samples.undefined):,} of "
                f"its times, first at t = {samples.undefined[0]:.12g}. They count as missing."
            )
        return samples

    def truth(self) -> dict[str, Array]:
        """The measured outputs at the estimate's times. They are not known beyond the ends of their logs."""
        t, truth = self.recording.t, {}
        for feed in self.recording.wiring.truth:
            samples = self.samples(feed)
            is_unknown = samples.is_unknown(t)
            for clock in (self.recording.clocks[at.log] for at in feed.log_columns):
                is_unknown |= (t < clock[0]) | (t > clock[-1])
            truth[feed.signal] = np.where(is_unknown, np.nan, samples.at(t))
        return truth

    def warnings(self) -> list[str]:
        return [*self._screening.warnings(), *self._undefined]


def screening_of(spec: Spec, estimator: Expectations, recording: Recording, looks_ahead: bool) -> Screening:
    logs = dict(zip(recording.names, recording.headers, strict=True))
    return Screening(spec.data, recording.wiring, logs, estimator, looks_ahead)


def columns_of(feeds: Sequence[Feed]) -> list[Column]:
    """The columns that these feeds read, each once."""
    return list(dict.fromkeys(at for feed in feeds for at in feed.log_columns))


def values_at(signals: Sequence[Samples], t: Array) -> Array:
    """The signals' values at the times `t`, as `[signal, time]`."""
    return np.array([each.at(t) for each in signals]).reshape(len(signals), len(t))


def frame_series(estimator: Estimator, recording: Recording) -> tuple[dict[Column, Array], list[str]]:
    """The series `[frame, coefficient]` for each column of frames that is a sensor, and warnings."""
    series, warnings = {}, []
    for number, (sensor, (feed, *_)) in enumerate(zip(estimator.pde.sensors, recording.wiring.sensors, strict=True)):
        if frames := recording.frames.get(feed.column):
            positions = [frames.positions(axis) for axis in within(estimator.pde.axes, sensor.space)]
            series[feed.column], notes = frames.series(estimator.pde, sensor, estimator.sample_at(number, positions))
            warnings += notes
    return series, warnings


def late_start(t: Array, first: int) -> list[str]:
    """The warning for an estimate that starts only at the row `first`."""
    if not first:
        return []
    rows = "The first row is" if first == 1 else f"The first {first:,} rows are"
    return [f"{rows} empty: the estimate starts at t = {t[first]:.12g}, when enough signals have a value."]


def cannot_start(names: str, causes: Sequence[str], recording: Recording) -> SpecError:
    """The error for signals that never have a value. `causes` are the warnings that may tell why."""
    cause = " ".join([f"the estimate cannot start, since there is no reading of {names}.", *causes])
    return SpecError(cause, file=recording.names[0])
