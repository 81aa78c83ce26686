"""One experiment's logs as a fit uses them: the known inputs, and the measured signals on their own clocks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from math import sqrt
from statistics import median
from typing import Any

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import cut_down, within
from pie_cli.errors import SpecError
from pie_cli.fitting.discretisation import Discretised
from pie_cli.logs import gaps
from pie_cli.logs.along import is_on, to_series
from pie_cli.logs.checks.screening import screened_truth
from pie_cli.logs.course import Sampler
from pie_cli.logs.estimator import noise_levels, reach_of_inputs
from pie_cli.logs.reading.wiring import Feed
from pie_cli.logs.recording import Recording, record
from pie_cli.logs.samples import Samples, samples_of, samples_of_frames
from pie_cli.logs.windows import median as window_median
from pie_cli.logs.windows import over_windows
from pie_cli.model.data import DataSettings, Source, free_name
from pie_cli.model.pde import PDE
from pie_cli.model.spec import Spec
from pie_cli.numerics.spectrum import Spectrum

#: Frames are compared by their moments up to this degree along each axis.
_FRAME_DEGREE = 6
#: A truth's glitches are judged beside its running median, over this many samples on each side.
_MEDIAN_REACH = 4
#: A truth has the sensors' typical noise. But it may be in another unit, as a flux is beside temperatures. So its
#: variation over its noise is at most this many times that of the liveliest sensor.
_LIVELIER = 5
#: A gap above this share of the log is never bridged for the time constant's sake, which is still a guess.
_LONGEST_BRIDGE = 0.005


@dataclass(frozen=True)
class Measured:
    """A sensor, or an output that has a truth. It has one channel for each number that it gives at a time."""

    #: The signal's name. An output that has a sensor's name gets `_output`.
    name: str
    is_sensor: bool
    #: Its index among the plant's sensors, or among its outputs.
    number: int
    #: The unit in which its misfit counts.
    noise: float
    channels: tuple[Samples, ...] = ()
    #: The feed of each channel. Frames have none.
    feeds: tuple[Feed, ...] = ()
    #: For a sensor that is a function, where it is sampled along each of its axes.
    positions: tuple[Array, ...] = ()
    #: For frames, the matrices from the pixels along each axis to moments. The first channel is then the mean, and the
    #: squares of all add up to the mean square.
    moments: tuple[Array, ...] = ()


@dataclass(frozen=True)
class Experiment:
    """Logs that were taken together."""

    #: The logs, without the values that are no readings, and the settings by which they were wired.
    recording: Recording
    data: DataSettings
    inputs: tuple[Samples, ...]
    measured: tuple[Measured, ...]
    warnings: tuple[str, ...]

    @property
    def channels(self) -> list[Samples]:
        return [channel for signal in self.measured for channel in signal.channels]

    @property
    def noises(self) -> Array:
        """The noise of each channel."""
        return np.array([signal.noise for signal in self.measured for _ in signal.channels])

    def rewired(self, data: DataSettings) -> "Experiment":
        """The same samples, as other values of the parameters under `data` would give them."""
        if (data.columns, data.truth) == (self.data.columns, self.data.truth):
            return self

        inputs = tuple(
            self._again(feed, samples, data, is_truth=False)[0]
            for feed, samples in zip(self.recording.wiring.inputs, self.inputs, strict=True)
        )
        return replace(self, inputs=inputs, measured=tuple(self._measured_again(each, data) for each in self.measured))

    def _measured_again(self, signal: Measured, data: DataSettings) -> Measured:
        if not signal.feeds:
            return signal
        each = zip(signal.feeds, signal.channels, strict=True)
        channels, positions = zip(*(self._again(*pair, data, not signal.is_sensor) for pair in each), strict=True)
        return replace(signal, channels=channels, positions=(np.array(positions),) if signal.positions else ())

    def _again(self, feed: Feed, samples: Samples, data: DataSettings, is_truth: bool) -> tuple[Samples, float | None]:
        """A feed's samples, and its position along a line, under other settings."""
        before, after = (_sources(each, feed.signal, is_truth) for each in (self.data, data))
        if feed.position not in before:
            return samples, feed.position
        position, source = [*after.items()][[*before].index(feed.position)]
        is_followed = feed.expression == before[feed.position].expression  # If not, the signal's own column is read.
        if not is_followed or source.expression is None or source.expression == feed.expression:
            return samples, position
        changed = samples_of(replace(feed, expression=source.expression), self.recording, np.inf, lambda _, each: each)
        if len(changed.undefined) > len(samples.undefined):
            raise SpecError("this expression is not a finite number at some times", source.key)
        return replace(samples, values=changed.at(samples.t)), position


@dataclass
class _Expected:
    """What the model at the start of the fit expects of a log, by which its glitches and gaps are judged."""

    pde: PDE
    short: float
    allowed: list[float]
    reach: Callable[[int, float], Array]


