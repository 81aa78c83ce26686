"""The estimator as a finite model: named arrays, and what is known of its error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

from pie_cli import FORMAT, limits
from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degree, Degrees, along, at_degree, shape_of, within
from pie_cli.errors import NotApplicable
from pie_cli.model.data import free_name
from pie_cli.model.pde import ONE, PDE
from pie_cli.numerics.estimator import scalar_readings
from pie_cli.numerics.functions import sensor_points
from pie_cli.numerics.galerkin import GalerkinModel
from pie_cli.numerics.mesh import Mesh
from pie_cli.numerics.realisation import Realisation
from pie_cli.proof.finite_estimator import check_scalar_sensors, driven_by, error_plant
from pie_cli.synthesis.result import Result
from pie_cli.synthesis.task import Certificate


@dataclass(frozen=True)
class Bound:
    """A bound on the L2 gain to the error `ẑ − z`, from the disturbances or from one known input."""

    #: The gain as computed on a Galerkin model of the plant, which is no proof.
    achieved: float
    certificate: Certificate | None = field(default=None, repr=False)
    #: The reason why there is no certificate.
    obstacle: str = ""

    @property
    def certified(self) -> float:
        """The proved bound, or NaN if there is none."""
        return self.certificate.gamma if self.certificate else np.nan


@dataclass(frozen=True)
class Export:
    """A finite estimator `ẋ = A x + B inputs`, `outputs = C x + D inputs`.

    If `dt` is not 0, the model is sampled with that step, and the first equation gives the next state.
    """

    result: Result
    A: Array
    B: Array
    C: Array
    D: Array
    dt: float
    inputs: Sequence[str]
    outputs: Sequence[str]
    #: The degree of the Legendre series by which the outputs give a field or another function.
    degree: int
    #: The position at which each input samples a sensor that is a function, as `[input, axis]`. Other entries are NaN.
    input_points: Array
    bound: Bound
    #: For each known input, the bound on its leak, which is the L2 gain from that input to the error.
    leaks: Mapping[str, Bound] = field(default_factory=dict)
    #: The files that were written.
    files: tuple[Path, ...] = ()
    #: For C in `float`, the error against `double` as a share of the signals' size.
    float_error: float | None = None
    #: Where the model's responses to the known inputs have not converged, these give the error that remains.
    warnings: tuple[str, ...] = ()

    @property
    def gamma_achieved(self) -> float:
        return self.bound.achieved

    @property
    def gamma_certified(self) -> float:
        return self.bound.certified

    @property
    def leak_achieved(self) -> dict[str, float]:
        return {name: bound.achieved for name, bound in self.leaks.items()}

    @property
    def leak_certified(self) -> dict[str, float]:
        return {name: bound.certified for name, bound in self.leaks.items()}

    def check_provable(self) -> None:
        """Raise `NotApplicable` if the model is sampled or has a sensor that is a function."""
        if self.dt:
            raise NotApplicable("the model is sampled, and the proof is for continuous time")
        check_scalar_sensors(self.result.plant)

    def problem(self, known: str | None = None) -> PDE:
        """The plant whose L2 gain is that from the disturbances to the error, or that from one known input."""
        self.check_provable()
        plant = self.result.plant
        if len(self.A) > limits.PROVED_ORDER:
            raise NotApplicable(f"the proof takes up to {limits.PROVED_ORDER} states; give a lower --order")
        if self.degree > limits.DEGREE and any(any(z.space) for z in plant.outputs):
            raise NotApplicable(f"the estimate of a function has a degree above the proof's limit of {limits.DEGREE}")
        joined = error_plant(plant, self.A, self.B, self.C, self.D, self.degree)
        return joined.unforced() if known is None else driven_by(joined, joined.inputs.index(known))

    def arrays(self) -> dict[str, Any]:
        """The arrays of an exported file, by name, without the certificates."""
        pde = self.result.plant
        is_on_line = np.isfinite(self.input_points).sum(axis=1) == 1
        names = ("A", "B", "C", "D", "dt", "inputs", "outputs", "degree", "input_points")
        return {
            "format": FORMAT,
            **{name: getattr(self, name) for name in (*names, "gamma_achieved", "gamma_certified")},
            **{name: np.array([*getattr(self, name).values()], float) for name in ("leak_achieved", "leak_certified")},
            "input_positions": np.where(is_on_line, np.nansum(self.input_points, axis=1), np.nan),
            "domain": np.array(pde.domain, dtype=float),
            **{f"joints{k + 1}": np.array(axis.joints, dtype=float) for k, axis in enumerate(pde.axes)},
        }


def known_inputs(pde: PDE) -> list[str]:
    """The names of the plant's known inputs, without the constant input `ONE`."""
    return [name for name in pde.inputs if name != ONE]


