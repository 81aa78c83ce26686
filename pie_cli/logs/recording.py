"""Whole logs, read and put on one time axis."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError, quoted
from pie_cli.logs.checks.units import mixed_units
from pie_cli.logs.coverage import estimate_times, rows_around
from pie_cli.logs.frames import Frames
from pie_cli.logs.reading.dates import DAY
from pie_cli.logs.reading.rows import RowReader, Rows
from pie_cli.logs.reading.wiring import Column, Feed, Wiring, wanted_names, wire
from pie_cli.logs.sources import check_frames, opened_log
from pie_cli.model.scalars import evaluate
from pie_cli.model.spec import Spec

#: A time must stay below this, so that its square is finite.
_LARGEST_TIME = 1e150
#: Plain seconds above this are taken to count from 1970, and not from the start of the log.
_LEAST_UNIX_TIME = 1e8


@dataclass(frozen=True)
class Recording:
    names: tuple[str, ...]
    wiring: Wiring
    #: The times of each log, rising.
    clocks: tuple[Array, ...]
    #: For each log, the number of the line that each row is on.
    lines: tuple[Array, ...]
    #: For each log, the names of all its columns.
    headers: tuple[tuple[str, ...], ...]
    columns: Mapping[Column, Array]
    #: The times of the estimate's rows.
    t: Array
    #: The date or the time of day at which t is 0, if the logs give one.
    origin: str | None
    warnings: tuple[str, ...]
    #: The frames behind each column that holds indices of frames.
    frames: Mapping[Column, Frames]


def record(spec: Spec, logs: Sequence[Any]) -> Recording:
    """Read whole logs, find the spec's signals in them, and align their clocks. `opened_log` says what a log may be."""
    if not logs:
        raise SpecError("there is no log to estimate from")
    wanted = wanted_names(spec.pde, spec.data)
    with ExitStack() as stack, spec.blaming():
        each = (opened_log(log, f"log {k + 1}", spec.pde, wanted, stack, spec.data.sheet) for k, log in enumerate(logs))
        sources = {table.name: (table, own) for table, own in each}
        tables = {name: table for name, (table, _) in sources.items()}
        frames = {Column(k, at): array for k, (_, own) in enumerate(sources.values()) for at, array in own.items()}
        wiring = wire(spec.pde, spec.data, {name: table.layout for name, table in tables.items()}, frames)
        check_frames(spec.pde, wiring, frames)
        readers = [
            RowReader(table, wiring.times[k], wiring.columns_of(k), spec.data.dates)
            for k, table in enumerate(tables.values())
        ]
        read = [reader.whole() for reader in readers]
    warnings = [*wiring.warnings, *(warning for reader in readers for warning in reader.warnings())]
    warnings += [f"{name}: none of its columns is used." for k, name in enumerate(tables) if not wiring.columns_of(k)]
    if {"date", "zoned"} <= (kinds := {reader.times.kind for reader in readers}) or {"date", "number"} <= kinds:
        warnings.append("Dates without a zone were taken as UTC, to set them beside the other log's times.")

    first = next((at.log for feeds in wiring.sensors[:1] for at in feeds[0].log_columns), 0)
    shifts, origin = _shifts(readers, read, first)
    clocks = tuple(
        timed(feed, np.round(rows.t + shift, 9) if shift else rows.t, name)
        for feed, rows, shift, name in zip(wiring.times, read, shifts, tables, strict=True)
    )
    names = tuple(tables)
    t, notes = estimate_times(wiring, names, clocks, spec.data.window, origin, [int(rows.lines[0]) for rows in read])
    spans = [rows_around(clock, t) if spec.data.window else slice(None) for clock in clocks]
    columns = {Column(k, number): values for k, rows in enumerate(read) for number, values in rows.values.items()}
    _check_numbers(wiring, columns, readers, read)
    headers = tuple(table.names for table in tables.values())
    warnings += mixed_units(wiring, headers, columns)
    return Recording(
        names=names,
        wiring=wiring,
        clocks=tuple(clock[span] for clock, span in zip(clocks, spans, strict=True)),
        lines=tuple(rows.lines[span] for rows, span in zip(read, spans, strict=True)),
        headers=headers,
        columns={at: values[spans[at.log]] for at, values in columns.items()},
        t=t,
        origin=origin,
        warnings=(*warnings, *notes),
        frames=frames,
    )


def timed(time: Feed, t: Array, file: str) -> Array:
    """The times as `data.time` scales them."""
    scaled = evaluate(time.expression, dict.fromkeys(time.columns, t))
    if not (np.abs(scaled).max() < _LARGEST_TIME and (np.sign(np.diff(scaled)) == np.sign(np.diff(t))).all()):
        raise SpecError("the time must rise with its column, and stay finite", "data.time", file)
    return scaled


def _shifts(readers: Sequence[RowReader], read: Sequence[Rows], first: int) -> tuple[list[float], str | None]:
    """What to add to each log's times. Dates and clock times count from the first row of the first sensor's log."""
    origins = [reader.times.clock.origin if reader.times.clock else (0.0, 0.0) for reader in readers]
    is_daily = [reader.times.kind == "clock" for reader in readers]
    # A log of clock times takes its day from a log that has dates. Beside plain seconds from the start, a clock shows a
    # duration.
    for k, reader in enumerate(readers):
        if is_daily[first] and not is_daily[k] and (reader.times.clock or read[k].t[0] > _LEAST_UNIX_TIME):
            time_of_day = origins[first][1]
            origins[first] = DAY * round((sum(origins[k]) + read[k].t[0] - time_of_day) / DAY), time_of_day
    whole, rest = origins[first]
    shifts = [(each - whole) + (part - rest) for each, part in origins]
    for k in (k for k, daily in enumerate(is_daily) if daily and k != first):  # On the day that overlaps the most
        lo = read[first].t[0]
        hi = read[first].t[-1]
        length = read[k].t[-1]
        nearest = shifts[k] + DAY * round((lo - shifts[k]) / DAY)
        shifts[k] = max((nearest, nearest - DAY, nearest + DAY), key=lambda s: min(hi, s + length) - max(lo, s))
    if readers[first].times.clock is None:
        return shifts, None
    try:
        moment = datetime(1970, 1, 1) + timedelta(seconds=whole + rest)
    except OverflowError:
        return shifts, None
    if is_daily[first]:
        return shifts, moment.time().isoformat()
    zone = "Z" if readers[first].times.kind == "zoned" else ""
    return shifts, moment.isoformat() + zone


def _check_numbers(
    wiring: Wiring, columns: Mapping[Column, Array], readers: Sequence[RowReader], read: Sequence[Rows]
) -> None:
    """Refuse a column with no number at all if an input needs it, or if every sensor's feed needs such a column."""
    dead = {at for at, values in columns.items() if np.isnan(values).all()}
    sensors = [feed for sensor in wiring.sensors for feed in sensor]
    needed = list(wiring.inputs)
    if all(dead & {*feed.columns.values()} for feed in sensors):
        needed += sensors
    for feed in needed:
        for at in dead & {*feed.columns.values()}:
            table = readers[at.log].table
            cause = f"the column {quoted(table.names[at.number])}, for `{feed.signal}`, holds no number in any row"
            raise SpecError(cause, file=table.name, line=int(read[at.log].lines[0]))
