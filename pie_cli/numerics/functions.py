"""Outputs and sensors that are functions, on a model whose mesh is finer than the spec's tiles.

A model's own rows for such a signal are its moments up to the model's degrees. Beside a small heater the signal has a
peak that those miss, and that its samples mistake for something broader.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees, along, within
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal
from pie_cli.numerics.galerkin import GalerkinModel
from pie_cli.numerics.input_responses import Comparison
from pie_cli.numerics.norms import frequency_response
from pie_cli.numerics.running import RunningModel
from pie_cli.numerics.subspace import slow_rates
from pie_cli.proof.readings import signals_operator

#: The share of an input's effect on a function that a series may miss with no warning.
_NOTABLE_LOSS = 0.005
#: An estimator that reads samples stands in for the proved one if its gain is at most this many times γ.
_SAME_ESTIMATOR = 1.02


def series_on_mesh(pde: PDE, model: GalerkinModel, signal: Signal, x: Array, inputs: Array) -> Array:
    """The signal without its disturbances, as a series on the mesh for each row of x and of the known inputs."""
    mesh = model.mesh
    operands = {
        "states": model.series(x, inputs).reshape(len(x), -1),
        "lumped": model.numbers(x, inputs),
        "inputs": inputs,
    }
    parts = [
        signals_operator(mesh.holding(pde), [signal], part, mesh.degrees) @ rows.T for part, rows in operands.items()
    ]
    return np.sum(parts, axis=0).T.reshape(len(x), *within(mesh.shape, signal.space))


def sensor_points(pde: PDE, sensor: Signal, degrees: Degrees) -> tuple[list[Array], Array]:
    """Where to sample a sensor along each of its axes, and the matrix from its values on that grid to its series."""
    points, inverses = _gauss_grid(pde, sensor, degrees)
    return points, reduce(np.kron, inverses or [np.ones((1, 1))])


def _gauss_grid(pde: PDE, sensor: Signal, degrees: Degrees) -> tuple[list[Array], list[Array]]:
    """For each of the sensor's axes, the points and the matrix from the values there to a series."""
    axes = [*zip(within(pde.axes, sensor.space), within(degrees, sensor.space), strict=True)]
    # The Gauss points of a straight piece determine a polynomial of this degree, and keep clear of its ends.
    points = [replace(axis, power=0).quadrature(2 * n)[0] for axis, n in axes]
    return points, [np.linalg.inv(axis.values(at, n)) for (axis, n), at in zip(axes, points, strict=True)]


def with_sensor_sampled(
    pde: PDE, model: GalerkinModel, number: int, points: Sequence[Array], to_series: Sequence[Array]
) -> GalerkinModel:
    """The model in which sensor `number` gives the series that is fitted to its samples, and not its exact moments.

    For each of the sensor's axes, `points` holds the positions, and `to_series` the matrix from the values there to a
    series.
    """
    sensor = pde.sensors[number]
    rows = model.sensors[number]
    n = len(model.A)
    each = zip(within(model.mesh.axes, sensor.space), within(model.mesh.degrees, sensor.space), points, strict=True)
    sampling = [axis.values(at, degree) for axis, degree, at in each]
    x, inputs = np.hsplit(np.eye(n + len(pde.inputs)), [n])
    series = along(series_on_mesh(pde, model, sensor, x, inputs), [*map(np.matmul, to_series, sampling)])
    Cq, Dqu = model.Cq.copy(), model.Dqu.copy()
    Cq[rows], Dqu[rows] = np.hsplit(series.reshape(len(series), -1).T, [n])
    return replace(model, Cq=Cq, Dqu=Dqu)


def as_logged(
    pde: PDE,
    model: GalerkinModel,
    gain: Gain,
    gamma: float,
    number: int,
    points: Sequence[Array],
    to_series: Sequence[Array],
) -> RunningModel:
    """The model for a log that has one sensor at these points, from which `to_series` makes a series.

    If the estimator predicts those very samples, a heater's peak among them does no harm. But with few points that is
    another estimator than the one that was proved. It is then not taken, and a warning gives the error instead.
    """
    if not model.is_refined:
        return RunningModel(model)
    sampled = with_sensor_sampled(pde, model, number, points, to_series)
    L = model.gain_matrix(gain)
    if frequency_response(sampled.error_system(L)).norm <= _SAME_ESTIMATOR * gamma:
        return RunningModel(sampled)
    warnings = (
        f"The positions of the sensor {pde.sensors[number].name} are too few to follow its response to {drive}. "
        f"That causes an error of about {errors}."
        for drive, errors in Comparison(pde, model, L).between(model, sampled).described(_NOTABLE_LOSS).items()
    )
    return RunningModel(model, tuple(warnings))


def at_gauss_points(pde: PDE, model: GalerkinModel) -> GalerkinModel:
    """The model whose sensors are sampled at their `sensor_points`, as in a simulation's log and in an export."""
    for number, sensor in enumerate(pde.sensors):
        if any(sensor.space) and model.is_refined:
            model = with_sensor_sampled(pde, model, number, *_gauss_grid(pde, sensor, model.degrees))
    return model


def truncation_warnings(pde: PDE, model: GalerkinModel) -> list[str]:
    """A warning for each output that is a function, if the model's rows miss much of a known input's effect on it."""
    if not (pde.inputs and model.is_refined):
        return []
    growth, rate = slow_rates(pde)
    x = np.linalg.solve((growth + rate) * np.eye(len(model.A)) - model.A, model.Bu).T
    z, warnings = x @ model.C.T + model.Du.T, []
    for output, rows in zip(pde.outputs, model.outputs, strict=True):
        if any(output.space):
            whole = np.sum(series_on_mesh(pde, model, output, x, np.eye(len(x))).reshape(len(x), -1) ** 2, axis=1)
            lost = np.sqrt(np.abs(whole - np.sum(z[:, rows] ** 2, axis=1)) / np.where(whole > 0, whole, 1)).max()
            if lost > _NOTABLE_LOSS:
                warnings.append(
                    f"The coefficients of the output {output.name} end at degree {max(model.degrees)}, which leaves "
                    f"out {lost:.1%} of a known input's effect on it in L2, and more of its peak. The computed leak "
                    "does not count that. A scalar output, such as a mean over the heater, has no such error."
                )
    return warnings
