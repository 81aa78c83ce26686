"""The model before and after a fit, beside each experiment's measurements."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.fitting.experiment import Measured
from pie_cli.fitting.objective import Setup
from pie_cli.fitting.outcome import Comparison, Misfit, Trace
from pie_cli.fitting.predictor import Prediction


class Compared(NamedTuple):
    """An experiment, with the predictions before and after the fit."""

    setup: Setup
    before: Prediction
    after: Prediction

    def traces(self) -> Iterator[tuple[Measured, list[Trace]]]:
        """Each measured signal, with a trace for each of its channels."""
        # A parameter under `data` may change the measured values. The earlier prediction keeps its distance from them.
        each = zip(self.after.measured, self.before.predicted, self.before.measured, strict=True)
        earlier = (now + predicted - then for now, predicted, then in each)
        channels = zip(self.setup.times, self.after.measured, earlier, self.after.predicted, strict=True)
        for signal in self.setup.experiment.measured:
            own = islice(channels, len(signal.channels))
            yield signal, [Trace(_label(signal, k), *series) for k, series in enumerate(own)]

    def shown(self) -> Iterator[tuple[Measured, Trace]]:
        """The traces that mean something to a user. Of the moments of frames, that is the mean alone."""
        for signal, traces in self.traces():
            yield from ((signal, trace) for trace in (traces[:1] if signal.moments else traces) if len(trace.t))


def misfit_of(experiments: Sequence[Compared]) -> Misfit:
    """The RMS misfit of each signal, over all these experiments."""
    sums: dict[str, Array] = {}
    for signal, traces in (pair for each in experiments for pair in each.traces()):
        before = sum(np.sum((own.measured - own.before) ** 2) for own in traces)
        after = sum(np.sum((own.measured - own.after) ** 2) for own in traces)
        # The moments of a frame together count as one sample.
        count = len(traces[0].t) if signal.moments else sum(len(own.t) for own in traces)
        sums[signal.name] = sums.get(signal.name, 0) + np.array([before, after, count])
    return {
        name: {"before": float(np.sqrt(before / count)), "after": float(np.sqrt(after / count))}
        for name, (before, after, count) in sums.items()
        if count
    }


def comparison_of(experiment: Compared) -> Comparison:
    recording = experiment.setup.experiment.recording
    traces = tuple(trace for _, trace in experiment.shown())
    return Comparison(recording.names, misfit_of([experiment]), traces, recording.origin)


def _label(signal: Measured, channel: int) -> str:
    if signal.moments:
        return f"mean of {signal.name}"
    return f"{signal.name}[{signal.positions[0][channel]:g}]" if signal.positions else signal.name
