"""The errors over time, and the frequency response."""

from collections.abc import Collection, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pie_cli.algebra.legendre import Array
from pie_cli.model.status import CERTIFIED, L2_GAIN
from pie_cli.numerics.trajectory import Trajectory
from pie_cli.results.plots.canvas import (
    FAILURE_COLOUR,
    FIGURE_WIDTH,
    PANEL_LEFT,
    PANEL_TOP,
    PANEL_WIDTH,
    label_decades,
    legend_beside,
    new_figure,
    place,
    png,
    short,
    stacked_panels,
)
from pie_cli.synthesis.result import Result, shown_bound

#: The most outputs that get a panel each, and the most disturbances in their shared panel. simulation.csv has them all.
MOST_OUTPUTS, MOST_DISTURBANCES = 6, 8
#: A logarithmic axis reaches at most this far below its highest value: the rest is rounding.
_DEPTH = 1e-12
#: A long curve is cut down to its extremes in this many stretches.
_BINS = 1500
#: Times are counted from the first if that is this many times the log's length from zero, as Unix time is.
_FAR_FROM_ZERO = 100
#: A curve is broken where values are missing for more than this part of the log, and for more than so many usual steps.
_VISIBLE_PARTS, _BREAK_STEPS = 300, 5
#: A curve with fewer values than this has a dot at each.
_FEW_VALUES = 60
#: The width of a figure with no legend, in inches.
_WIDTH_WITHOUT_LEGEND = 7.6
#: The axis of an error leaves out this share of its smallest values. A sign change dips as deep as the samples happen
#: to fall, which says nothing.
_DIPS = 0.02
#: A frequency response is drawn until it has fallen by this factor, and on to this many times that frequency.
_ROLLED_OFF = 30


def errors_plot(runs: Sequence[tuple[str, Trajectory]], functions: Collection[str] = ()) -> bytes:
    """The paper's figure: the state error, each output's error, and the disturbances of the first run.

    The outputs in `functions` have an L2 norm for their error.
    """
    first = runs[0][1]
    outputs = list(first.output_errors)[:MOST_OUTPUTS]
    disturbances = [(name, values) for name, values in first.disturbances.items() if values.any()]
    count = 1 + len(outputs) + (1 if disturbances else 0)
    some = f" (the first {len(outputs)} of {len(first.output_errors)} outputs)"
    title = "Estimation error" + (some if len(outputs) < len(first.output_errors) else "")
    has_legend = len(runs) > 1 or bool(disturbances)
    figure, panels = stacked_panels(count, title, FIGURE_WIDTH if has_legend else _WIDTH_WITHOUT_LEGEND)

    lines = _magnitudes(panels[0], [(run.t, run.state_error) for _, run in runs], "state error\n‖û − u‖ in L2")
    if len(runs) > 1:
        legend_beside(panels[0], [(line, label) for line, (label, _) in zip(lines, runs, strict=True)])
    for axes, name in zip(panels[1:], outputs, strict=False):
        curves = [(run.t, run.output_errors.get(name, np.zeros(0))) for _, run in runs]
        what = f"error in {short(name, 10 if name in functions else 14)}"
        _magnitudes(axes, curves, "output error\n" + (f"‖{what}‖ in L2" if name in functions else f"|{what}|"))
    if disturbances:
        _disturbances(panels[-1], first.t, disturbances)
    for axes in panels:
        axes.set_xlim(0, max(run.t[-1] for _, run in runs))
        axes.tick_params(labelbottom=axes is panels[-1])
        axes.yaxis.set_label_coords(-0.085, 0.5)
        axes.grid()
    panels[-1].set_xlabel("time t")
    return png(figure)


def _magnitudes(axes: Axes, curves: Sequence[tuple[Array, Array]], label: str) -> list[Line2D]:
    """Draw the curves' absolute values on a logarithmic scale, with the first on top."""
    shown = [thinned(t[: len(values)], values, absolute=True) for t, values in curves]
    lines = [axes.plot(*curve, linewidth=1.1, alpha=0.9, zorder=3 - k / 100)[0] for k, curve in enumerate(shown)]
    positive = [values[values > 0] for _, values in shown if values.any()]
    if positive:
        high = 2 * max(values.max() for values in positive)
        low = max(min(np.quantile(values, _DIPS) for values in positive) / 3, _DEPTH * high)
        axes.set(yscale="log", ylim=(low, high))
        label_decades(axes.yaxis, low, high)
    axes.set_ylabel(label)
    return lines


