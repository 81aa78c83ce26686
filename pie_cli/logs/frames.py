"""A sensor that is a function, from its values on a grid at each time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from pie_cli import limits
from pie_cli.algebra.axis import Axis
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import along, within
from pie_cli.errors import SpecError, quoted
from pie_cli.logs.along import BLIND, blind_share, is_on
from pie_cli.logs.reading.numbers import readable
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal

#: The most pixels along each axis.
MOST_PIXELS = 4096
#: A frame with a greater share of its pixels missing is missing itself.
_MOST_DEAD = 0.1
#: Pixels that are in memory at one time, as doubles.
_AT_ONCE = 2**20


@dataclass(frozen=True)
class Frames:
    """A sensor's frames, as one array of a log."""

    #: The names of the log, and of the array in it.
    log: str
    name: str
    #: The pixels, as `[time, i]` or `[time, i, j]`, in the type that they came in.
    values: Array
    #: The log's arrays that have the name of an axis. They hold the pixels' coordinates.
    coordinates: Mapping[str, Array]

    def error(self, cause: str) -> SpecError:
        return SpecError(cause, file=self.log)

    def check(self, pde: PDE, sensor: Signal) -> None:
        """Refuse frames whose type or shape does not fit this sensor."""
        axes = within(pde.axes, sensor.space)
        name = quoted(self.name)
        shape = self.values.shape
        if self.values.dtype.kind not in "iuf":
            raise self.error(f"the frames {name} must hold real numbers, not {self.values.dtype.name}")
        counts = [len(self.positions(axis)) for axis in axes]
        if [*shape[1:]] != counts:
            advice = ". Swap the last two indices" if list(reversed(shape[1:])) == counts else ""
            raise self.error(
                f"the frames {name} have the shape {[*shape]}, but the sensor `{sensor.name}` needs "
                f"[t, {', '.join(axis.name for axis in axes)}], which is {[shape[0], *counts]}{advice}"
            )

    def series(self, pde: PDE, sensor: Signal, matrices: Sequence[Array]) -> tuple[Array, list[str]]:
        """The frames as series `[frame, coefficient]`, with NaN for a frame that is missing, and warnings.

        For each axis, one of the `matrices` makes a series of the values at the pixels.
        """
        axes = within(pde.axes, sensor.space)
        count = len(self.values)
        name = quoted(self.name)
        size = prod(map(len, matrices))
        if count * size > limits.LOG_VALUES:
            most = limits.LOG_VALUES // size
            raise self.error(f"{name} has {count:,} frames, and the limit for this estimator is {most:,}")
        series, mended = np.empty((count, size)), 0
        step = max(1, _AT_ONCE // self.values[0].size)
        for start in range(0, count, step):
            block = np.array(readable(self.values[start : start + step].astype(float)))
            mended += _mend(block)
            series[start : start + step] = along(block, matrices).reshape(len(block), size)
        if (lost := int(np.isnan(series[:, 0]).sum())) == count:
            raise self.error(f"in every frame of {name}, more than {_MOST_DEAD:.0%} of the pixels have no number")
        notes = [
            f"{mended:,} of the frames {name} have pixels with no number, which took the nearest one's"
            if mended
            else "",
            f"{lost:,} of the frames {name} lack over {_MOST_DEAD:.0%} of their pixels, and count as missing"
            if lost
            else "",
            *(
                f"the pixels of {name} leave much of {axis.name} unseen. What they miss acts as more noise"
                for axis in axes
                if blind_share(axis, self.positions(axis)) > BLIND
            ),
        ]
        return series, [f"{self.log}: {note}." for note in notes if note]

    def positions(self, axis: Axis) -> Array:
        """The pixels' coordinates along an axis, which must be distinct and within the domain."""
        name, given = quoted(axis.name), self.coordinates.get(axis.name)
        if given is None:
            raise self.error(f"there is no array {name}, with the pixels' coordinates for {quoted(self.name)}")
        if given.ndim != 1 or given.dtype.kind not in "iuf" or not 0 < len(given) <= MOST_PIXELS:
            raise self.error(
                f"the coordinates {name} must be one row of up to {MOST_PIXELS:,} numbers, but are "
                f"{given.dtype.name} of the shape {[*given.shape]}"
            )
        positions = given.astype(float)
        if not is_on(axis, positions):
            raise self.error(
                f"the coordinates {name} run from {positions.min():g} to {positions.max():g}, but the domain from "
                f"{axis.lo:g} to {axis.hi:g}. Check their unit, or crop the frames"
            )
        if len(np.unique(positions)) < len(positions):
            raise self.error(f"the coordinates {name} hold a position twice")
        return positions


def _mend(frames: Array) -> int:
    """Fill each NaN pixel from the nearest good one, in place, and return the number of frames so mended.

    A frame with too many NaN pixels becomes all NaN instead.
    """
    dead = np.isnan(frames)
    shares = dead.reshape(len(frames), -1).mean(axis=1)
    frames[shares > _MOST_DEAD] = np.nan
    mended = np.flatnonzero((shares > 0) & (shares <= _MOST_DEAD))
    for k in mended:
        from scipy.ndimage import distance_transform_edt

        frames[k] = frames[k][tuple(distance_transform_edt(dead[k], return_distances=False, return_indices=True))]
    return len(mended)
