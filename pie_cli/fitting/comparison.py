"""The model before and after a fit, beside each experiment's measurements."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from pie_cli.fitting.experiment import Measured
from pie_cli.fitting.objective import Setup
from pie_cli.fitting.outcome import Comparison, Misfit, Trace
from pie_cli.fitting.predictor import Prediction

#: An experiment, with the predictions before and after the fit.
Compared = tuple[Setup, Prediction, Prediction]


def channel_traces(setup: Setup, before: Prediction, after: Prediction) -> Iterator[tuple[Measured, list[Trace]]]:
    """Each measured signal, with a trace for each of its channels."""
    # A parameter under `data` may change the measured values, so the earlier prediction keeps its distance from them.
    earlier = (
        now + predicted - then
        for now, predicted, then in zip(after.measured, before.predicted, before.measured, strict=True)
    )
    channels = zip(setup.times, after.measured, earlier, after.predicted, strict=True)
    for signal in setup.experiment.measured:
        own = islice(channels, len(signal.channels))
        yield signal, [Trace(_label(signal, k), *series) for k, series in enumerate(own)]


def misfit_of(experiments: Sequence[Compared]) -> Misfit:
    """The RMS misfit of each signal, over all these experiments."""
    sums: dict[str, np.ndarray] = {}
    for signal, traces in (pair for each in experiments for pair in channel_traces(*each)):
        squares = [
            sum(np.sum((own.measured - getattr(own, when)) ** 2) for own in traces) for when in ("before", "after")
        ]
        # The moments of a frame together count as one sample.
        count = sum(len(own.t) for own in (traces[:1] if signal.moments else traces))
        sums[signal.name] = sums.get(signal.name, 0) + np.array([*squares, count])
    return {
        name: {"before": float(np.sqrt(before / count)), "after": float(np.sqrt(after / count))}
        for name, (before, after, count) in sums.items()
        if count
    }


def comparison_of(experiment: Compared) -> Comparison:
    recording = experiment[0].experiment.recording
    each = (traces[:1] if signal.moments else traces for signal, traces in channel_traces(*experiment))
    shown = tuple(trace for traces in each for trace in traces if len(trace.t))
    return Comparison(recording.names, misfit_of([experiment]), shown, recording.origin)


def _label(signal: Measured, channel: int) -> str:
    if signal.moments:
        return f"mean of {signal.name}"
    return f"{signal.name}[{signal.positions[0][channel]:g}]" if signal.positions else signal.name
