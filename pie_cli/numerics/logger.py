"""What a logger and a camera beside a simulated plant would record."""

from math import prod

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.model.data import column_names, free_name
from pie_cli.model.pde import PDE
from pie_cli.numerics.estimator import scalar_outputs
from pie_cli.numerics.functions import at_gauss_points, sensor_points
from pie_cli.numerics.galerkin import GalerkinModel
from pie_cli.numerics.trajectory import Column

#: The limit on the number of pixels in all the frames of a simulation together.
MOST_PIXELS = 10_000_000


def frames_name(pde: PDE, name: str) -> str:
    """The name in frames.npz of a sensor that has this name in log.csv. It must differ from the axes' names."""
    return free_name(name, "_sensor", {axis.name for axis in pde.axes})


class Logger:
    """A recorder of a simulation's known inputs, sensors and scalar outputs at the times t.

    `driven` lists the indices of the coefficients of w that are not zero. A log that would be too large stays empty.
    """

    def __init__(self, pde: PDE, model: GalerkinModel, driven: list[int], t: Array) -> None:
        inputs, sensors, outputs = column_names(pde)
        model = at_gauss_points(pde, model)
        width = len(model.A) + len(driven)
        self._columns: list[tuple[str, float | None]] = [(name, None) for name in inputs.values()]
        self._cameras: list[str] = []
        self._grid: dict[str, Array] = {}
        cells = [np.eye(len(inputs), width + len(pde.inputs), width)]
        pixels = list[Array]()
        readings = np.hstack([model.Cq, model.Dq[:, driven], model.Dqu])
        for sensor, own in zip(pde.sensors, model.sensors, strict=True):
            points, to_series = sensor_points(pde, sensor, model.degrees)
            (pixels if points[1:] else cells).append(np.linalg.solve(to_series, readings[own]))
            if points[1:]:
                self._cameras.append(frames_name(pde, sensors[sensor.name]))
                self._grid = {axis.name: at for axis, at in zip(pde.axes, points, strict=True)}
            else:
                self._columns += [(sensors[sensor.name], at) for at in (points[0].tolist() if points else [None])]
        scalars = scalar_outputs(pde, model)
        self._columns += [(outputs[name], None) for name in scalars]
        cells.append(np.hstack([model.C, model.D[:, driven], model.Du])[list(scalars.values())])

        self._reader = np.vstack(cells + pixels)
        self.warnings: tuple[str, ...] = ()
        if (count := len(t) * sum(len(rows) for rows in pixels)) > MOST_PIXELS:
            self.warnings = (
                f"The frames would have {count:,} pixels in all, and the limit is {MOST_PIXELS:,}, so there is no "
                "log.csv and no frames.npz. Lengthen simulation.dt, or lower simulation.degree.",
            )
        if self.warnings or not (pde.inputs or len(t) * len(self._columns) <= limits.UNASKED_LOG_CELLS):
            self._columns, self._cameras, self._reader = [], [], self._reader[:0]
        self._t, self._values, self._rows = t, np.empty((len(self._reader), len(t))), 0

    def write(self, states: Array, signals: Array) -> None:
        """Record one row for each time. `states` holds x, and `signals` the driven disturbances and known inputs."""
        self._values[:, self._rows : self._rows + len(states)] = self._reader @ np.hstack([states, signals]).T
        self._rows += len(states)

    def columns(self) -> tuple[Column, ...]:
        """The columns of log.csv after `t`, as far as they have been recorded."""
        each = zip(self._columns, self._values[:, : self._rows], strict=False)
        return tuple(Column(name, values, position) for (name, position), values in each)

    def frames(self) -> dict[str, Array]:
        """The content of frames.npz: `t`, the points along each axis, and `[time, x, y]` for each camera."""
        if not self._cameras:
            return {}
        shape = [len(points) for points in self._grid.values()]
        pixels = self._values[len(self._columns) :, : self._rows].reshape(len(self._cameras), prod(shape), self._rows)
        frames = {
            name: each.T.reshape(self._rows, *shape).copy() for name, each in zip(self._cameras, pixels, strict=True)
        }
        # The times are rounded to the digits of log.csv, so that the two files agree.
        return {"t": np.array([float(f"{time:.15g}") for time in self._t[: self._rows]]), **self._grid, **frames}
