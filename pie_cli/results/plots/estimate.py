"""An estimate over the measured values, the residuals, and the estimated field."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pie_cli.algebra.axis import Axis
from pie_cli.algebra.legendre import Array
from pie_cli.logs.estimate import Estimate
from pie_cli.model.pde import PDE
from pie_cli.results.plots.canvas import TRUE_COLOUR, house_style, legend_beside, new_figure, place, png, short
from pie_cli.results.plots.colours import Colours
from pie_cli.results.plots.curves import MOST_OUTPUTS, broken_curve, time_shift
from pie_cli.results.plots.fields import Field, Group, draw_pictures, picture_height
from pie_cli.results.plots.history import history_picture
from pie_cli.results.plots.places import Places
from pie_cli.results.plots.snapshots import MOST_FIGURES

#: The layout of the panels, in inches.
_LEFT, _WIDTH, _TOP, _PITCH = 0.95, 7.6, 0.5, 1.75
_MOST_SENSORS, _MOST_LUMPED, _GAP_COLOUR = 4, 4, "#f6d9a8"
#: A curve's panel spans at least this share of its values.
_LEAST_SPAN = 1e-3
#: At most this many long gaps are shaded.
_MOST_GAPS = 5000
#: The pixels of a map along the time.
_MAP_PIXELS = 900


@house_style()
def estimate_plot(name: str, pde: PDE, estimate: Estimate) -> bytes:
    """The content of estimate.png, for the spec called `name`."""
    outputs = list(estimate.outputs)[:MOST_OUTPUTS]
    sensors = list(estimate.residuals)[:_MOST_SENSORS]
    states, is_flat = pde.states[:MOST_FIGURES], len(pde.axes) == 2
    # A lumped state that equals an output already has a panel.
    others = [
        name for name, own in estimate.lumped.items() if not any(_is_same(own, estimate.outputs[z]) for z in outputs)
    ]
    lumped = others[:_MOST_LUMPED]
    curves = len(outputs) + len(lumped) + len(sensors)
    # A field on two axes gets a row of pictures below the panels, and one on a single axis gets a panel of its own.
    count = curves if is_flat else curves + len(states)
    below = len(states) * (picture_height(pde.axes) + 0.75) if is_flat else 0
    title = f"{short(name, 40)}: the estimate"
    if curves < len(estimate.outputs) + len(others) + len(estimate.residuals):
        title += " (estimate.csv has more signals)"
    figure = new_figure(10.4, _TOP + _PITCH * count + 0.4 + below, title)
    panels = [place(figure, _LEFT, _TOP + _PITCH * k, _WIDTH, _PITCH - 0.2) for k in range(count)]
    shift = time_shift(estimate.t)
    t = estimate.t - shift

    for axes, output in zip(panels, outputs, strict=False):
        _draw_output(axes, t, estimate, output)
    for axes, state in zip(panels[len(outputs) :], lumped, strict=False):
        legend_beside(axes, [(broken_curve(axes, t, estimate.lumped[state], color="C0"), "estimate")])
        axes.set_ylabel(f"lumped state\n{short(state)}")
    for axes, sensor in zip(panels[len(outputs) + len(lumped) :], sensors, strict=False):
        broken_curve(axes, t, estimate.residuals[sensor], color="C1", linewidth=0.7)
        extent = sum(next(each for each in pde.sensors if each.name == sensor).space)
        meaning = ("q̂ − q", "RMS on its line", "RMS on its frame")[extent]
        axes.set_ylabel(f"{short(sensor)}\nresidual {meaning}")
    for axes in panels[:curves]:
        axes.grid()
        _label_in_full(axes)
        spans = [(start - shift, end - start) for start, end in estimate.gaps[:_MOST_GAPS]]
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=_GAP_COLOUR, zorder=0.5)
    field_times = estimate.field_times - shift
    for k, state in enumerate(states):
        places, series = Places.of(pde, pde.sensors, k), estimate.fields[:, k]
        if is_flat:
            top = _TOP + _PITCH * count + 0.65 + k * below / len(states)
            group = _snapshots(state, field_times, series, places)
            draw_pictures(figure, group, estimate.field_axes, _LEFT - 0.3, top, picture_height(pde.axes))
        else:
            axes, top = panels[curves + k], _TOP + _PITCH * (curves + k)
            _map(figure, axes, top, estimate.field_axes[0], field_times, series, state)
            places.draw_on_map(axes)
    for axes in panels:
        axes.set_xlim((t[0], t[-1]) if len(t) > 1 else (t[0] - 1, t[0] + 1))
        axes.tick_params(labelbottom=axes is panels[-1])
        axes.ticklabel_format(axis="x", scilimits=(-3, 7))
        axes.yaxis.set_label_coords(-0.075, 0.5)
    since = f", from {estimate.origin}" if estimate.origin else ""
    panels[-1].set_xlabel(f"time t − {shift:.12g}" if shift else f"time t{since}")
    return png(figure)


def _draw_output(axes: Axes, t: Array, estimate: Estimate, output: str) -> None:
    """Draw an output's estimate, over its measured values if the log has them."""
    entries: list[tuple[Artist, str]] = [
        (broken_curve(axes, t, estimate.outputs[output], color="C0", zorder=3), "estimate")
    ]
    if output in estimate.truth:
        entries.append((broken_curve(axes, t, estimate.truth[output], color=TRUE_COLOUR, linewidth=1), "measured"))
        if (rms := estimate.errors[output]["rms"]) >= 0:
            entries.append((Line2D([], [], alpha=0), f"error {rms:.3g} RMS"))
    if len(estimate.gaps):
        entries.append((Patch(color=_GAP_COLOUR), "long gap"))
    legend_beside(axes, entries)
    axes.set_ylabel(short(output))


def _snapshots(state: str, times: Array, series: Array, places: Places) -> Group:
    """The pictures of an estimated field on two axes, one for each time."""
    pairs = zip(times, series, strict=True)
    fields = [Field(f"t = {time:.4g}", own if np.isfinite(own).all() else None, places) for time, own in pairs]
    return Group(f"estimated {short(state, 8)}", fields)


def _label_in_full(axes: Axes) -> None:
    """Make the ticks show the values themselves. A steady signal would else show its rounding, beside an offset."""
    low, high = axes.get_ylim()
    middle = (low + high) / 2
    if high - low < _LEAST_SPAN * abs(middle):
        axes.set_ylim(middle - _LEAST_SPAN * abs(middle), middle + _LEAST_SPAN * abs(middle))
    axes.ticklabel_format(axis="y", useOffset=False)


def _is_same(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=1e-6, atol=1e-9 * np.nanmax(np.abs(first), initial=0), equal_nan=True)


def _map(figure: Figure, axes: Axes, top: float, axis: Axis, times: Array, series: Array, state: str) -> None:
    even = np.linspace(times[0], times[-1], _MAP_PIXELS)
    picture = np.column_stack([np.interp(even, times, column) for column in history_picture(series, axis).T])
    colours = Colours.of([picture[np.isfinite(picture)]] if np.isfinite(picture).any() else [])
    end = times[-1] + 1 if len(times) == 1 else times[-1]
    image = colours.draw(axes, picture, (times[0], end, axis.lo, axis.hi))
    colours.bar(
        figure, image, place(figure, _LEFT + _WIDTH + 0.12, top, 0.11, _PITCH - 0.2), f"estimated {short(state, 8)}"
    )
    axes.set(ylabel=short(axis.name), ylim=(axis.lo, axis.hi))
