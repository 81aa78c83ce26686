"""An estimator on a Galerkin model of its plant."""

from dataclasses import replace
from functools import reduce

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degree, Degrees, per_axis, within
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal
from pie_cli.numerics.galerkin import GalerkinModel, galerkin
from pie_cli.numerics.subspace import is_affordable

_ACROSS_FED_EDGE = 24


def finite_estimator(plant: PDE, gain: Gain, degree: Degree) -> tuple[GalerkinModel, Array]:
    """The model, and L in `x̂′ = A x̂ + Bu·inputs + L(q̂ − q)`."""
    # The synthesis never saw the known inputs. A quick change of one on an edge leaves a thin layer beside it.
    fed = {edge.axis for edge in plant.boundary.driven if edge.value.inputs}
    finer = tuple(
        max(n, _ACROSS_FED_EDGE // len(axis.pieces) * (k in fed))
        for k, (axis, n) in enumerate(zip(plant.axes, per_axis(degree, plant.axes), strict=True))
    )
    model = galerkin(plant, finer if is_affordable(plant, per_axis(finer, plant.axes, 2)) else degree)
    return model, model.gain_matrix(gain)


def sensor_points(pde: PDE, sensor: Signal, degrees: Degrees) -> tuple[list[Array], Array]:
    """Where to sample a sensor along each of its axes, and the matrix from its values on that grid to its series."""
    axes = [*zip(within(pde.axes, sensor.space), within(degrees, sensor.space), strict=True)]
    # The Gauss points of a straight piece determine a polynomial of this degree, and keep clear of its ends.
    points = [replace(axis, power=0).quadrature(2 * n)[0] for axis, n in axes]
    inverses: list[Array] = [np.linalg.inv(axis.values(at, n)) for (axis, n), at in zip(axes, points, strict=True)]
    return points, reduce(np.kron, inverses or [np.ones((1, 1))])


def scalar_outputs(pde: PDE, model: GalerkinModel) -> dict[str, int]:
    """The row of z for each output that is a number."""
    return {z.name: at.start for z, at in zip(pde.outputs, model.outputs, strict=True) if not any(z.space)}


def scalar_readings(pde: PDE, model: GalerkinModel) -> tuple[Array, Array]:
    """The matrices on x and on the known inputs that give the scalar outputs, and then the lumped states."""
    rows, first = list(scalar_outputs(pde, model).values()), len(model.basis) - model.lumped
    return np.vstack([model.C[rows], model.basis[first:]]), np.vstack([model.Du[rows], model.lifting[first:]])