def output_names(pde: PDE, degree: int) -> list[str]:
    """The names of an export's outputs.

    The scalar outputs come first, then the lumped states, the fields' coefficients, and those of the outputs that are
    functions.
    """
    scalars = [z.name for z in pde.outputs if not any(z.space)]
    states = {*pde.states}
    taken, functions = {*scalars}, [z for z in pde.outputs if any(z.space)]
    return [
        *scalars,
        *(free_name(row.name, "_state", taken) for row in pde.lumped),
        *(each for state in pde.states for each in _indexed(state, pde.axes, degree)),
        *(
            each
            for z in functions
            for each in _indexed(free_name(z.name, "_output", states), within(pde.axes, z.space), degree)
        ),
    ]


def named(result: Result, model: GalerkinModel, system: Realisation, dt: float | None) -> Export:
    """The realisation as an export, from the sensors' values and the known inputs to named estimates.

    Nothing is proved of it yet.
    """
    pde, degree = result.plant, max(model.degrees)
    grids, to_series = zip(*(sensor_points(pde, sensor, model.degrees) for sensor in pde.sensors), strict=True)
    names = [
        name
        for q in pde.sensors
        for name in _indexed(q.name, within(pde.axes, q.space), within(model.degrees, q.space))
    ]
    points = np.full((len(names) + len(pde.inputs), len(pde.axes)), np.nan)
    for sensor, grid, at in zip(pde.sensors, grids, model.sensors, strict=True):
        points[at, np.array(sensor.space)] = list(product(*grid))
    functions = [(z.space, at) for z, at in zip(pde.outputs, model.outputs, strict=True) if any(z.space)]
    of_state, of_inputs = scalar_readings(pde, model)

    def estimates(x: Array, inputs: Array) -> Array:
        """The outputs, in a column for each row of x and of the inputs."""
        z = x @ model.C.T + inputs @ model.Du.T
        parts = [
            _in_legendre(z[:, at], within(pde.axes, space), within(model.degrees, space), degree)
            for space, at in functions
        ]
        on_mesh = model.series(x, inputs).reshape(len(x), len(pde.states) * model.mesh.size)
        on_tiles = model.mesh.projected(on_mesh.T, Mesh(pde.axes, model.degrees), pde.extents("states")).T
        fields = _in_legendre(on_tiles, pde.axes, model.degrees, degree)
        return np.hstack([x @ of_state.T + inputs @ of_inputs.T, fields, *parts]).T

    C = estimates(system.states.T, np.zeros((len(system.A), len(pde.inputs))))
    return Export(
        result,
        A=system.A,
        B=system.B @ linalg.block_diag(*to_series, np.eye(len(pde.inputs))),
        C=C,
        D=np.hstack([np.zeros((len(C), len(names))), estimates(system.direct.T, np.eye(len(pde.inputs)))]),
        dt=float(dt or 0),
        inputs=[*names, *pde.inputs],
        outputs=output_names(pde, degree),
        degree=degree,
        input_points=points,
        bound=Bound(system.gamma),
    )


def _indexed(name: str, axes: Axes, degree: Degree) -> list[str]:
    """A name for each coefficient of a function on these axes, or for each of its samples."""
    return [f"{name}[{','.join(map(str, index))}]" if axes else name for index in np.ndindex(shape_of(axes, degree))]


def _in_legendre(rows: Array, axes: Axes, degrees: Degrees, degree: int) -> Array:
    """The series in `rows` as Legendre series, padded to one `degree` on all axes. A row may hold several series."""
    series = rows.reshape(-1, *shape_of(axes, degrees))
    plain = at_degree(along(series, [*map(Axis.in_legendre, axes, degrees)]), axes, degree)
    return plain.reshape(len(rows), prod(rows.shape[1:]) // prod(series.shape[1:]) * prod(plain.shape[1:]))
