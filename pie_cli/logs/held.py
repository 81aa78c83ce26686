"""The values of signals from rows of a log, with no look ahead: the last value stands in for a missing one."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.logs.checks.screening import Screening
from pie_cli.logs.gaps import HISTORY, STEPS, usual_step_before
from pie_cli.logs.reading.numbers import readable
from pie_cli.logs.reading.wiring import TIME, Column, Feed, Wiring
from pie_cli.model.scalars import evaluate

#: Until a signal's second sample, nothing shows its usual step. That sample is awaited for at least this many rows.
_FIRST_WAIT = 100
#: The first few steps may all lie within one burst of rows. So until there are `_FEW_STEPS` of them, a gap must be
#: `_EARLY` times the usual minimum to count as long.
_FEW_STEPS, _EARLY = 40, 5


class Block(NamedTuple):
    """Some rows of one log, or of several that are merged by their times."""

    t: Array
    #: The values of each column, with NaN where a row has no number.
    columns: Mapping[Column, Array]
    #: By log, the line of each row in it, or 0 for a row of another log.
    lines: Mapping[int, Array]


class Filled(NamedTuple):
    """Signals with their missing values filled in. Each array is `[row]` for one signal, or `[feed, row]`."""

    #: The latest value at each row, which is NaN until the first.
    values: Array
    #: Whether the row brings a new value.
    is_fresh: Array
    #: Whether the step to the row lies in a long gap.
    is_long: Array


class _Held:
    """The last value of a column or of a feed, and for how long it may stand in for the next."""

    def __init__(self, short: float) -> None:
        self._short, self._time, self._value = short, np.nan, np.nan
        self._steps = np.zeros(0)

    def fill(self, t: Array, values: Array, began: float, first_wait: float) -> Filled:
        """The values at the times `t`, with the last known one in place of each NaN.

        `began` is the time of the first row of all. `first_wait` is the longest short gap while no step is known.
        """
        known = np.isfinite(values)
        times = np.append(self._time, t[known])
        held = np.append(self._value, values[known])
        steps = np.diff(times)
        history = np.append(self._steps, steps[steps > 0])
        seen = np.cumsum(known)
        before = seen - known  # The last sample before each row
        waited = t - np.fmax(times[before], began)
        is_long = waited > max(self._short, min(STEPS * history.min(initial=np.inf), first_wait))
        if is_long.any():
            counts = len(self._steps) + np.append(0, np.cumsum(steps > 0))[before[is_long]]
            patience = np.nan_to_num(STEPS * usual_step_before(history, counts), nan=first_wait)
            patience = np.where(counts < _FEW_STEPS, np.maximum(patience, _EARLY * self._short), patience)
            is_long[is_long] = waited[is_long] > patience
        self._time, self._value = times[-1], held[-1]
        self._steps = history[-HISTORY:].copy()
        return Filled(held[seen], known, is_long)


class HeldSignals:
    """A reader of successive blocks of rows, whose output does not depend on how the rows are split into blocks.

    No gap up to `short` is long, nor the wait for a signal's second sample up to `settling`. The columns in `frames`
    hold the indices of frames, and are not screened.
    """

    def __init__(
        self, wiring: Wiring, screening: Screening, short: float, settling: float, frames: Collection[Column]
    ) -> None:
        self._wiring, self._screening, self._settling, self._frames = wiring, screening, settling, frames
        formulas = [feed for feed in wiring.feeds if feed.column.number == TIME]
        self._columns = {at: _Held(short) for feed in formulas for at in feed.log_columns}
        self._feeds = {feed: _Held(short) for feed in wiring.feeds}
        self._began, self._first_step = np.nan, 0.0
        #: By signal, when its expression was first not a finite number, although its columns were.
        self.undefined: dict[str, float] = {}

    def read(self, block: Block) -> tuple[Filled, list[Array]]:
        """The block's values: the feeds of the sensors and then of the inputs, and the measured outputs."""
        t, wiring = block.t, self._wiring
        self._began = np.fmin(self._began, t[0])
        if not self._first_step and len(later := t[t > self._began]):
            self._first_step = later[0] - self._began
        first_wait = max(self._settling, _FIRST_WAIT * self._first_step)

        def fill(held: _Held, values: Array) -> Filled:
            return held.fill(t, values, self._began, first_wait)

        columns = {
            at: values if at in self._frames else self._screening.column(at, t, values, block.lines[at.log])
            for at, values in block.columns.items()
        }
        block = block._replace(columns=columns)
        parts = {at: fill(held, columns[at]) for at, held in self._columns.items()}
        inputs = [self._feed(feed, block, parts, fill, None) for feed in wiring.inputs]
        known = np.array([each.values for each in inputs]).reshape(len(inputs), len(t))
        sensors = [self._feed(feed, block, parts, fill, known) for feeds in wiring.sensors for feed in feeds]
        truth = [
            self._screening.signal(feed, t, _evaluated(feed, t, columns), _lines(feed, block)) for feed in wiring.truth
        ]
        return Filled(*map(np.array, zip(*sensors, *inputs, strict=True))), truth

    def _feed(
        self,
        feed: Feed,
        block: Block,
        parts: Mapping[Column, Filled],
        fill: Callable[[_Held, Array], Filled],
        inputs: Array | None,
    ) -> Filled:
        """One feed's values. An expression has a new value wherever one of its columns has, with the others held."""
        own: Sequence[Filled] = []
        if feed.column.number != TIME:
            values = block.columns[feed.column]
        else:
            own = [parts[at] for at in feed.log_columns]
            values = _evaluated(feed, block.t, {at: parts[at].values for at in feed.log_columns})
            is_undefined = np.isnan(values) & np.all([np.isfinite(each.values) for each in own], axis=0)
            if is_undefined.any():
                self.undefined.setdefault(feed.signal, block.t[is_undefined][0])
            reads_only_columns = len(own) == len(feed.columns) > 0  # Otherwise it depends on the time, or on nothing.
            if reads_only_columns:
                values = np.where(np.any([each.is_fresh for each in own], axis=0), values, np.nan)
        if feed.column not in self._frames:
            values = self._screening.signal(feed, block.t, values, _lines(feed, block), inputs)
        filled = fill(self._feeds[feed], values)
        return filled._replace(is_long=np.any([each.is_long for each in (filled, *own)], axis=0))


def _lines(feed: Feed, block: Block) -> Array:
    return next((block.lines[at.log] for at in feed.log_columns), np.zeros(len(block.t)))


def _evaluated(feed: Feed, t: Array, columns: Mapping[Column, Array]) -> Array:
    variables = {name: t if at.number == TIME else columns[at] for name, at in feed.columns.items()}
    return readable(np.broadcast_to(evaluate(feed.expression, variables), t.shape))
