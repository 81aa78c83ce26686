"""A figure of functions on the rectangle, in groups that share a colour bar."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from pie_cli.algebra.legendre import Array, axes_of
from pie_cli.algebra.spaces import Rectangle
from pie_cli.results.plots.canvas import new_figure, place, png

#: In inches.
_WIDTH, _GAP, _LEFT, _BAR, _ABOVE, _BELOW, _TITLE = 1.9, 0.3, 0.65, 0.95, 0.3, 0.45, 0.45
_PIXELS = 81
_MARK_COLOUR = "#1a9641"

#: `((x0, x1), (y0, y1))`: a patch, a line or a point.
Region = tuple[tuple[float, float], tuple[float, float]]


@dataclass(frozen=True)
class Field:
    title: str
    #: `[i, j]`. None for a state that has outgrown floating point.
    series: Array | None
    #: Outlined on top of it.
    marks: tuple[Region, ...] = ()


@dataclass(frozen=True)
class Group:
    #: Of the colour bar.
    label: str
    fields: Sequence[Field]

    @property
    def width(self) -> float:
        return _LEFT + len(self.fields) * (_WIDTH + _GAP) - _GAP + _BAR


def fields_plot(title: str, rows: Sequence[Sequence[Group]], domain: Rectangle) -> bytes:
    along_x, along_y = axes_of(domain)
    height = _WIDTH * float(np.clip(along_y.length / along_x.length, 0.45, 1.2))
    pitch = _ABOVE + height + _BELOW
    widest = max(sum(group.width for group in row) for row in rows)
    width = max(widest, 0.09 * len(title))
    figure = new_figure(width, _TITLE + pitch * len(rows), title)
    for k, row in enumerate(rows):
        left = (width - widest) / 2
        for group in row:
            _draw_group(figure, group, domain, left + _LEFT, _TITLE + k * pitch + _ABOVE, height)
            left += group.width
    return png(figure)


def _draw_group(figure: Figure, group: Group, domain: Rectangle, left: float, top: float, height: float) -> None:
    pictures = [None if field.series is None else _sample(field.series, domain) for field in group.fields]
    largest = max((np.abs(picture).max() for picture in pictures if picture is not None), default=0.0)
    # The colour bar would widen a range that it takes for empty, and the picture would turn white.
    scale = 10.0 ** np.floor(np.log10(largest)) if largest and not 1e-2 <= largest < 1e4 else 1.0
    norm, image = Normalize(-(largest / scale or 1), largest / scale or 1), None
    (x0, x1), (y0, y1) = ((axis.lo, axis.hi) for axis in axes_of(domain))
    for k, (field, picture) in enumerate(zip(group.fields, pictures, strict=True)):
        axes = place(figure, left + k * (_WIDTH + _GAP), top, _WIDTH, height)
        if picture is None:
            axes.text(0.5, 0.5, "too large for\nfloating point", ha="center", va="center", transform=axes.transAxes)
        else:
            image = axes.imshow(
                picture.T / scale,
                cmap="RdBu_r",
                norm=norm,
                aspect="auto",
                interpolation="bilinear",
                origin="lower",
                extent=(x0, x1, y0, y1),
            )
        for region in field.marks:
            _mark(axes, region)
        axes.set(title=field.title, xlim=(x0, x1), ylim=(y0, y1))
        _label(axes, "x", x0, x1)
        if k == 0:
            _label(axes, "y", y0, y1)
        else:
            axes.yaxis.set_visible(False)
    if image is not None:
        bar = place(figure, left + len(pictures) * (_WIDTH + _GAP) - _GAP + 0.12, top, 0.11, height)
        end = float(f"{largest / scale or 1:.3g}")
        figure.colorbar(image, cax=bar).set_ticks(
            [norm.vmin or 0, 0, norm.vmax or 0], labels=[f"−{end:g}", "0", f"{end:g}"]
        )
        bar.set_ylabel(group.label if scale == 1 else f"{group.label}  (× {scale:.0e})")
        bar.yaxis.set_label_coords(5.6, 0.5)


def _sample(series: Array, domain: Rectangle) -> Array:
    """`[x, y]`: the values at the centres of the pixels."""
    centres = (np.arange(_PIXELS) + 0.5) / _PIXELS
    along_x, along_y = (
        axis.values(axis.lo + axis.length * centres, size - 1)
        for axis, size in zip(axes_of(domain), series.shape, strict=True)
    )
    return along_x @ series @ along_y.T


def _label(axes: Axes, name: str, lo: float, hi: float) -> None:
    """The two ends as ticks, and the name between them."""
    axis = axes.xaxis if name == "x" else axes.yaxis
    axis.set_ticks([lo, hi], [f"{end:g}".replace("-", "−") for end in (lo, hi)])
    axis.set_label_text(name)
    axis.set_label_coords(*((0.5, -0.06) if name == "x" else (-0.06, 0.5)))
    if name == "x":  # Long numbers would run into those of the next panel.
        for label, side in zip(axis.get_ticklabels(), ("left", "right"), strict=True):
            label.set_horizontalalignment(side)  # type: ignore[arg-type]


def _mark(axes: Axes, region: Region) -> None:
    (x0, x1), (y0, y1) = region
    marker = "o" if (x0, y0) == (x1, y1) else ""
    x, y = [x0, x1, x1, x0, x0], [y0, y0, y1, y1, y0]
    axes.plot(x, y, color=_MARK_COLOUR, linewidth=2, marker=marker, markeredgecolor="white", clip_on=False, zorder=3)
