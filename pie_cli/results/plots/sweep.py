"""γ over a sweep: a line for one axis, a heat map for two, and one panel for each axis beyond that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize

from pie_cli.algebra.legendre import Array
from pie_cli.results.plots.canvas import (
    FAILURE_COLOUR,
    FIGURE_WIDTH,
    PANEL_LEFT,
    PANEL_TOP,
    PANEL_WIDTH,
    house_style,
    is_wide,
    label_decades,
    legend_beside,
    new_figure,
    place,
    png,
    short,
)
from pie_cli.synthesis.result import shown_bound

_MOST_TICKS = 12


@dataclass(frozen=True)
class _Swept:
    """One axis of the sweep. Numbers are in rising order, and other values as they were given."""

    name: str
    labels: list[str]
    #: None unless every value is a number.
    numbers: Array | None
    #: For each row, the position of its value in `labels`.
    indices: Array


@house_style()
def sweep_plot(axes: Mapping[str, Sequence[str]], rows: Sequence[Mapping[str, object]]) -> bytes:
    """The content of sweep.png, from the rows of sweep.csv in any order. A row with no γ is marked as failed."""
    swept = [_swept(name, values, rows) for name, values in axes.items()]
    varied = [axis for axis in swept if len(axis.labels) > 1] or swept[:1]
    gammas = np.array([_number(row.get("gamma")) for row in rows], float)
    failed = int(np.isnan(gammas).sum())
    title = "γ at 1 point" if len(rows) == 1 else f"γ at {len(rows)} points"
    if failed:
        title += f", of which {failed} failed"
    return _heat_map(title, varied[0], varied[1], gammas) if len(varied) == 2 else _lines(title, varied, gammas)


def _swept(name: str, values: Sequence[str], rows: Sequence[Mapping[str, object]]) -> _Swept:
    def key(value: object) -> object:
        """A key that is equal for `0.50` and 0.5, and for a cell with and without a leading apostrophe."""
        text = str(value).removeprefix("'")
        return text if np.isnan(number := _number(text)) else number

    cells = [row.get(name) for row in rows]
    labels = {key(value): str(value) for value in (*cells, *values)}
    keys = list(dict.fromkeys(map(key, (*values, *cells))))
    numbers = None
    if all(isinstance(each, float) for each in keys):
        numbers = np.sort(np.array(keys, float))
        keys = numbers.tolist()
    position = {each: k for k, each in enumerate(keys)}
    return _Swept(name, [labels[each] for each in keys], numbers, np.array([position[key(c)] for c in cells], int))


def _number(value: object) -> float:
    """The value as a float, or NaN for anything but a finite number or a ratio of whole numbers."""
    try:
        number = float(Fraction(text) if "/" in (text := str(value)) else text)
    except (ValueError, ArithmeticError):
        return np.nan
    return number if np.isfinite(number) else np.nan


def _lines(title: str, swept: Sequence[_Swept], gammas: Array) -> bytes:
    height = 3.4 if len(swept) == 1 else 2.0
    pitch = height + 0.75
    figure = new_figure(FIGURE_WIDTH, PANEL_TOP + pitch * len(swept), title)
    for k, axis in enumerate(swept):
        axes = place(figure, PANEL_LEFT, PANEL_TOP + pitch * k, PANEL_WIDTH, height)
        _line(axes, axis, gammas, alone=len(swept) == 1)
    return png(figure)


def _line(axes: Axes, swept: _Swept, gammas: Array, alone: bool) -> None:
    """The least γ at each value, and behind it every point if other axes vary too."""
    positions = np.arange(len(swept.labels)) if swept.numbers is None else swept.numbers
    least = np.full(len(positions), np.nan)
    np.fmin.at(least, swept.indices, gammas)
    style = "none" if swept.numbers is None else "-"
    (line,) = axes.plot(positions, least, marker="o", markersize=4, linestyle=style, zorder=3)
    entries: list[tuple[Artist, str]] = [(line, "γ" if alone else "least over the other axes")]
    if not alone:
        entries.append((axes.plot(positions[swept.indices], gammas, ".", color="#aaaaaa")[0], "each point"))
    if len(failures := np.unique(positions[swept.indices[np.isnan(gammas)]])):
        top = axes.get_xaxis_transform()
        (crosses,) = axes.plot(failures, np.full(len(failures), 0.96), "x", color=FAILURE_COLOUR, transform=top)
        entries.append((crosses, "failed" if alone else "a point failed"))
    legend_beside(axes, entries)

    if swept.numbers is None:
        _label_values(axes.xaxis, swept)
        axes.set_xlim(-0.5, len(positions) - 0.5)
    elif is_wide(positions) and np.diff(positions).max() > 3 * np.diff(positions).min():
        axes.set_xscale("log")
        label_decades(axes.xaxis, positions[0], positions[-1])
    if is_wide(gammas):
        axes.set_yscale("log")
        label_decades(axes.yaxis, np.nanmin(gammas), np.nanmax(gammas))
    axes.margins(y=0.12)
    axes.set(xlabel=short(swept.name, 60), ylabel="γ")
    axes.grid()


def _heat_map(title: str, across: _Swept, up: _Swept, gammas: Array) -> bytes:
    figure = new_figure(8.6, 5.4, title)
    axes = place(figure, 1.4, 0.75, 5.8, 3.9)
    table = np.full((len(up.labels), len(across.labels)), np.nan)
    table[up.indices, across.indices] = gammas
    failed = np.isnan(gammas)
    norm = LogNorm() if is_wide(gammas) else Normalize()
    image = axes.imshow(table, norm=norm, aspect="auto", interpolation="nearest", origin="lower")
    entries: list[tuple[Artist, str]] = []
    if not failed.all():
        bar = figure.colorbar(image, cax=place(figure, 7.35, 0.75, 0.16, 3.9), label="γ")
        if is_wide(gammas):
            label_decades(bar.ax.yaxis, np.nanmin(gammas), np.nanmax(gammas))
        best = int(np.nanargmin(gammas))
        (star,) = axes.plot(across.indices[best], up.indices[best], "*", color="white", markersize=12, mec="black")
        entries.append((star, f"least γ = {shown_bound(float(gammas[best]), 4)}"))
    if failed.any():
        size = min(7.0, 220 / max(table.shape))
        (crosses,) = axes.plot(across.indices[failed], up.indices[failed], "x", color=FAILURE_COLOUR, markersize=size)
        entries.append((crosses, "failed"))
    if entries:
        axes.legend(*zip(*entries, strict=True), loc="lower center", bbox_to_anchor=(0.5, 0.99), ncols=2)
    _label_values(axes.xaxis, across)
    _label_values(axes.yaxis, up)
    axes.set(xlabel=short(across.name, 60), ylabel=short(up.name, 50))
    return png(figure)


def _label_values(axis: Axis, swept: _Swept) -> None:
    """Ticks at 0, 1, 2, … that carry the values as they were written, as many as there is room for."""
    labels = [short(label, 14) for label in swept.labels]
    room = min(_MOST_TICKS, 72 // (2 + max(map(len, labels)))) if axis.axis_name == "x" else 2 * _MOST_TICKS  # type: ignore[attr-defined]
    every = -(-len(labels) // room)
    axis.set_ticks(range(0, len(labels), every), labels[::every])
