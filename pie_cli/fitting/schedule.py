"""The times over which the model runs through an experiment, and the samples that it meets on the way."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.fitting.experiment import Experiment
from pie_cli.logs.gaps import inside, merged
from pie_cli.logs.samples import Samples, union

#: The most steps that are in memory at one time.
_STEPS_AT_ONCE = 2048
#: The outputs are kept at up to this many times of an experiment.
_OUTPUT_TIMES = 200
#: None is kept within this first share of a stretch, where an output that is not measured may still be far off.
_UNSETTLED = 0.05
#: A stretch with fewer times than this tells nothing beyond its own first state.
_FEWEST_TIMES = 4


@dataclass(frozen=True)
class Piece:
    """Some steps over which the same channels have readings. It starts at the last time of the piece before."""

    t: Array
    #: For each channel, whether it is outside its long gaps. All count as such where the model runs alone.
    used: tuple[bool, ...]
    #: For each channel, the indices among `t` of its samples.
    sampled: tuple[Array, ...]
    #: The indices among `t` at which the outputs are kept.
    kept: Array


@dataclass(frozen=True)
class Schedule:
    """An experiment's stretches, each as a list of pieces. The model starts each stretch from a state of its own."""

    stretches: list[list[Piece]]
    #: For each channel, the indices of those of its samples that the stretches hold.
    samples: list[Array]
    duration: float
    #: The mean time between the samples of the channel that has the most.
    step: float
    #: The long gaps that separate the stretches, as `[gap, 2]` with the start and the end of each.
    breaks: Array


def schedule_of(experiment: Experiment, is_filtered: bool) -> Schedule:
    """Cut an experiment where the state is lost: in a long gap of an input, or of all that a filter could follow."""
    channels = experiment.channels
    first, last = experiment.recording.t[[0, -1]]
    t = union([each.t for each in (*experiment.inputs, *channels)] + [np.array([first, last])])
    t = t[(t >= first) & (t <= last)]
    middles = (t[:-1] + t[1:]) / 2
    is_lost = inside(merged(np.vstack([np.zeros((0, 2)), *(each.gaps for each in experiment.inputs)])), middles)
    used = np.ones((len(channels), len(middles)), bool)
    if is_filtered:
        used = np.array([_has_readings(each, middles) for each in channels])
        is_lost |= ~used.any(axis=0)

    is_sample = np.array([np.isin(t, each.t) for each in channels])
    is_held = np.zeros(len(t), bool)
    stretches = []
    breaks = []
    changes = (np.flatnonzero(np.diff(is_lost)) + 1).tolist()
    for start, stop in pairwise([0, *changes, len(middles)] if len(middles) else []):
        if is_lost[start]:
            breaks.append(t[[start, stop]])
        elif stop - start + 1 >= _FEWEST_TIMES:
            is_held[start : stop + 1] = True
            span = slice(start, stop + 1)
            spacing = -(-len(t) // _OUTPUT_TIMES)
            stretches.append(_pieces(t[span], used[:, start:stop], is_sample[:, span], spacing))
    samples = [np.flatnonzero(np.isin(each.t, t[is_held])) for each in channels]
    duration = float(last - first)
    return Schedule(stretches, samples, duration, duration / max(1, *map(len, samples)), np.reshape(breaks, (-1, 2)))


def _has_readings(channel: Samples, t: Array) -> Array:
    return ~inside(channel.gaps, t) & (t > channel.t[0]) & (t < channel.t[-1])


def _pieces(t: Array, used: Array, is_sample: Array, spacing: int) -> list[Piece]:
    """The pieces of one stretch. `used` is `[channel, step]`, and `is_sample` is `[channel, time]`.

    The outputs are kept at every `spacing`-th time.
    """
    is_kept = np.zeros(len(t), bool)
    is_kept[int(_UNSETTLED * len(t)) :: spacing] = True
    changes = np.flatnonzero((used[:, 1:] != used[:, :-1]).any(axis=0)) + 1
    pieces = []
    for start, stop in pairwise(sorted({*range(0, len(t) - 1, _STEPS_AT_ONCE), *changes.tolist(), len(t) - 1})):
        shared = min(start, 1)  # The first time belongs to the piece before, if there is one.
        own = slice(start + shared, stop + 1)
        sampled = tuple(np.flatnonzero(row[own]) + shared for row in is_sample)
        pieces.append(Piece(t[start : stop + 1], tuple(used[:, start]), sampled, np.flatnonzero(is_kept[own]) + shared))
    return pieces
