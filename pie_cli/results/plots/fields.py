"""A figure of functions, in groups that share a scale: pictures on two axes, and curves on one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pie_cli.algebra.axis import Axes as Domain
from pie_cli.algebra.axis import Axis
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import sample
from pie_cli.numerics.sampling import even_points
from pie_cli.results.plots.canvas import new_figure, place, png, short
from pie_cli.results.plots.colours import Colours
from pie_cli.results.plots.places import NOWHERE, Places

#: The layout of the panels, in inches.
_WIDTH, _GAP, _LEFT, _BAR, _ABOVE, _BELOW, _TITLE = 1.9, 0.3, 0.65, 0.95, 0.3, 0.45, 0.45
_LINE = 0.2
#: The pixels along an axis with no cuts. With cuts there are three times as many, so that a jump stays sharp.
_PIXELS = 81
#: About the width of a character in the title, and in a note, in inches.
_TITLE_CHARACTER, _NOTE_CHARACTER = 0.09, 0.075
#: A curve that varies by less than this share of its size is drawn level, or its rounding would fill the panel.
_FLAT = 1e-9


@dataclass(frozen=True)
class Field:
    """One function to draw, as a Legendre series."""

    title: str
    #: None for a state that has outgrown floating point.
    series: Array | None
    #: The sensors and borders that are drawn on top of it.
    places: Places = NOWHERE


@dataclass(frozen=True)
class Group:
    """Functions that are drawn side by side, on one scale."""

    #: The label of the colour bar.
    label: str
    fields: Sequence[Field]
    #: The group's own axes, if they are not the figure's.
    domain: Domain | None = None
    #: Whether the colours are centred on zero. With None, the values decide.
    is_centred: bool | None = None

    @property
    def width(self) -> float:
        return _LEFT + len(self.fields) * (_WIDTH + _GAP) - _GAP + _BAR


def fields_plot(title: str, rows: Sequence[Sequence[Group]], domain: Domain, notes: Sequence[str] = ()) -> bytes:
    """A figure with the groups in rows, and the `notes` as lines of text below them."""
    height = picture_height(domain)
    pitch = _ABOVE + height + _BELOW
    widest = max(sum(group.width for group in row) for row in rows)
    width = max(widest, _TITLE_CHARACTER * len(title), *(_NOTE_CHARACTER * len(note) for note in notes))
    below_notes = 0.1 if notes else 0
    figure = new_figure(width, _TITLE + pitch * len(rows) + _LINE * len(notes) + below_notes, title)
    for k, note in enumerate(reversed(notes)):
        figure.text(0.5, (0.15 + _LINE * k) / figure.get_figheight(), note, ha="center")
    for k, row in enumerate(rows):
        left = (width - widest) / 2
        for group in row:
            own = group.domain or domain
            draw = draw_pictures if len(own) == 2 else _draw_curves
            draw(figure, group, own, left + _LEFT, _TITLE + k * pitch + _ABOVE, height)
            left += group.width
    return png(figure)


def picture_height(domain: Domain) -> float:
    return _WIDTH * (float(np.clip(domain[1].length / domain[0].length, 0.45, 1.2)) if domain[1:] else 0.75)


def _draw_curves(figure: Figure, group: Group, domain: Domain, left: float, top: float, height: float) -> None:
    (axis,), first = domain, None
    x = np.union1d(even_points(axis, 4 * _PIXELS - 1), np.nextafter(np.array(axis.joints[1:-1], float), np.inf))
    # Curves have no colour bar, so a single panel takes its room.
    width = _WIDTH + (_BAR - _GAP) if len(group.fields) == 1 else _WIDTH
    for k, field in enumerate(group.fields):
        axes = place(figure, left + k * (_WIDTH + _GAP), top, width, height)
        if field.series is None:
            _say_too_large(axes)
        else:
            values = sample(field.series, domain, [x])
            is_flat = np.ptp(values) < _FLAT * np.abs(values).max()
            axes.plot(x, np.full_like(x, values[0]) if is_flat else values)
        field.places.draw_on_curve(axes)
        axes.set(title=field.title, xlim=(axis.lo, axis.hi))
        axes.grid(axis="y")
        _label(axes, "x", axis)
        if first is None:
            first = axes
            axes.yaxis.get_offset_text().set(x=-0.3)  # Clear of the title
        else:
            axes.sharey(first)
            axes.tick_params(labelleft=False)
            axes.yaxis.get_offset_text().set_visible(False)
            axes.autoscale(axis="y")


def _say_too_large(axes: Axes) -> None:
    axes.text(0.5, 0.5, "too large for\nfloating point", ha="center", va="center", transform=axes.transAxes)


def draw_pictures(figure: Figure, group: Group, domain: Domain, left: float, top: float, height: float) -> None:
    pictures = [None if field.series is None else _sample(field.series, domain) for field in group.fields]
    colours = Colours.of([picture for picture in pictures if picture is not None], group.is_centred)
    image = None
    (x0, x1), (y0, y1) = ((axis.lo, axis.hi) for axis in domain)
    for k, (field, picture) in enumerate(zip(group.fields, pictures, strict=True)):
        axes = place(figure, left + k * (_WIDTH + _GAP), top, _WIDTH, height)
        if picture is None:
            _say_too_large(axes)
        else:
            image = colours.draw(axes, picture, (x0, x1, y0, y1))
        field.places.draw(axes)
        axes.set(title=field.title, xlim=(x0, x1), ylim=(y0, y1))
        _label(axes, "x", domain[0])
        if k == 0:
            _label(axes, "y", domain[1])
        else:
            axes.yaxis.set_visible(False)
    if image is not None:
        bar = place(figure, left + len(pictures) * (_WIDTH + _GAP) - _GAP + 0.12, top, 0.11, height)
        colours.bar(figure, image, bar, group.label)


def suits_centred_colours(series: Sequence[Array], domain: Domain) -> bool:
    """Whether functions on two axes, drawn on one scale, would get colours that are centred on zero."""
    return Colours.of([_sample(each, domain) for each in series]).is_centred


def _sample(series: Array, domain: Domain) -> Array:
    """The values at the centres of the pixels, as `[x, y]`."""
    return sample(series, domain, [pixel_centres(axis, _PIXELS) for axis in domain])


def pixel_centres(axis: Axis, count: int) -> Array:
    count *= 3 if axis.pieces[1:] else 1
    return axis.lo + axis.length * ((np.arange(count) + 0.5) / count)


def _label(axes: Axes, name: str, own: Axis) -> None:
    """Label an axis with its two ends as ticks, and its name between them."""
    axis = axes.xaxis if name == "x" else axes.yaxis
    lo = own.lo
    hi = own.hi
    axis.set_ticks([lo, hi], [f"{end:g}".replace("-", "−") for end in (lo, hi)])
    axis.set_label_text(short(own.name, 8))
    axis.set_label_coords(*((0.5, -0.06) if name == "x" else (-0.06, 0.5)))
    if name == "x":  # Long numbers would run into those of the next panel.
        for label, side in zip(axis.get_ticklabels(), ("left", "right"), strict=True):
            label.set_horizontalalignment(side)  # type: ignore[arg-type]
