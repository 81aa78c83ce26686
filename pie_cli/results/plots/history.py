"""Functions of one axis, as maps over time."""

from collections.abc import Sequence

from pie_cli.algebra.axis import Axis
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import sample
from pie_cli.results.plots.canvas import PANEL_LEFT, PANEL_TOP, PANEL_WIDTH, new_figure, place, png, short
from pie_cli.results.plots.colours import Colours
from pie_cli.results.plots.fields import pixel_centres
from pie_cli.results.plots.places import Places

#: The pixels of a map along its axis, and the distance from one map to the next in inches.
_PIXELS, _PITCH = 120, 1.75


def history_plot(
    title: str, axis: Axis, times: Array, groups: Sequence[Sequence[tuple[str, Array]]], places: Places
) -> bytes:
    """A figure of maps over time. The maps in each of the `groups` share their colours.

    Each map is a label and an array of series `[time, i]` at evenly spaced times, which may stop early.
    """
    count, row = sum(map(len, groups)), 0
    figure = new_figure(8.4, 0.95 + _PITCH * count, title)
    for group in groups:
        pictures = [history_picture(series, axis) for _, series in group]
        colours = Colours.of(pictures)
        for (label, _), picture in zip(group, pictures, strict=True):
            top = PANEL_TOP + _PITCH * row
            axes = place(figure, PANEL_LEFT, top, PANEL_WIDTH, _PITCH - 0.2)
            image = colours.draw(axes, picture, (times[0], times[max(len(picture) - 1, 1)], axis.lo, axis.hi))
            colours.bar(figure, image, place(figure, 7.37, top, 0.11, _PITCH - 0.2), short(label, 22))
            places.draw_on_map(axes)
            row += 1
            axes.set(
                ylabel=short(axis.name),
                xlim=(times[0], times[-1]),
                ylim=(axis.lo, axis.hi),
                xlabel="time t" if row == count else "",
            )
            axes.tick_params(labelbottom=row == count)
    return png(figure)


def history_picture(series: Array, axis: Axis) -> Array:
    """The values of series `[time, i]` at the pixels' centres, as `[time, pixel]`."""
    return sample(series, (axis,), [pixel_centres(axis, _PIXELS)])
