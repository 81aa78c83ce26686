"""An estimator on a Galerkin model of its plant."""

from dataclasses import replace

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import within
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal
from pie_cli.numerics.galerkin import GalerkinModel, galerkin


def finite_estimator(plant: PDE, gain: Gain, degree: int) -> tuple[GalerkinModel, Array]:
    """The model, and L in `x̂′ = A x̂ + Bu·inputs + L(q̂ − q)`."""
    model = galerkin(plant, degree)
    return model, model.gain_matrix(gain)


def sensor_points(pde: PDE, sensor: Signal, degree: int) -> tuple[Array, Array]:
    """Where to sample a sensor along its line, and the matrix from those values to its series. NaN for a number."""
    if (axis := next(iter(within(pde.axes, sensor.space)), None)) is None:
        return np.full(1, np.nan), np.ones((1, 1))
    # The Gauss points of a straight axis determine a polynomial of this degree, and keep clear of the ends.
    points = replace(axis, power=0).quadrature(2 * degree)[0]
    return points, np.linalg.inv(axis.values(points, degree))
