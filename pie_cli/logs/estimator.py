"""A result's estimator, which turns a log's signals into the columns of an estimate."""

from collections.abc import Sequence
from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import measure_of, within
from pie_cli.errors import SpecError
from pie_cli.logs import gaps
from pie_cli.logs.along import BLIND, blind_share, is_on, to_series
from pie_cli.logs.filter import Filter
from pie_cli.logs.reading.wiring import Feed
from pie_cli.logs.small import reduced, responses
from pie_cli.model.pde import ONE, PDE
from pie_cli.numerics.estimator import finite_estimator, scalar_outputs, scalar_readings
from pie_cli.numerics.functions import as_logged
from pie_cli.numerics.galerkin import GalerkinModel, System
from pie_cli.numerics.initial import fit_state
from pie_cli.synthesis.result import Result

#: A wrong start has faded after this many time constants of the estimator's error.
SETTLING = 5
#: A rate of the plant below this share of the estimator's decay rate cannot be told from zero.
_UNDAMPED = 1e-5
#: The model alone is reduced until its responses are off by this share.
_ACCURACY_OF_MISSES = 1e-4


class Stretch(NamedTuple):
    """What the estimator gives over some times. The first three are `[signal, time]`."""

    #: The scalar outputs, and then the lumped states.
    numbers: Array
    #: The residual `q̂ − q` of each sensor. For a sensor that is a function, it is the root mean square.
    residuals: Array
    #: The same for the model alone. It is NaN if the model cannot run alone.
    misses: Array
    #: A row for each time that was to be kept: the model's state, and then the known inputs.
    states: Array


def _closed_loop(pde: PDE, model: GalerkinModel, L: Array) -> System:
    """The estimator, from the sensors and known inputs to the scalar outputs, lumped states and residuals."""
    (C, Du), count = scalar_readings(pde, model), len(model.Cq)
    return System(
        model.A + L @ model.Cq,
        np.hstack([-L, model.Bu + L @ model.Dqu]),
        np.vstack([C, model.Cq]),
        np.block([[np.zeros((len(C), count)), Du], [-np.eye(count), model.Dqu]]),
    )


def reach_of_inputs(pde: PDE, model: GalerkinModel, sensor: int, duration: float) -> Array:
    """About how far a step of 1 in each known input moves a sensor within this time.

    That is the size of the plant's transfer function at the real frequency `1 / duration`.
    """
    rows, shifted = model.sensors[sensor], np.eye(len(model.A)) / duration - model.A
    gains = model.Cq[rows] @ np.linalg.solve(shifted, model.Bu) + model.Dqu[rows]
    is_logged = [name != ONE for name in pde.inputs]
    return np.asarray(np.linalg.norm(gains, axis=0)[is_logged] / sqrt(measure_of(pde.axes, pde.sensors[sensor].space)))


def noise_levels(model: GalerkinModel) -> list[float]:
    """For each sensor, the weight of the disturbances that enter its reading directly. It is 0 if there are none."""
    return [float(np.linalg.norm(model.Dq[rows], 2)) if model.Dq[rows].any() else 0.0 for rows in model.sensors]


