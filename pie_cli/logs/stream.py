"""Run an estimator on rows as they arrive. Nothing looks ahead, and nothing grows with the number of rows."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError
from pie_cli.logs.estimate import header
from pie_cli.logs.estimator import SETTLING, Estimator
from pie_cli.logs.gaps import HISTORY, gap_warning, patience
from pie_cli.logs.layout import Layout
from pie_cli.logs.numbers import readable
from pie_cli.logs.recording import timed
from pie_cli.logs.rows import RowReader
from pie_cli.logs.table import STDIN, stream_table
from pie_cli.logs.wiring import TIME, Feed, Wiring, wanted_names, wire
from pie_cli.model.scalars import evaluate
from pie_cli.synthesis.result import Result

log = logging.getLogger(__name__)


def stream(result: Result, arriving: Iterator[bytes]) -> tuple[list[str], Iterator[Array]]:
    """The names of the estimate's columns, once the header has come, and then blocks `[column, row]` of it."""
    spec = result.spec
    for camera in (sensor for sensor in spec.pde.sensors if sum(sensor.space) > 1):
        raise SpecError(f"the sensor `{camera.name}` is a camera, whose frames come in an .npz file, not in rows", "-")
    estimator = Estimator(result)

    def suffices(layout: Layout) -> bool:
        try:
            return len(layout.names) > 1 and bool(wire(spec.pde, spec.data, {STDIN: layout}).columns_of(0))
        except SpecError:
            return False

    table = stream_table(arriving, wanted_names(spec.pde, spec.data), suffices)
    with spec.blaming():
        wiring = wire(spec.pde, spec.data, {STDIN: table.layout})
    estimator.connect(wiring.sensors)
    reader = RowReader(table, wiring.times[0], wiring.columns_of(0), spec.data.dates)
    sensors, measured = [q.name for q in spec.pde.sensors], [feed.signal for feed in wiring.truth]
    names = header(estimator.outputs, sensors, measured, estimator.lumped)
    return names, _blocks(estimator, wiring, reader)


class _Held:
    """The last value of a column or of an expression, and for how long it may stand in for the next."""

    def __init__(self, short: float) -> None:
        self._short, self._time, self._value = short, -np.inf, np.nan
        self._steps = np.full(HISTORY, np.nan)

    def fill(self, t: Array, values: Array, first_step: float) -> tuple[Array, Array]:
        """The values with their holes filled, and whether the step to each row lies in a long gap."""
        known = np.isfinite(values)
        times, held = np.append(self._time, t[known]), np.append(self._value, values[known])
        steps = np.diff(times)
        counts = (steps > 0) & (steps < np.inf)
        history = np.append(self._steps, steps[counts])
        seen = np.cumsum(known)
        before = seen - known  # The last sample before each row
        at = np.append(0, np.cumsum(counts))[before]
        is_long = t - times[before] > patience(np.where(np.isnan(history), first_step, history), at, self._short)
        self._time, self._value, self._steps = times[-1], held[-1], history[-HISTORY:]
        return held[seen], is_long | (times[before] == -np.inf)


class _Signals:
    """From the columns of rows to the values of feeds, with no holes."""

    def __init__(self, feeds: Sequence[Feed], short: float) -> None:
        self._feeds = feeds
        self._columns = {at.number: _Held(short) for feed in feeds for at in feed.columns.values() if at.number != TIME}
        self._results = [_Held(short) for _ in feeds]
        self._first_time, self._first_step = np.nan, 0.0

    def read(self, t: Array, columns: dict[int, Array]) -> tuple[Array, Array, Array]:
        """Each as `[feed, row]`: the values, whether they are measured, and whether a long gap leads to them."""
        self._first_time = np.fmin(self._first_time, t[0])
        self._first_step = self._first_step or next(iter(t[t > self._first_time] - self._first_time), 0.0)
        filled = {k: held.fill(t, columns[k], self._first_step) for k, held in self._columns.items()}
        filled[TIME] = t, np.zeros(len(t), bool)
        rows = []
        for feed, held in zip(self._feeds, self._results, strict=True):
            values = _evaluated(feed, {k: each for k, (each, _) in filled.items()})
            is_long = np.any([filled[at.number][1] for at in feed.columns.values()], axis=0) | filled[TIME][1]
            is_measured = np.isfinite(_evaluated(feed, columns | {TIME: t}))
            if not isinstance(feed.expression, str):
                values, is_undefined = held.fill(t, values, self._first_step)
                is_long |= is_undefined
            rows.append((values, is_measured, is_long))
        values, is_measured, is_long = map(np.array, zip(*rows, strict=True))
        return values, is_measured, is_long


