"""A signal between its samples."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.logs.gaps import inside, long_gaps, merged
from pie_cli.logs.reading.numbers import readable
from pie_cli.logs.reading.wiring import TIME, Column, Feed
from pie_cli.logs.recording import Recording
from pie_cli.model.scalars import evaluate


@dataclass(frozen=True)
class Samples:
    """A signal's samples. The signal is linear between their times, and constant beyond them."""

    t: Array
    values: Array
    #: The long gaps, merged, as `[gap, 2]` with the start and the end of each.
    gaps: Array
    #: The times of rows in which it is missing.
    holes: Array
    #: The times at which its expression was not finite, although its columns were.
    undefined: Array = field(default_factory=lambda: np.zeros(0))

    def at(self, t: Array) -> Array:
        return np.interp(t, self.t, self.values) if len(self.t) else np.zeros(len(t))

    def is_unknown(self, t: Array) -> Array:
        return inside(self.gaps, t) | np.isin(t, self.holes)


def samples_of(feed: Feed, recording: Recording, short: float, screen: Callable[[Array, Array], Array]) -> Samples:
    """The samples of a feed. An expression is evaluated wherever one of its columns has a sample.

    `short` is a gap that is never long. `screen` takes times and values, and puts NaN for each that is no reading.
    """
    if (plain := feed.column).number != TIME:
        clock = recording.clocks[plain.log]
        return _valid(clock, screen(clock, recording.columns[plain]), short)
    columns = {
        name: _valid(recording.clocks[at.log], recording.columns[at], short)
        for name, at in feed.columns.items()
        if at.number != TIME
    }
    t = union([each.t for each in columns.values()] or [recording.t])
    values = dict.fromkeys(feed.columns, t) | {name: each.at(t) for name, each in columns.items()}
    if not all(len(each.t) for each in columns.values()):
        return _valid(t[:0], t[:0], short)
    result = readable(np.broadcast_to(evaluate(feed.expression, values), t.shape))
    own = _valid(t, screen(t, result), short)
    parts = (own, *columns.values())
    gaps = merged(np.vstack([each.gaps for each in parts]))
    holes = np.concatenate([each.holes for each in parts])
    return Samples(own.t, own.values, gaps, holes, t[np.isnan(result)])


def samples_of_frames(series: Array, at: Column, recording: Recording, short: float) -> list[Samples]:
    """The samples of each coefficient of `series[frame, coefficient]`. The column `at` holds each row's frame."""
    rows = series[recording.columns[at].astype(int)]
    first = _valid(recording.clocks[at.log], rows[:, 0], short)
    return [replace(first, values=values) for values in np.ascontiguousarray(rows[np.isfinite(rows[:, 0])].T)]


def union(clocks: list[Array]) -> Array:
    """The sorted union of arrays of times. An array that several signals share is merged only once."""
    return reduce(np.union1d, {id(clock): clock for clock in clocks}.values())


def _valid(clock: Array, values: Array, short: float) -> Samples:
    known = np.isfinite(values)
    t, values = (clock, values) if known.all() else (clock[known], values[known])
    return Samples(t, values, long_gaps(t, clock, short), clock[~known])
