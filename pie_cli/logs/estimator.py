"""A result's estimator, between a log's signals and the columns of an estimate."""

from collections.abc import Sequence
from math import sqrt

import numpy as np
from scipy import linalg

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import measure_of
from pie_cli.errors import SpecError
from pie_cli.logs import gaps
from pie_cli.logs.along import BLIND, blind_share, is_on, to_series
from pie_cli.logs.filter import Filter
from pie_cli.logs.small import reduced, responses
from pie_cli.logs.wiring import Feed
from pie_cli.model.pde import ONE
from pie_cli.numerics.estimator import finite_estimator, scalar_outputs, scalar_readings
from pie_cli.numerics.galerkin import System
from pie_cli.numerics.initial import fit_state
from pie_cli.synthesis.result import Result

#: Residuals this many times what disturbances of size 1 could cause deserve a warning.
_UNEXPLAINED = 5
#: They count once a wrong start has had this many time constants to fade.
SETTLING = 5


class Estimator:
    """It takes *values*: a row for each of the sensors' feeds or coefficients of its frames, then for each input."""

    def __init__(self, result: Result) -> None:
        if result.gain is None:
            raise SpecError(f"{result.spec.name} has no estimator to run: {result.message or 'it is an L2 gain'}")
        self.pde, self._spec = result.plant, result.spec
        pde = self.pde
        model, L = finite_estimator(pde, result.gain, result.galerkin_degrees)
        self.outputs, self.lumped = [*scalar_outputs(pde, model)], [row.name for row in pde.lumped]
        (C, Du), count = scalar_readings(pde, model), len(model.Cq)
        self.model, self._system = (
            model,
            System(
                model.A + L @ model.Cq,
                np.hstack([-L, model.Bu + L @ model.Dqu]),
                np.vstack([C, model.Cq]),
                np.block([[np.zeros((len(C), count)), Du], [-np.eye(count), model.Dqu]]),
            ),
        )
        self.decay = float(-linalg.eigvals(self._system.A).real.max())
        if not self.decay > 0:
            raise SpecError("this result's estimator is unstable at its own galerkin_degree; synthesise it again")
        #: No shorter gap is long.
        self.short = gaps.SHARE / self.decay
        #: Of each sensor: the root of its line's length or its area, or 1.
        self._sizes = [sqrt(measure_of(pde.axes, sensor.space)) for sensor in pde.sensors]
        self._allowed = self._allowed_residuals(L)
        self._notes: list[str] = []

    def connect(self, sensors: Sequence[Sequence[Feed]]) -> None:
        blocks = []
        for sensor, feeds, at in zip(self.pde.sensors, sensors, self.model.sensors, strict=True):
            if feeds[0].position is None:
                blocks.append(np.eye(at.stop - at.start))
                continue
            axis, positions = self.pde.axes[sensor.space.index(True)], np.array([feed.position for feed in feeds])
            if len(positions) > limits.LINE_POSITIONS or not is_on(axis, positions):
                raise SpecError(
                    f"the sensor `{sensor.name}` needs up to {limits.LINE_POSITIONS:,} positions from {axis.lo:g} to "
                    f"{axis.hi:g}, but the log has {len(positions):,}, from {positions.min():g} to {positions.max():g}"
                )
            blocks.append(to_series(axis, positions, self.model.degrees[sensor.space.index(True)]))
            if blind_share(axis, positions) > BLIND:
                self._notes.append(
                    f"The sensor {sensor.name} is known at only {len(positions)} positions, which leave much of its "
                    "line unseen. What the curve through them misses acts as more noise."
                )
        self._mixing = linalg.block_diag(*blocks, np.eye(len(self.pde.inputs)))

    def start(self, values: Array, used: Array, for_field: bool = False) -> None:
        """From `data.start`, or else from the steady state for these values."""
        u, model, x = self._inputs(values[:, None])[:, 0], self.model, None
        count = len(model.Cq)
        if self._spec.data.start:
            with self._spec.blaming():
                x, warnings = fit_state(self._spec.data.start, self.pde, model, "data.start", u[count:])
            self._notes += [warning.replace("The simulation", "The estimate") for warning in warnings]
        groups = [*model.sensors, *(slice(k, k + 1) for k in range(count, len(u)))]
        self._small = reduced(self._system, groups, x, self.decay, for_field)
        self.filter = Filter(self._small.system, model.sensors)
        self.filter.start(self.filter.steady(u, used) if x is None else self._small.left.T @ x)

    def advance(self, t: Array, values: Array, used: Array, kept: Array | None = None) -> tuple[Array, Array, Array]:
        """As `Filter.advance`: the outputs and then the lumped states, and each sensor's residual.

        Last come the model's state and then the known inputs, in a row for each of the `kept` times.
        """
        u, model = self._inputs(values), self.model
        y, states = self.filter.advance(t, u, used, kept)
        outputs, misses = np.split(y, [len(self.outputs) + len(self.lumped)])
        residuals = [
            np.linalg.norm(misses[at], axis=0) / size if any(sensor.space) else misses[at.start]
            for sensor, at, size in zip(self.pde.sensors, model.sensors, self._sizes, strict=True)
        ]
        known = u[len(misses) :, [] if kept is None else kept]
        return outputs, np.array(residuals), np.vstack([self._small.right @ states, known]).T

    def warnings(self) -> list[str]:
        return [*self._notes, *self.filter.warnings]

    def unexplained(self, residuals: Array) -> dict[str, str]:
        """A warning for each sensor whose residual has too large a root mean square."""
        return {
            sensor.name: f"The model does not explain the data: the residual of {sensor.name} is {rms:.3g} RMS, and "
            f"the spec's weights allow about {allowed:.2g}. Check the units (kelvin against °C?), the columns, the "
            "parameters, and that the samples are close enough."
            for sensor, rms, allowed in zip(self.pde.sensors, residuals, self._allowed, strict=True)
            if rms > _UNEXPLAINED * allowed
        }

    def _inputs(self, values: Array) -> Array:
        return self._mixing @ (np.vstack([values, np.ones(values.shape[1])]) if ONE in self.pde.inputs else values)

    def _allowed_residuals(self, L: Array) -> list[float]:
        """About the largest root mean square of each, if that of every disturbance is 1."""
        pde, model = self.pde, self.model
        gains = [model.Dq] + [
            X.T @ (model.B + L @ model.Dq) + model.Dq for X in responses(self._system.A.T, model.Cq.T, self.decay)
        ]
        each = [
            (at, sqrt(measure_of(pde.axes, w.space)))
            for w, at in zip(pde.disturbances, model.disturbances, strict=True)
        ]
        return [
            max(sum(extent * np.linalg.norm(gain[rows, at], 2) for at, extent in each) for gain in gains) / size
            for rows, size in zip(model.sensors, self._sizes, strict=True)
        ]
