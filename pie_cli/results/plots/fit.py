"""A fit: the measurements beside the model, the misfit, the intervals, and how the parameters trade off."""

from collections.abc import Mapping
from itertools import zip_longest

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pie_cli.algebra.legendre import Array
from pie_cli.fitting.outcome import Comparison, Fit, FittedValue, Trace
from pie_cli.results.plots.canvas import FAILURE_COLOUR, TRUE_COLOUR, house_style, new_figure, place, png, short
from pie_cli.results.plots.curves import broken_curve, time_shift

#: The layout, in inches: the figure's width, the two columns of panels, and the distance between rows.
_WIDTH, _LEFT, _RIGHT, _PANEL, _TOP, _PITCH = 11.2, 0.95, 6.55, 4.45, 1.05, 1.8
#: The height of one parameter's row, in inches.
_ROW = 0.36
_MOST_TRACES, _MOST_PARAMETERS = 10, 12
_BEFORE_COLOUR, _AFTER_COLOUR = "#e8a33d", "C0"
#: The text in a cell of the correlations is white beyond this size, and small from this many parameters on.
_DARK_CELL, _CROWDED = 0.6, 8


@house_style()
def fit_plot(fit: Fit) -> bytes:
    """The content of fit.png."""
    rows = _rows(fit)
    values = dict([*fit.parameters.items(), *fit.combinations.items()][:_MOST_PARAMETERS])
    top = _TOP + _PITCH * len(rows) + 0.35
    height = max(_ROW * len(values), 0.8)
    state = "computed, not proved" if fit.converged else "did not converge"
    figure = new_figure(_WIDTH, top + height + 0.75, f"{short(fit.spec.name, 40)}: the fit ({state})")
    _legend(figure, "filter" if fit.followed else "model")
    for k, (title, comparison, trace) in enumerate(rows):
        left, right = (place(figure, at, _TOP + _PITCH * k, _PANEL, _PITCH - 0.62) for at in (_LEFT, _RIGHT))
        _draw_trace(left, right, title, trace)
        if k + 1 == len(rows) or rows[k + 1][1] is not comparison:
            for axes in (left, right):
                axes.set_xlabel(_time_label(comparison, trace), labelpad=1, fontsize=8)
    _draw_intervals(place(figure, _LEFT + 0.45, top, 2.9, height), values)
    if len(fit.parameters) > 1:
        count = min(len(fit.parameters), _MOST_PARAMETERS)
        _draw_correlations(place(figure, _RIGHT + 1.1, top, min(0.7 * count, 3.3), height), fit, count)
    return png(figure)


def _rows(fit: Fit) -> list[tuple[str, Comparison, Trace]]:
    """The traces that are drawn, each with its title and its experiment. The experiments share the room evenly."""
    several = len(fit.experiments) > 1
    named = [(f", experiment {k}" if several else "", each) for k, each in enumerate(fit.experiments, 1)]
    named += [(f", check {k} (not fitted)", each) for k, each in enumerate(fit.checks, 1)]
    places = ([(k, j) for j in range(len(each.traces))] for k, (_, each) in enumerate(named))
    in_turn = [at for turn in zip_longest(*places) for at in turn if at]
    rows = []
    for k, j in sorted(in_turn[:_MOST_TRACES]):
        suffix, comparison = named[k]
        rows.append((short(comparison.traces[j].label, 24) + suffix, comparison, comparison.traces[j]))
    return rows


def _legend(figure: Figure, what: str) -> None:
    colours = {"measured": TRUE_COLOUR, f"{what} before": _BEFORE_COLOUR, f"{what} after": _AFTER_COLOUR}
    handles = [Line2D([], [], color=colour, label=label) for label, colour in colours.items()]
    figure.legend(handles=handles, ncols=3, loc="upper center", bbox_to_anchor=(0.5, 1 - 0.36 / figure.get_figheight()))