def _disturbances(axes: Axes, t: Array, disturbances: Sequence[tuple[str, Array]]) -> None:
    entries: list[tuple[Line2D, str]] = []
    colours = cycle(("#222222", "C2", "C4", "C9", "C8", "C6", "C5", "C3"))  # The first two belong to the estimators.
    for (name, values), colour in zip(disturbances[:MOST_DISTURBANCES], colours, strict=False):
        start = values[:_BINS]
        is_noise = np.abs(np.diff(start)).mean() > np.abs(start).mean() / 2
        width, opacity, layer = (0.5, 0.55, 2) if is_noise else (1.3, 1.0, 3)
        (line,) = axes.plot(*thinned(t, values), color=colour, linewidth=width, alpha=opacity, zorder=layer)
        entries.append((line, name))
    legend_beside(axes, entries)
    hidden = len(disturbances) > len(entries)
    axes.set_ylabel(f"disturbances\n({len(entries)} of {len(disturbances)})" if hidden else "disturbances")


def time_shift(t: Array) -> float:
    """What to take off a log's times in a plot, so that the tick labels do not all start with the same digits."""
    return float(t[0]) if abs(t[0]) > _FAR_FROM_ZERO * (t[-1] - t[0]) else 0.0


def broken_curve(axes: Axes, t: Array, values: Array, **style: Any) -> Line2D:
    """Draw a curve through the finite values, broken where they are missing for a stretch that can be seen."""
    known = np.flatnonzero(np.isfinite(values))
    steps = np.diff(t[known])
    usual_step = np.median(steps) if len(steps) else 0
    is_visible = steps > max((t[-1] - t[0]) / _VISIBLE_PARTS, _BREAK_STEPS * usual_step)
    breaks = known[1:][(np.diff(known) > 1) & is_visible]
    times, shown = thinned(t[known], values[known])
    at = np.searchsorted(times, t[breaks])
    marker = "." if len(known) < _FEW_VALUES else ""
    return axes.plot(np.insert(times, at, np.nan), np.insert(shown, at, np.nan), marker=marker, **style)[0]


def thinned(t: Array, values: Array, absolute: bool = False) -> tuple[Array, Array]:
    """The curve cut down to its extremes in each of `_BINS` stretches, which draws the same picture."""
    if absolute:
        values = np.abs(values)
    if len(t) <= 2 * _BINS:
        return t, values
    length = len(t) // _BINS + 1
    kept = {0, len(t) - 1}
    for start in range(0, len(t), length):
        stretch = values[start : start + length]
        kept |= {start + int(stretch.argmin()), start + int(stretch.argmax())}
    return t[sorted(kept)], values[sorted(kept)]


def response_plot(result: Result, gamma: float, frequencies: Sequence[float], gains: Sequence[float]) -> bytes:
    """The largest singular value at each frequency, under the line at γ."""
    subject = "plant, from w to z" if result.kind == L2_GAIN else "error, from w to ẑ − z"
    figure = new_figure(FIGURE_WIDTH, 3.9, f"Frequency response of the {subject}")
    axes = place(figure, PANEL_LEFT, PANEL_TOP, PANEL_WIDTH, 2.8)
    omega, sigma = np.array(frequencies), np.array(gains)
    omega, sigma = omega[omega > 0], sigma[omega > 0]
    # The sweep runs on to the model's fastest pole, long after the response has rolled off.
    shown = omega <= _ROLLED_OFF * omega[sigma >= sigma.max(initial=0) / _ROLLED_OFF].max(initial=0)
    omega, sigma = omega[shown], sigma[shown]

    bound = "certified" if result.status == CERTIFIED else "bound"
    entries = [(axes.axhline(gamma, color=FAILURE_COLOUR), f"{bound} γ = {shown_bound(gamma, 4)}")]
    if result.gamma_best and result.kind != L2_GAIN:
        line = axes.axhline(result.gamma_best, color="#777777", linestyle=":", linewidth=1)
        entries.append((line, f"best γ ≈ {result.gamma_best:.4g}"))
    entries.append((axes.plot(omega, sigma)[0], f"response, peak {max(gains, default=0):.4g}"))
    legend_beside(axes, entries)
    if len(omega) > 1:
        axes.set(xscale="log", xlim=(omega[0], omega[-1]))
        label_decades(axes.xaxis, omega[0], omega[-1])
    if sigma.any():
        low = max(sigma.min(), sigma.max() / 100) / 1.5
        high = 1.5 * max(gamma, sigma.max())
        axes.set(yscale="log", ylim=(low, high))
        label_decades(axes.yaxis, low, high)
    axes.set(xlabel="frequency (radians per unit of time)", ylabel="largest singular value")
    axes.grid()
    return png(figure)
