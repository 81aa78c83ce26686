"""Run an estimator over whole logs."""

from collections.abc import Sequence

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError
from pie_cli.logs.estimate import Estimate, sizes
from pie_cli.logs.estimator import SETTLING, Estimator
from pie_cli.logs.field import field_arrays, field_times
from pie_cli.logs.gaps import gap_warning, inside, merged
from pie_cli.logs.recording import Recording
from pie_cli.logs.samples import Samples, samples_of, samples_of_frames, union
from pie_cli.progress import progress
from pie_cli.synthesis.result import Result

#: Values of all signals that are in memory at one time.
_AT_ONCE = 2**18
#: At so many times the field is kept: for a map over time with one axis, and for snapshots with two.
_FIELDS = (600, 4)


@np.errstate(over="ignore", invalid="ignore")
def replay(result: Result, recording: Recording, field_at: Sequence[float] = ()) -> Estimate:
    asked = field_times(result.spec.pde, recording.t, field_at)
    estimator, wiring, t = Estimator(result), recording.wiring, recording.t
    sampled = {id(feed): samples_of(feed, recording, estimator.short) for feed in (*wiring.feeds, *wiring.truth)}
    warnings = list(recording.warnings)
    for feed in (*wiring.feeds, *wiring.truth):
        if count := sampled[id(feed)].undefined:
            cause = f"the expression for {feed.signal} is not a finite number at {count:,} of its times"
            if not len(sampled[id(feed)].t) and feed not in wiring.truth:
                raise SpecError(cause + ", which is all of them", "data.columns", result.spec.file)
            warnings.append(f"In `data`, {cause}, which count as missing.")
    # A point of a line that never has a number does not cost the whole sensor.
    live = [[feed for feed in feeds if len(sampled[id(feed)].t)] or list(feeds) for feeds in wiring.sensors]
    estimator.connect(live)
    sensors = [[sampled[id(feed)] for feed in feeds] for feeds in live]
    for k, (first, *_) in enumerate(live):
        if (at := first.column) in recording.frames:
            series, notes = recording.frames[at].series(
                estimator.pde, estimator.pde.sensors[k], estimator.model.degrees
            )
            sensors[k], warnings = samples_of_frames(series, at, recording, estimator.short), warnings + notes
    inputs = [sampled[id(feed)] for feed in wiring.inputs]

    gaps = [_gaps(each, t) for each in (*sensors, *([each] for each in inputs))]
    names = [feeds[0].signal for feeds in live] + [feed.signal for feed in wiring.inputs]
    for k, (name, long) in enumerate(zip(names, gaps, strict=True)):
        if len(long):
            start, end = np.clip(long[0], t[0], t[-1])
            warnings.append(gap_warning(name, k < len(sensors), len(long), f"from t = {start:.12g} to {end:.12g}"))

    times = t[np.unique(np.searchsorted(t, np.linspace(t[0], t[-1], _FIELDS[len(estimator.pde.axes) - 1])))]
    signals = [each for points in sensors for each in points] + inputs
    kept = np.union1d(times, asked)
    numbers, residuals, states = _run(estimator, signals, gaps[: len(sensors)], t, kept, bool(len(asked)))
    outputs, lumped = np.split(numbers, [len(estimator.outputs)])
    drawn, wanted = (np.hsplit(states[np.searchsorted(kept, at)], [len(estimator.model.A)]) for at in (times, asked))
    for residual, points in zip(residuals, sensors, strict=True):
        for each in points:
            residual[each.is_unknown(t)] = np.nan
    truth = {feed.signal: np.where((s := sampled[id(feed)]).is_unknown(t), np.nan, s.at(t)) for feed in wiring.truth}

    settled = t >= min(t[0] + SETTLING / estimator.decay, (t[0] + t[-1]) / 2)
    warnings += estimator.warnings()
    warnings += estimator.unexplained(np.array([sizes(residual[settled])["rms"] for residual in residuals])).values()
    return Estimate(
        t=t,
        outputs=dict(zip(estimator.outputs, outputs, strict=True)),
        residuals=dict(zip(names, residuals, strict=False)),
        truth=truth,
        warnings=tuple(warnings),
        logs=recording.names,
        origin=recording.origin,
        field_times=times,
        fields=estimator.model.series(*drawn),
        gaps=np.clip(merged(np.vstack(gaps)), t[0], t[-1]),
        lumped=dict(zip(estimator.lumped, lumped, strict=True)),
        field=field_arrays(estimator.pde, estimator.model, asked, *wanted) if len(asked) else {},
    )


def _gaps(signals: Sequence[Samples], t: Array) -> Array:
    gaps = merged(np.vstack([each.gaps for each in signals]))
    return gaps[(gaps[:, 1] > t[0]) & (gaps[:, 0] < t[-1])]


def _run(
    estimator: Estimator, signals: Sequence[Samples], gaps: Sequence[Array], t: Array, kept: Array, for_field: bool
) -> tuple[Array, Array, Array]:
    """It steps to every sample of every signal, so that each is linear within a step."""
    grid = union([t, kept, *(each.t for each in signals)])
    grid = grid[np.searchsorted(grid, t[0]) : np.searchsorted(grid, t[-1], "right")]
    outputs, residuals = (
        np.empty((len(estimator.outputs) + len(estimator.lumped), len(t))),
        np.empty((len(gaps), len(t))),
    )
    states: dict[float, Array] = {}
    length = max(256, _AT_ONCE // (len(signals) + len(outputs)))
    with progress("Estimating", len(t)) as bar:
        for first in range(0, max(len(grid) - 1, 1), length):
            times = grid[first : first + length + 1]
            values = np.array([each.at(times) for each in signals])
            if not first:
                estimator.start(values[:, 0], np.array([not inside(each, times[:1])[0] for each in gaps]), for_field)
            used = np.array([~inside(each, (times[:-1] + times[1:]) / 2) for each in gaps])
            rows, shown = (
                slice(np.searchsorted(each, times[0]), np.searchsorted(each, times[-1], "right")) for each in (t, kept)
            )
            z, misses, x = estimator.advance(times, values, used, np.searchsorted(times, kept[shown]))
            at = slice(None) if rows.stop - rows.start == len(times) else np.searchsorted(times, t[rows])
            outputs[:, rows], residuals[:, rows] = z[:, at], misses[:, at]
            states |= zip(kept[shown], x, strict=True)
            bar.update(rows.stop - bar.n)
    return outputs, residuals, np.array(list(states.values()))