def _evaluated(feed: Feed, columns: dict[int, Array]) -> Array:
    values = evaluate(feed.expression, {name: columns[at.number] for name, at in feed.columns.items()})
    return values if isinstance(feed.expression, str) else readable(np.broadcast_to(values, columns[TIME].shape))


class _Run:
    """The estimator, from one block of rows to the next."""

    def __init__(self, estimator: Estimator, wiring: Wiring) -> None:
        self._estimator, self._wiring, self._signals = estimator, wiring, _Signals(wiring.feeds, estimator.short)
        self._count = len(wiring.sensors)
        #: Where the feeds of each sensor and of each input start.
        self._starts = np.cumsum([0, *map(len, wiring.sensors), *[1] * len(wiring.inputs)])[:-1]
        #: The time and the values of the last row, and when the estimate began.
        self._last: tuple[float, Array] | None = None
        self._began = np.inf
        self._squares, self._rows = np.zeros(self._count), np.zeros(self._count)
        self._latest = np.zeros(self._count)
        self.warnings: dict[str, str] = {}

    def advance(self, t: Array, columns: dict[int, Array]) -> Array:
        estimator, count = self._estimator, self._count
        values, is_measured, is_long = self._signals.read(t, columns)
        is_seen, is_measured = (
            np.logical_and.reduceat(each, self._starts) for each in (np.isfinite(values), is_measured)
        )
        is_long, values = np.logical_or.reduceat(is_long, self._starts), np.nan_to_num(values)
        block = np.full((len(estimator.outputs) + len(estimator.lumped) + count, len(t)), np.nan)
        first = 0
        if self._last is None:  # There is no estimate until every input has had a value.
            if (first := int(np.append(is_seen[count:].all(axis=0), True).argmax())) == len(t):
                return block
            estimator.start(values[:, first], is_seen[:count, first])
            self._last, self._began = (t[first], values[:, first]), t[first]
            is_long[:, first] = ~is_seen[:, first]
        times, inputs = np.append(self._last[0], t[first:]), np.column_stack([self._last[1], values[:, first:]])
        outputs, residuals, _ = estimator.advance(times, inputs, ~is_long[:count, first:])
        block[:, first:] = np.vstack([outputs, residuals])[:, 1:]
        block[-count:][~is_measured[:count]] = np.nan
        self._last = t[-1], values[:, -1]
        self._note(t[first:], is_long[:, first:] & (t[first:] > self._began), block[-count:, first:])
        return block

    def last_warnings(self) -> list[str]:
        """A stream that ends before the start has faded is judged by its last row."""
        return [] if self._rows.any() else list(self._estimator.unexplained(self._latest).values())

    def _note(self, t: Array, is_long: Array, residuals: Array) -> None:
        feeds = self._wiring.feeds
        for k in np.flatnonzero(is_long.any(axis=1)).tolist():
            name, when = feeds[self._starts[k]].signal, f"at t = {t[is_long[k]][0]:.12g}"
            self.warnings.setdefault(f"gap {k}", gap_warning(name, k < self._count, 1, when))
        settled = residuals[:, t >= self._began + SETTLING / self._estimator.decay]
        self._squares += np.nansum(settled**2, axis=1)
        self._rows += np.isfinite(settled).sum(axis=1)
        unexplained = self._estimator.unexplained(np.sqrt(self._squares / np.maximum(self._rows, 1)))
        if np.isfinite(residuals[:, -1]).any():
            self._latest = np.abs(residuals[:, -1])
        self.warnings |= unexplained | {warning: warning for warning in self._estimator.warnings()}


def _blocks(estimator: Estimator, wiring: Wiring, reader: RowReader) -> Iterator[Array]:
    run, told = _Run(estimator, wiring), set[str]()
    for warning in wiring.warnings:
        log.warning("%s", warning)
    try:
        for rows in reader.blocks():
            with np.errstate(over="ignore", invalid="ignore"):
                t, columns = timed(wiring.times[0], rows.t, STDIN), dict(rows.values)
                block = run.advance(t, columns)
            outputs, lumped, residuals = np.split(block, [len(estimator.outputs), -len(wiring.sensors)])
            truth = (_evaluated(feed, columns | {TIME: t}) for feed in wiring.truth)
            yield np.vstack([t, outputs, residuals, *truth, lumped])
            for key in [key for key in run.warnings if key not in told]:
                log.warning("%s", run.warnings[key])
                told.add(key)
    except (SpecError, KeyboardInterrupt):
        _tell_counts(reader, run)
        raise
    _tell_counts(reader, run)


def _tell_counts(reader: RowReader, run: _Run) -> None:
    for warning in (*reader.warnings(), *run.last_warnings()):
        log.warning("%s", warning)
