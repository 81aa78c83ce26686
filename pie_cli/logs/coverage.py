"""Which times get a row of the estimate, where each log has its own clock."""

from collections.abc import Iterable, Sequence

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError
from pie_cli.logs.reading.wiring import Feed, Wiring

Window = tuple[float, float] | None

#: A later sensor's log gives the rows if it has over this many times as many as the first sensor's.
_DENSER = 2
#: Loggers are not started and stopped at the same instant. So rows may be lost at the ends without a warning, up to
#: this many, and up to this share of all.
_FEW_ROWS, _SMALL_SHARE = 20, 0.005


def is_in_window(t: Array, window: Window) -> Array:
    low, high = window or (-np.inf, np.inf)
    return (t >= low) & (t <= high)


def rows_around(clock: Array, t: Array) -> slice:
    """The rows of a log that are needed to interpolate it at the times `t`."""
    first = np.searchsorted(clock, t[0], "right") - 1
    last = np.searchsorted(clock, t[-1], "left")
    return slice(max(int(first), 0), int(last) + 1)


def empty_window(first: float, last: float) -> SpecError:
    return SpecError(f"no row lies in this window; the log runs from t = {first:.12g} to {last:.12g}", "data.window")


def estimate_times(
    wiring: Wiring,
    names: Sequence[str],
    clocks: Sequence[Array],
    window: Window,
    origin: str | None,
    lines: Sequence[int],
) -> tuple[Array, list[str]]:
    """The times of a sensor's log that every log with a sensor or an input covers, and warnings.

    `lines` are those of each log's first row. A log that holds only truth never shortens the estimate.
    """
    of_sensors = _logs_of(feed for feeds in wiring.sensors for feed in feeds) or [0]
    needed = sorted({*of_sensors, *_logs_of(wiring.inputs)})
    late = max(needed, key=lambda k: clocks[k][0])
    early = min(needed, key=lambda k: clocks[k][-1])
    shared = clocks[late][0], clocks[early][-1]

    counts = {k: int(is_in_window(clocks[k], shared).sum()) for k in of_sensors}
    densest = max(of_sensors, key=counts.__getitem__)
    chosen = densest if counts[densest] > _DENSER * counts[of_sensors[0]] else of_sensors[0]
    if counts[chosen] < min(2, len(clocks[chosen])):
        other = early if early != late else next(k for k in needed if k != late)
        raise SpecError(_no_overlap(clocks[late], names[other], clocks[other], origin), None, names[late], lines[late])

    offered = clocks[chosen][is_in_window(clocks[chosen], window)]
    t = offered[is_in_window(offered, shared)]
    if not len(t):
        raise empty_window(*shared)
    warnings = []
    for log, lost, event in (
        (late, int((offered < shared[0]).sum()), f"starts late, at t = {shared[0]:.12g}"),
        (early, int((offered > shared[1]).sum()), f"ends early, at t = {shared[1]:.12g}"),
    ):
        if lost > min(_FEW_ROWS, max(1, _SMALL_SHARE * len(offered))):
            warnings.append(
                f"{names[log]} {event}, so {lost:,} rows of {names[chosen]} have no estimate. All logs together cover "
                f"only {len(t):,} of its {len(offered):,} rows."
            )
    for log in _logs_of(wiring.truth):
        if log not in needed and not is_in_window(t, (clocks[log][0], clocks[log][-1])).any():
            warnings.append(
                f"{names[log]} gives no truth, since {_no_overlap(clocks[log], 'the estimate', t, origin)}."
            )
    return t, warnings


def _logs_of(feeds: Iterable[Feed]) -> list[int]:
    """The logs that these feeds read, in the order of the feeds."""
    return list(dict.fromkeys(at.log for feed in feeds for at in feed.log_columns))


def _no_overlap(clock: Array, other_name: str, other: Array, origin: str | None) -> str:
    cause = (
        f"the logs do not overlap in time: this one runs from t = {clock[0]:.12g} to {clock[-1]:.12g}, and "
        f"{other_name} from t = {other[0]:.12g} to {other[-1]:.12g}"
    )
    return f"{cause}, in seconds from {origin}" if origin else cause
