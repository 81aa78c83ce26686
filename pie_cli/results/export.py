"""The estimator as arrays for python-control or MATLAB."""

import io
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

from pie_cli import FORMAT
from pie_cli.algebra.legendre import axes_of
from pie_cli.convert import convert
from pie_cli.errors import SpecError
from pie_cli.numerics.galerkin import galerkin
from pie_cli.numerics.realisation import realise
from pie_cli.results.encoding import npz_bytes
from pie_cli.results.folder import opened
from pie_cli.results.journal import write_whole
from pie_cli.results.store import CERTIFICATE, GAIN
from pie_cli.synthesis.result import Result


def estimator_arrays(result: Result, order: int | None = None, dt: float | None = None) -> dict[str, Any]:
    """A, B, C and D from the sensors' values to `ẑ` and the Legendre coefficients of `û`, with their names."""
    if result.gain is None:
        raise SpecError(f"{result.spec.name} is an L2 gain, so it has no estimator to export")
    pde = result.problem
    model = galerkin(convert(pde), int(str(result.details["galerkin_degree"])))
    system = realise(model, model.gain_matrix(result.gain), order, dt)

    names, positions, to_moments = [], [], []
    for sensor in pde.sensors:
        if any(sensor.space):  # Gauss points give the moments of a polynomial of the model's degree exactly.
            axis = axes_of(pde.domain)[sensor.space.index(True)]
            points, weights = axis.quadrature(2 * model.degree)
            names += [f"{sensor.name}[{k}]" for k in range(len(points))]
            to_moments.append(axis.values(points, model.degree).T * weights)
        else:
            points = np.full(1, np.nan)
            names.append(sensor.name)
            to_moments.append(np.ones((1, 1)))
        positions += list(points)
    degrees = range(model.degree + 1)
    outputs = [z.name for z in pde.outputs] + [
        f"{state}[{i},{j}]" for state, i, j in product(pde.states, degrees, degrees)
    ]
    return {
        "format": FORMAT,
        "A": system.A,
        "B": system.B @ linalg.block_diag(*to_moments),
        "C": np.vstack([model.C, model.basis]) @ system.states,
        "D": np.zeros((len(outputs), len(names))),
        "dt": float(dt or 0),
        "gamma_achieved": system.gamma,
        "inputs": names,
        "input_positions": np.array(positions),
        "outputs": outputs,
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