class Estimator:
    """A result's estimator as a finite model that runs on samples.

    Call `connect` and `prepare`, then `start`, and then `advance` for each stretch of time. The `values` that these
    take have a row for each feed of a sensor (or each coefficient of its frames), and then one for each known input.
    """

    def __init__(self, result: Result) -> None:
        if result.gain is None:
            raise SpecError(f"{result.spec.name} has no estimator to run: {result.message or 'it is an L2 gain'}")
        self.pde, self._spec, self._gain, self._gamma = result.plant, result.spec, result.gain, result.gamma or 0.0
        pde = self.pde
        running = finite_estimator(pde, result.gain, result.galerkin_degrees)
        model, L = running.model, running.model.gain_matrix(result.gain)
        self.outputs, self.lumped = [*scalar_outputs(pde, model)], [row.name for row in pde.lumped]
        self.model, self._system = model, _closed_loop(pde, model, L)
        self.decay = float(-linalg.eigvals(self._system.A).real.max())
        if not self.decay > 0:
            raise SpecError("this result's estimator is unstable at its own galerkin_degree; synthesise it again")
        growth = float(linalg.eigvals(model.A).real.max()) if result.growth_rate is None else result.growth_rate
        #: The largest real part of the plant's poles. It is exactly zero for a plant that is undamped.
        self.growth = growth if abs(growth) > _UNDAMPED * self.decay else 0.0
        #: A gap up to this length never counts as long.
        self.short = gaps.SHARE / self.decay
        #: For each sensor, the square root of its line's length or of its area, or 1 if it is a number.
        self._sizes = [sqrt(measure_of(pde.axes, sensor.space)) for sensor in pde.sensors]
        #: About the largest residual of each sensor that disturbances of size 1 can cause.
        self.allowed = self._allowed_residuals(L)
        self.reach = cache(lambda sensor, duration: reach_of_inputs(pde, self.model, sensor, duration))
        self._for_field = False
        self.has_started = False
        self._notes = list(running.warnings)

    def connect(self, sensors: Sequence[Sequence[Feed]]) -> None:
        """Build the matrix from `values` to the model's inputs, given the feeds of each sensor."""
        blocks = []
        for number, (sensor, feeds, at) in enumerate(zip(self.pde.sensors, sensors, self.model.sensors, strict=True)):
            if feeds[0].position is None:
                blocks.append(np.eye(at.stop - at.start))
                continue
            axis, positions = self.pde.axes[sensor.space.index(True)], np.array([feed.position for feed in feeds])
            if len(positions) > limits.LINE_POSITIONS or not is_on(axis, positions):
                raise SpecError(
                    f"the sensor `{sensor.name}` needs up to {limits.LINE_POSITIONS:,} positions from {axis.lo:g} to "
                    f"{axis.hi:g}, but the log has {len(positions):,}, from {positions.min():g} to {positions.max():g}"
                )
            blocks += self.sample_at(number, [positions])
            if blind_share(axis, positions) > BLIND:
                self._notes.append(
                    f"The sensor {sensor.name} is known at only {len(positions)} positions, which leave much of its "
                    "line unseen. What the curve through them misses acts as more noise."
                )
        self._mixing = linalg.block_diag(*blocks, np.eye(len(self.pde.inputs)))
        ends = np.cumsum([block.shape[1] for block in blocks]).tolist()
        #: Where each sensor lies among the values.
        self.places = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def sample_at(self, number: int, positions: Sequence[Array]) -> list[Array]:
        """Take a sensor that is a function at these positions along each of its axes.

        It returns, for each of those axes, the matrix from the values there to a series.
        """
        space = self.pde.sensors[number].space
        axes, of_spec = within(self.pde.axes, space), within(self._spec.pde.axes, space)
        matrices = [*map(to_series, axes, positions, within(self.model.degrees, space), of_spec)]
        running = as_logged(self.pde, self.model, self._gain, self._gamma, number, positions, matrices)
        self._notes += running.warnings
        if running.model is not self.model:
            self.model = running.model
            self._system = _closed_loop(self.pde, self.model, self.model.gain_matrix(self._gain))
            self.prepare(self._for_field)
        return matrices

    def prepare(self, for_field: bool = False) -> None:
        """Reduce the model. `for_field` asks that the whole field stay accurate, and not just the outputs.

        With `data.start`, the reduction waits for `start`, since that initial state depends on the first inputs.
        """
        self._for_field = for_field
        if not self._spec.data.start:
            self._reduce(None)

    def can_start(self, used: Array) -> bool:
        """Whether there is a state to start from, if only these sensors have a value."""
        return bool(self._spec.data.start) or (bool(used.any()) and self.filter.is_stable_with(used))

    def start(self, values: Array, used: Array) -> None:
        """Start from `data.start`, or else from the steady state for these values."""
        u = self._inputs(values[:, None])[:, 0]
        if self._spec.data.start:
            known = u[len(self.model.Cq) :]
            with self._spec.blaming():
                x, warnings = fit_state(self._spec.data.start, self.pde, self.model, "data.start", known, "estimate")
            self._notes += warnings
            self._reduce(x)
            state = self._small.left.T @ x
        else:
            state = self.filter.steady(u, used)
        self.filter.start(state)
        self._alone = self._model_alone(state) if self.growth < 0 else None
        self.has_started = True

    def _model_alone(self, state: Array) -> Filter:
        """The model with no gain, from this state on. It gives only `q̂ − q`, for which few states are enough."""
        whole, count = self.filter.without_sensors(), len(self.model.Cq)
        is_known_input = np.arange(whole.B.shape[1]) >= count
        system = System(whole.A, np.where(is_known_input, whole.B, 0), whole.C[-count:], whole.D[-count:])
        small = reduced(system, self._groups(), state, -self.growth, accuracy=_ACCURACY_OF_MISSES)
        alone = Filter(small.system, self.model.sensors)
        alone.start(small.left.T @ state)
        return alone

    def advance(self, t: Array, values: Array, used: Array, kept: Array | None = None) -> Stretch:
        """Go on from the first of the times, as `Filter.advance` does. The model alone runs beside the estimator."""
        u, count = self._inputs(values), len(self.outputs) + len(self.lumped)
        y, states = self.filter.advance(t, u, used, kept)
        residuals = self._by_sensor(y[count:])
        if self._alone is None:
            misses = np.full_like(residuals, np.nan)
        else:
            misses = self._by_sensor(self._alone.advance(t, u, np.ones_like(used))[0])
        known = u[len(self.model.Cq) :, [] if kept is None else kept]
        return Stretch(y[:count], residuals, misses, np.vstack([self._small.right @ states, known]).T)

    def warnings(self) -> list[str]:
        return [*self._notes, *(self.filter.warnings if self.has_started else ())]

    def offset_gains(self, sensor: int) -> Array:
        """The steady residual of a sensor for an offset of 1: in that sensor alone, and in all the sensors."""
        system, slices = self._system, self.model.sensors
        offsets = np.zeros((self._mixing.shape[1], 2))
        offsets[self.places[sensor], 0] = offsets[: self.places[-1].stop, 1] = 1
        u = self._mixing @ offsets
        y = system.D @ u - system.C @ np.linalg.solve(system.A, system.B @ u)
        return np.asarray(self._by_sensor(y[-slices[-1].stop :])[sensor])

    def _reduce(self, start: Array | None) -> None:
        self._small = reduced(self._system, self._groups(), start, self.decay, self._for_field)
        self.filter = Filter(self._small.system, self.model.sensors)

    def _groups(self) -> list[slice]:
        """Where each sensor and each known input lies among the system's inputs."""
        inputs = range(len(self.model.Cq), self._system.B.shape[1])
        return [*self.model.sensors, *(slice(k, k + 1) for k in inputs)]

    def _by_sensor(self, differences: Array) -> Array:
        """A row for each sensor, from one for each coefficient of q. A function gives its root mean square."""
        return np.array(
            [
                np.linalg.norm(differences[at], axis=0) / size if any(sensor.space) else differences[at.start]
                for sensor, at, size in zip(self.pde.sensors, self.model.sensors, self._sizes, strict=True)
            ]
        )

    def _inputs(self, values: Array) -> Array:
        return self._mixing @ (np.vstack([values, np.ones(values.shape[1])]) if ONE in self.pde.inputs else values)

    def _allowed_residuals(self, L: Array) -> list[float]:
        """For each sensor, about the largest RMS of its residual if every disturbance has an RMS of 1."""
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