def _time_label(comparison: Comparison, trace: Trace) -> str:
    if shift := time_shift(trace.t):
        return f"time t − {shift:.12g}"
    return f"time t, from {comparison.origin}" if comparison.origin else "time t"


def _draw_trace(left: Axes, right: Axes, title: str, trace: Trace) -> None:
    t = trace.t - time_shift(trace.t)
    _curve(left, t, trace.before, _BEFORE_COLOUR, 1.0)
    _curve(left, t, trace.measured, TRUE_COLOUR, 2.0)
    _curve(left, t, trace.after, _AFTER_COLOUR, 1.0)
    _curve(right, t, trace.measured - trace.after, _AFTER_COLOUR, 0.7)
    right.axhline(0, color=TRUE_COLOUR, linewidth=0.6)
    before, after = (np.sqrt(np.mean((trace.measured - each) ** 2)) for each in (trace.before, trace.after))
    left.set_title(title, loc="left")
    right.set_title(f"measured − after: {after:.3g} RMS; before, it was {before:.3g}", loc="left")
    for axes in (left, right):
        axes.grid()
        axes.margins(x=0)
        axes.locator_params(axis="x", nbins=6)
        axes.ticklabel_format(axis="x", scilimits=(-3, 7))
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-6, 7))


def _curve(axes: Axes, t: Array, values: Array, colour: str, width: float) -> None:
    # A trace holds no row for a missing value. So one is put into each step that is longer than usual.
    steps = np.diff(t)
    at = np.flatnonzero(steps > 2 * (np.median(steps) if len(steps) else 0)) + 1
    broken_curve(axes, np.insert(t, at, t[at]), np.insert(values, at, np.nan), color=colour, linewidth=width)


def _draw_intervals(axes: Axes, values: Mapping[str, FittedValue]) -> None:
    """A bar for each interval, in percent of its value, with the numbers beside it."""
    reach = 0.0
    for row, own in enumerate(values.values()):
        if own.low is None or own.high is None:
            axes.axhspan(row - 0.3, row + 0.3, color=FAILURE_COLOUR, alpha=0.15, linewidth=0)
            text = f"{own.value:.4g}, not determined"
            colour = FAILURE_COLOUR
        else:
            size = max(abs(own.value), (own.high - own.low) / 2)  # A value near zero has no useful percentage.
            ends = [100 * (end - own.value) / size for end in (own.low, own.high)]
            axes.plot(ends, [row, row], color=_AFTER_COLOUR, linewidth=5, solid_capstyle="butt")
            text = f"{own.value:.4g}  ({own.low:.4g} to {own.high:.4g})"
            colour = "black"
            reach = max(reach, *map(abs, ends))
        axes.text(1.03, row, text, color=colour, va="center", transform=axes.get_yaxis_transform())
    axes.axvline(0, color=TRUE_COLOUR, linewidth=0.6)
    axes.set_yticks(range(len(values)), [short(name, 20) for name in values])
    reach = 1.15 * reach or 100
    axes.set(xlim=(-reach, reach), ylim=(len(values) - 0.5, -0.5), xlabel="percent of the fitted value")
    axes.set_title("95% intervals", loc="left")
    axes.grid(axis="x")


def _draw_correlations(axes: Axes, fit: Fit, count: int) -> None:
    names = [*fit.parameters][:count]
    matrix = fit.correlations[:count, :count]
    axes.imshow(np.where(np.eye(count), np.nan, matrix), cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    for (i, j), value in np.ndenumerate(matrix):
        if i != j:
            text = f"{value:.2f}".replace("-", "−")
            colour = "white" if abs(value) > _DARK_CELL else "black"
            axes.text(j, i, text, ha="center", va="center", color=colour, fontsize=8 if count < _CROWDED else 5.5)
    axes.set_yticks(range(count), [short(name, 16) for name in names])
    axes.set_xticks(range(count), [short(name.removeprefix("regions."), 10) for name in names], rotation=30)
    axes.set_title("Correlations (near ±1, a pair trades off)", loc="left")
