"""A log's time, in whichever columns and in whichever way it is written."""

from collections.abc import Collection, Mapping, Sequence

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError, quoted
from pie_cli.logs.reading.cells import Cells
from pie_cli.logs.reading.clock import Clock
from pie_cli.logs.reading.first_rows import FirstRows
from pie_cli.logs.reading.moments import Moments
from pie_cli.logs.reading.plain_times import PlainTimes
from pie_cli.logs.reading.time_columns import is_guess, time_columns, unix_column, unused_dates
from pie_cli.logs.reading.wiring import Column, TimeFeed, no_time_column

#: At the end of summer time, a clock falls back by between these numbers of seconds.
_SUMMER_TIME = (1800, 3600)


class Times:
    """A reader of one log's times, in the way that its first rows show.

    `units` are the rows between the header and the first time, `signals` are the columns that signals use, and `order`
    is `data.dates`.
    """

    def __init__(
        self,
        feed: TimeFeed,
        rows: FirstRows,
        units: Sequence[Sequence[str]],
        signals: Collection[int],
        order: str | None,
        has_header: bool,
    ) -> None:
        (column,) = (at.number for at in feed.columns.values())
        #: What the user should know about how the times were read. It grows while they are.
        self.notes: list[str] = []
        given = {part: at.number for part, at in feed.parts.items() if isinstance(at, Column)}
        fixed = {part: value for part, value in feed.parts.items() if not isinstance(value, Column)}
        parts = given or time_columns(feed, rows, signals)
        unix = unix_column(rows, column, signals) if not parts and is_guess(feed, rows.names[column]) else None
        column = column if unix is None else unix
        #: The columns that hold the time, the first of which stands for it in messages.
        self.columns = [column] if not parts else sorted(parts.values(), key=lambda k: k != column)
        self.name = quoted(rows.names[self.columns[0]])
        #: The counter for dates and clock times, or None where the times are plain numbers.
        self.clock: Clock | None = None
        if parts:
            self._moments = moments = Moments(parts, fixed, rows, order, bool(given))
            self.clock = Clock(moments.example, moments.kind != "clock", moments.has_month_name, order, self.notes)
        else:
            self._plain = PlainTimes(feed, column, rows, [row[column] for row in units], self.notes)
            if unix is None:
                self._note_choice(feed, rows, signals, has_header)
        #: `number`, `clock`, `date` or `zoned`.
        self.kind = self._moments.kind if parts else "number"
        #: The columns that `read` needs as numbers.
        self.numeric = self._moments.numeric if parts else {column}
        #: Whether the times are dates that lack the time of day.
        self.is_daily = self.kind == "date" and {"clock", "hour"}.isdisjoint(parts)
        if "date" in parts:
            self.is_daily &= rows.holds_days(parts["date"])

    def read(self, cells: Cells, numbers: Mapping[int, Array]) -> Array:
        """The times of a block, for `settled`. Those of a row that has none are NaN."""
        return self.clock.elapsed(*self._moments.read(cells, numbers)) if self.clock else numbers[self.columns[0]]

    def settled(self, t: Array, lines: Array) -> Array:
        """One time for each row, in seconds or in the spec's own unit."""
        return self.clock.settled(t, lines) if self.clock else self._plain.settled(t, lines)

    def doubts(self) -> list[str]:
        """Notes on what was assumed about the times, and that no row has confirmed yet."""
        return self._moments.doubts() if self.clock else []

    def backwards(self, before: float, after: float, lines: tuple[int, int]) -> SpecError:
        if self.clock:
            how = f"by {before - after:.6g} s since row {lines[0]}"
        else:
            how = f"from {before:.15g} in row {lines[0]} to {after:.15g}"
        if self.kind in ("date", "clock") and _SUMMER_TIME[0] <= before - after <= _SUMMER_TIME[1]:
            advice = "If summer time ends here, give the times a zone. Otherwise sort the rows, or set data.time"
        else:
            advice = (
                "Sort the rows, or set data.time. A time in several columns is given by its parts, as in "
                "`data.time: {day_of_year: doy, clock: hhmm}`"
            )
        return SpecError(f"time runs backwards in {self.name}, {how}. {advice}", line=lines[1])

    def _note_choice(self, feed: TimeFeed, rows: FirstRows, signals: Collection[int], has_header: bool) -> None:
        """Warn or refuse where plain numbers were taken as the time for want of anything better."""
        column = self.columns[0]
        if is_guess(feed, rows.names[column]):
            if column > 0:
                raise no_time_column(rows.names)
            if has_header:
                self.notes.append(
                    f"no column is named like a time, so the first, {self.name}, was taken. data.time can name it, or "
                    "another"
                )
        elif not feed.signal and (note := unused_dates(rows, column, signals)):
            self.notes.append(note)