def read_experiment(spec: Spec, plant: Discretised, logs: Sequence[Any]) -> Experiment:
    """Read and screen logs as an estimate does."""
    recording = record(spec, logs)
    pde = plant.pde
    levels = noise_levels(plant.model)
    typical = median([level for level in levels if level] or [1.0])
    noises = [level or typical for level in levels]
    short = min(gaps.SHARE / Spectrum(plant.model.A).rate, _LONGEST_BRIDGE * np.ptp(recording.t))
    expected = _Expected(pde, short, noises, cache(partial(reach_of_inputs, pde, plant.model)))
    wiring = recording.wiring
    sampler = Sampler(spec, expected, recording, (*wiring.feeds, *wiring.truth))
    inputs = [sampler.samples(feed) for feed in wiring.inputs]

    measured: list[Measured] = []
    warnings: list[str] = []
    for number, (feeds, noise) in enumerate(zip(wiring.sensors, noises, strict=True)):
        sensor = Measured(feeds[0].signal, True, number, noise)
        if feeds[0].column in recording.frames:
            measured.append(_with_frames(sensor, feeds[0], pde, recording, short, warnings))
        else:
            measured.append(_with_feeds(sensor, feeds, [sampler.samples(feed, inputs) for feed in feeds], recording))
    taken = {sensor.name for sensor in pde.sensors}
    liveliest = max(map(_spread_over_noise, measured), default=0)
    for feed in wiring.truth:
        number = [output.name for output in pde.outputs].index(feed.signal)
        truth = Measured(free_name(feed.signal, "_output", taken), False, number, typical)
        samples = sampler.samples(feed)
        if spec.data.missing != ():  # An empty list says that every value is a reading.
            samples = _without_glitches(feed.signal, samples, warnings)
        truth = _with_feeds(truth, [feed], [samples], recording)
        excess = _spread_over_noise(truth) / (_LIVELIER * liveliest) if liveliest else 0
        measured.append(replace(truth, noise=typical * max(excess, 1)))

    warnings = [*recording.warnings, *sampler.warnings(), *warnings]
    warnings += [f"{each.name} has no reading, so the fit goes without it." for each in measured if not each.channels]
    live = tuple(each for each in measured if each.channels)
    if not live:
        cause = "there is nothing to compare: the logs have no reading of a sensor, and no truth of an output."
        raise SpecError(" ".join([cause, *sampler.warnings()]), file=recording.names[0])
    for feed, samples in zip(wiring.inputs, inputs, strict=True):
        if not len(samples.t):
            cause = f"the model cannot run, since there is no reading of the input {feed.signal}."
            raise SpecError(" ".join([cause, *sampler.warnings()]), file=recording.names[0])
    return Experiment(sampler.recording, spec.data, tuple(inputs), live, tuple(dict.fromkeys(warnings)))


def check_positions(pde: PDE, signal: Measured) -> None:
    """Refuse samples of a function that lie outside the plant."""
    for axis, positions in zip(within(pde.axes, pde.sensors[signal.number].space), signal.positions, strict=True):
        if not is_on(axis, positions):
            raise SpecError(
                f"the sensor `{signal.name}` has positions from {positions.min():g} to {positions.max():g}, but "
                f"{axis.name} runs from {axis.lo:g} to {axis.hi:g}"
            )


def _spread_over_noise(signal: Measured) -> float:
    return max((float(np.std(each.values)) for each in signal.channels if len(each.t)), default=0) / signal.noise


def _sources(data: DataSettings, name: str, is_truth: bool) -> Mapping[float | None, Source]:
    """A signal's sources under `data`, by position."""
    if not is_truth:
        return data.columns.get(name, {})
    return {None: data.truth[name]} if name in data.truth else {}


def _with_feeds(signal: Measured, feeds: Sequence[Feed], samples: Sequence[Samples], recording: Recording) -> Measured:
    """The signal with a channel for each of the feeds that has a reading while the inputs are known."""
    first, last = recording.t[[0, -1]]
    live = [pair for pair in zip(feeds, samples, strict=True) if ((pair[1].t >= first) & (pair[1].t <= last)).any()]
    positions = () if feeds[0].position is None else (np.array([feed.position for feed, _ in live]),)
    return replace(
        signal, channels=tuple(own for _, own in live), feeds=tuple(feed for feed, _ in live), positions=positions
    )


def _with_frames(
    signal: Measured, feed: Feed, pde: PDE, recording: Recording, short: float, warnings: list[str]
) -> Measured:
    """The signal with a channel for each low moment of its frames. Their warnings are added to `warnings`."""
    frames = recording.frames[feed.column]
    sensor = pde.sensors[signal.number]
    axes = within(cut_down(pde.axes, pde.domain), sensor.space)
    positions = tuple(map(frames.positions, axes))
    moments = tuple(
        to_series(axis, own, min(_FRAME_DEGREE, len(own) - 1)) / sqrt(axis.measure())
        for axis, own in zip(axes, positions, strict=True)
    )
    series, notes = frames.series(pde, sensor, moments)
    warnings += notes
    channels = tuple(samples_of_frames(series, feed.column, recording, short))
    return replace(signal, channels=channels, positions=positions, moments=moments)


def _without_glitches(name: str, samples: Samples, warnings: list[str]) -> Samples:
    """A truth's samples without its glitches, whose warning is added to `warnings`."""
    offsets = np.arange(-_MEDIAN_REACH, _MEDIAN_REACH + 1)
    smooth = over_windows(window_median, samples.values, np.arange(len(samples.t)), offsets)
    values, notes = screened_truth(name, samples.t, samples.values, smooth)
    warnings += notes
    return replace(samples, t=samples.t[np.isfinite(values)], values=values[np.isfinite(values)])
