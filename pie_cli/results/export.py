"""The estimator as arrays for python-control or MATLAB."""

import io
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

from pie_cli import FORMAT
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import along, shape_of
from pie_cli.errors import SpecError
from pie_cli.numerics.estimator import finite_estimator, sensor_points
from pie_cli.numerics.realisation import realise
from pie_cli.results.encoding import npz_bytes
from pie_cli.results.folder import opened
from pie_cli.results.journal import write_whole
from pie_cli.results.store import CERTIFICATE, GAIN
from pie_cli.synthesis.result import Result


def estimator_arrays(result: Result, order: int | None = None, dt: float | None = None) -> dict[str, Any]:
    """A, B, C and D from the sensors and the known inputs to `ẑ` and the coefficients of `û`, with their names."""
    if result.gain is None:
        raise SpecError(f"{result.spec.name} is an L2 gain, so it has no estimator to export")
    pde = result.plant
    model, L = finite_estimator(pde, result.gain, int(str(result.details["galerkin_degree"])))
    system = realise(model, L, order, dt)

    positions, to_series = zip(*(sensor_points(pde, sensor, model.degree) for sensor in pde.sensors), strict=True)
    names = [
        f"{sensor.name}[{k}]" if any(sensor.space) else sensor.name
        for sensor, points in zip(pde.sensors, positions, strict=True)
        for k in range(len(points))
    ]
    indices = [",".join(map(str, index)) for index in np.ndindex(shape_of(pde.axes, model.degree))]

    def estimates(x: Array, inputs: Array) -> Array:
        """For each row of x and of the inputs: ẑ, then the Legendre coefficients of û."""
        series = along(model.series(x, inputs), [axis.in_legendre(model.degree) for axis in pde.axes])
        return np.hstack([x @ model.C.T + inputs @ model.Du.T, series.reshape(len(x), len(model.basis))]).T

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
        "input_positions": np.concatenate([*positions, np.full(len(pde.inputs), np.nan)]),
        "outputs": [z.name for z in pde.outputs]
        + [f"{state}[{index}]" for state, index in product(pde.states, indices)],
        "degree": model.degree,
        "domain": np.array(pde.domain, dtype=float),
    }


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
