"""Where a plant's regions and sensors lie, and how they are drawn on top of a picture or a curve."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from matplotlib.axes import Axes

from pie_cli.model.pde import PDE
from pie_cli.model.signals import PARTS, Signal, replaced
from pie_cli.model.weights import Tiled, Weight, part_on

SENSOR_COLOUR, _BORDER_COLOUR = "#1a9641", "#333333"

#: Two ends along each axis: a patch, a line or a point.
Box = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Places:
    """The marks to draw on a plot of a field."""

    #: Sides of tiles, across which an equation's coefficients or sources change.
    borders: tuple[Box, ...] = ()
    #: Points of an edge at which a condition changes.
    breaks: tuple[Box, ...] = ()
    sensors: tuple[Box, ...] = ()

    @classmethod
    def of(cls, pde: PDE, sensors: Iterable[Signal] = (), state: int | None = None) -> "Places":
        """The plant's borders and breaks, and where `sensors` read the field `state`, or any field if that is None."""
        boxes = {box for sensor in sensors for box in read_by(pde, sensor, state)}
        breaks = {
            replaced(box, edge.axis, (float(pde.domain[edge.axis][edge.end]),) * 2)
            for edge in pde.boundary.driven
            for box in _changes(pde, _weights(edge.value))
        }
        weights = [weight for row in pde.dynamics for weight in (row.capacity, *_weights(row))]
        return cls(tuple(_changes(pde, weights)), tuple(sorted(breaks)), tuple(sorted(boxes)))

    @property
    def key(self) -> str:
        """A note for a title that explains the marks."""
        marks = {"sensors in green": self.sensors, "borders dashed": self.borders}
        parts = [phrase for phrase, boxes in marks.items() if boxes]
        return f" ({', '.join(parts)})" if parts else ""

    def draw(self, axes: Axes) -> None:
        """Draw the marks on a picture over two axes."""
        for (x0, x1), (y0, y1) in self.borders:
            axes.plot([x0, x1], [y0, y1], color="white", linewidth=0.9, solid_capstyle="butt")
            axes.plot([x0, x1], [y0, y1], color=_BORDER_COLOUR, linewidth=0.9, dashes=(3, 2))
        for (x0, _), (y0, _) in self.breaks:
            axes.plot(
                x0, y0, "D", color=_BORDER_COLOUR, markersize=4.5, markeredgecolor="white", clip_on=False, zorder=4
            )
        for (x0, x1), (y0, y1) in self.sensors:
            marker = "o" if (x0, y0) == (x1, y1) else ""
            x, y = [x0, x1, x1, x0, x0], [y0, y0, y1, y1, y0]
            axes.plot(
                x, y, color=SENSOR_COLOUR, linewidth=2, marker=marker, markeredgecolor="white", clip_on=False, zorder=3
            )

    def draw_on_curve(self, axes: Axes) -> None:
        for ((x, _),) in self.borders:
            axes.axvline(x, color=_BORDER_COLOUR, linewidth=0.7, dashes=(4, 3), zorder=1)
        for ((x0, x1),) in self.sensors:
            axes.axvspan(x0, x1, color=SENSOR_COLOUR, alpha=0.5 if x0 == x1 else 0.2, linewidth=3, clip_on=False)

    def draw_on_map(self, axes: Axes) -> None:
        """Draw the marks on a map with time across and the plant's axis up. The sensors stand at its left edge."""
        for ((x, _),) in self.borders:
            axes.axhline(x, color="white", linewidth=0.8)
            axes.axhline(x, color=_BORDER_COLOUR, linewidth=0.8, dashes=(4, 3))
        across = axes.get_yaxis_transform()
        for ((x0, x1),) in self.sensors:
            (line,) = axes.plot(
                [0, 0], [x0, x1], transform=across, color=SENSOR_COLOUR, linewidth=4, solid_capstyle="butt", zorder=3
            )
            line.set(marker="o" if x0 == x1 else "", markeredgecolor="white", clip_on=False)


NOWHERE = Places()


def read_by(pde: PDE, sensor: Signal, state: int | None = None) -> list[Box]:
    """Where the sensor reads the fields, itself or through lumped states such as a probe."""
    signals, boxes = [sensor], set()
    for signal in signals:
        signals += [
            row
            for k, row in enumerate(pde.lumped)
            if row not in signals and any(term.operand == k for term in signal.lumped)
        ]
        for term in (term for term in signal.states if state in (None, term.operand)):
            spans = [whole if at is None else at for at, whole in zip(term.places, pde.domain, strict=True)]
            boxes.add(tuple((float(min(s)), float(max(s))) if isinstance(s, tuple) else (float(s),) * 2 for s in spans))
    return sorted(boxes)


def _weights(signal: Signal) -> list[Weight]:
    return [term.weight for part in PARTS for term in getattr(signal, part)]


def _changes(pde: PDE, weights: Sequence[Weight]) -> list[Box]:
    """The sides between two tiles on which some weight differs. Those in a row are joined."""
    tiled = [weight for weight in weights if isinstance(weight, Tiled)]
    sides: list[Box] = []
    for k, axis in enumerate(pde.axes):
        for cut, beyond in pairwise(axis.joints[1:]):
            for tile in (tile for tile in pde.tiles if tile[k][1] == cut):
                if any(part_on(each, tile) != part_on(each, replaced(tile, k, (cut, beyond))) for each in tiled):
                    side = replaced(tuple((float(lo), float(hi)) for lo, hi in tile), k, (float(cut),) * 2)
                    if sides and sides[-1][k] == side[k] and sides[-1][1 - k][1] == side[1 - k][0]:
                        side = replaced(side, 1 - k, (sides.pop()[1 - k][0], side[1 - k][1]))
                    sides.append(side)
    return sides
