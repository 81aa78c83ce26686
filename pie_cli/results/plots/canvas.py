"""What all plots share: the style, the placing of axes, tick labels, and PNG bytes.

Axes are placed by hand and numbers are written in plain Unicode, because matplotlib's layout engines and its
mathematical text would each take longer than all the drawing.
"""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import log10
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from pie_cli.algebra.legendre import Array

FAILURE_COLOUR, TRUE_COLOUR = "#c0392b", "#555555"

_STYLE = {
    "text.parse_math": False,  # A `$` in a name is a dollar sign.
    "figure.dpi": 110,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "axes.titlepad": 5,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 4),
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "grid.color": "#e4e4e4",
    "lines.linewidth": 1.3,
    "legend.frameon": False,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
#: Values need a logarithmic scale if the largest is this many times the least.
_WIDE = 30
#: Over a greater ratio than this, a logarithmic axis has ticks only at the powers of ten.
_DECADES_ONLY = 100

#: The layout of a figure of panels that stand one above the other, in inches: the figure's width with a legend beside
#: them, the margins to their left and above the first, and their width.
FIGURE_WIDTH, PANEL_LEFT, PANEL_TOP, PANEL_WIDTH = 9.3, 0.95, 0.5, 6.3
#: For curves over time: the height of a panel, the distance from one to the next, and what the margins add to those.
_CURVE_HEIGHT, _CURVE_PITCH, _CURVE_MARGINS = 1.75, 1.95, 0.85


@contextmanager
def house_style() -> Iterator[None]:
    """Draw in pie's own style, ignoring the user's matplotlibrc, which might even send names through LaTeX."""
    defaults: Any = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(width: float, height: float, title: str) -> Figure:
    figure = Figure(figsize=(width, height))
    figure.text(0.5, 1 - 0.14 / height, title, ha="center", va="top", fontsize=11)
    return figure


def place(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Axes at a position in inches, from the top left."""
    across, down = figure.get_size_inches()
    return figure.add_axes((left / across, 1 - (top + height) / down, width / across, height / down))


def stacked_panels(count: int, title: str, width: float = FIGURE_WIDTH) -> tuple[Figure, list[Axes]]:
    """A figure with this number of panels for curves over time, one above the other."""
    figure = new_figure(width, _CURVE_MARGINS + _CURVE_PITCH * count, title)
    tops = (PANEL_TOP + _CURVE_PITCH * k for k in range(count))
    return figure, [place(figure, PANEL_LEFT, top, PANEL_WIDTH, _CURVE_HEIGHT) for top in tops]


def legend_beside(axes: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    handles, labels = zip(*entries, strict=True)
    legend = axes.legend(handles, [" "] * len(labels), loc="upper left", bbox_to_anchor=(1.005, 1), fontsize=8.5)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(short(label, 22))  # Passed directly, a label that starts with `_` may be dropped.


def is_wide(values: Array) -> bool:
    """Whether the values are positive, and span enough to need a logarithmic scale."""
    values = values[~np.isnan(values)]
    return bool(len(values) and values.min() > 0 and values.max() >= _WIDE * values.min())


def label_decades(axis: Axis, low: float, high: float) -> None:
    """Ticks for a logarithmic axis that spans the given values."""
    decades_only = high > _DECADES_ONLY * low
    axis.set_major_locator(LogLocator(subs=(1,) if decades_only else (1, 2, 5), numticks=9))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: _power_of_ten(value) if decades_only else f"{value:g}"))


def _power_of_ten(value: float) -> str:
    return "10" + str(round(log10(value))).translate(_SUPERSCRIPTS)


def short(text: str, length: int = 18) -> str:
    """The text as one printable line of at most `length` characters. A longer one loses its middle."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= length else f"{text[: length // 2 - 1]}…{text[-(length // 2) :]}"


def png(figure: Figure) -> bytes:
    file = io.BytesIO()
    FigureCanvasAgg(figure).print_png(file, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return file.getvalue()
