"""The estimator as arrays for python-control or MATLAB."""

import io
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

from pie_cli import FORMAT
from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degree, Degrees, along, at_degree, shape_of, within
from pie_cli.errors import SpecError
from pie_cli.model.data import free_name
from pie_cli.numerics.estimator import finite_estimator, scalar_outputs, scalar_readings, sensor_points
from pie_cli.numerics.realisation import realise
from pie_cli.results.encoding import npz_bytes
from pie_cli.results.folder import opened
from pie_cli.results.journal import write_whole
from pie_cli.results.store import CERTIFICATE, GAIN
from pie_cli.synthesis.result import Result


def estimator_arrays(result: Result, order: int | None = None, dt: float | None = None) -> dict[str, Any]:
    """A, B, C and D from the sensors and the known inputs to the estimates, with their names."""
    if result.gain is None:
        raise SpecError(f"{result.spec.name} is an L2 gain, so it has no estimator to export")
    pde = result.plant
    model, L = finite_estimator(pde, result.gain, result.galerkin_degrees)
    system, degree = realise(model, L, order, dt), max(model.degrees)

    grids, to_series = zip(*(sensor_points(pde, sensor, model.degrees) for sensor in pde.sensors), strict=True)
    names = [
        name
        for q in pde.sensors
        for name in _indexed(q.name, within(pde.axes, q.space), within(model.degrees, q.space))
    ]
    points = np.full((len(names) + len(pde.inputs), len(pde.axes)), np.nan)
    for sensor, grid, at in zip(pde.sensors, grids, model.sensors, strict=True):
        points[at, np.array(sensor.space)] = list(product(*grid))
    is_on_line = np.isfinite(points).sum(axis=1) == 1

    functions = [(z.name, z.space, at) for z, at in zip(pde.outputs, model.outputs, strict=True) if any(z.space)]
    scalars, of_state, of_inputs = [*scalar_outputs(pde, model)], *scalar_readings(pde, model)
    taken, states = {*scalars}, {*pde.states}
    outputs = [
        *scalars,
        *(free_name(row.name, "_state", taken) for row in pde.lumped),
        *(each for state in pde.states for each in _indexed(state, pde.axes, degree)),
        *(
            each
            for z, space, _ in functions
            for each in _indexed(free_name(z, "_output", states), within(pde.axes, space), degree)
        ),
    ]

    def estimates(x: Array, inputs: Array) -> Array:
        """The `outputs`, in a column for each row of x and of the inputs."""
        z = x @ model.C.T + inputs @ model.Du.T
        parts = [
            _in_legendre(z[:, at], within(pde.axes, space), within(model.degrees, space), degree)
            for _, space, at in functions
        ]
        fields = _in_legendre(model.series(x, inputs), pde.axes, model.degrees, degree)
        return np.hstack([x @ of_state.T + inputs @ of_inputs.T, fields, *parts]).T

    C = estimates(system.states.T, np.zeros((len(system.A), len(pde.inputs))))
    return {
        "format": FORMAT,
        "A": system.A,
        "B": system.B @ linalg.block_diag(*to_series, np.eye(len(pde.inputs))),
        "C": C,
        "D": np.hstack([np.zeros((len(C), len(names))), estimates(system.direct.T, np.eye(len(pde.inputs)))]),
        "dt": float(dt or 0),
        "gamma_achieved": system.gamma,
        "inputs": [*names, *pde.inputs],
        "input_positions": np.where(is_on_line, np.nansum(points, axis=1), np.nan),
        "input_points": points,
        "outputs": outputs,
        "degree": degree,
        "domain": np.array(pde.domain, dtype=float),
        **{f"joints{k + 1}": np.array(axis.joints, dtype=float) for k, axis in enumerate(pde.axes)},
    }


def _indexed(name: str, axes: Axes, degree: Degree) -> list[str]:
    """A name for each coefficient of a function on these axes, or for each of its samples."""
    return [f"{name}[{','.join(map(str, index))}]" if axes else name for index in np.ndindex(shape_of(axes, degree))]


def _in_legendre(rows: Array, axes: Axes, degrees: Degrees, degree: int) -> Array:
    """Each row holds one or more series. They are padded to one degree for all axes."""
    series = rows.reshape(-1, *shape_of(axes, degrees))
    plain = at_degree(along(series, [*map(Axis.in_legendre, axes, degrees)]), axes, degree)
    return plain.reshape(len(rows), prod(rows.shape[1:]) // prod(series.shape[1:]) * prod(plain.shape[1:]))


def export_bytes(arrays: dict[str, Any], file_format: str) -> bytes:
    if file_format == "npz":
        return npz_bytes(arrays)
    from scipy.io import savemat

    file = io.BytesIO()
    savemat(
        file, arrays | {name: np.array(arrays[name], dtype=object) for name in ("inputs", "outputs")}, oned_as="column"
    )
    return file.getvalue()


def write_export(path: Path, content: bytes, source: Path) -> None:
    """In the result's own folder it counts as pie's, so that it goes when that result is replaced."""
    if path.parent.resolve() != source.resolve():
        path.parent.mkdir(parents=True, exist_ok=True)
        return write_whole(path, content)
    if path.name in (GAIN, CERTIFICATE):
        raise SpecError(f"{path} is part of the result; choose another name", "--out")
    with opened(source) as folder:
        folder.update({path.name: content})
