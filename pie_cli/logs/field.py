"""The estimated field at chosen times: the content of field.npz."""

from collections.abc import Sequence
from math import prod

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import sample, within
from pie_cli.errors import SpecError
from pie_cli.model.data import free_name
from pie_cli.model.pde import PDE
from pie_cli.numerics.functions import series_on_mesh
from pie_cli.numerics.galerkin import GalerkinModel
from pie_cli.numerics.sampling import even_points

#: The number of steps of the grid along each axis.
_STEPS = 100


def field_times(pde: PDE, t: Array, asked: Sequence[float], key: str = "field_at") -> Array:
    """The times that were `asked` for, in their order. One outside the estimate's times `t` is refused."""
    try:
        times = np.array(asked, float).ravel()
    except (TypeError, ValueError):
        raise SpecError("expected numbers", key) from None
    slack = 1e-9 * (t[-1] - t[0])
    for time in times[~((t[0] - slack <= times) & (times <= t[-1] + slack))]:
        raise SpecError(f"t = {time:.12g} is not within the logs, which run from {t[0]:.12g} to {t[-1]:.12g}", key)
    functions = len(pde.states) + sum(any(output.space) for output in pde.outputs)
    most = limits.LOG_VALUES // (functions * prod(len(even_points(axis, _STEPS)) for axis in pde.axes))
    if len(times) > most:
        raise SpecError(f"these are {len(times):,} times, and the limit for this plant is {most:,}", key)
    return np.clip(times, t[0], t[-1])


def field_arrays(pde: PDE, model: GalerkinModel, times: Array, x: Array, inputs: Array) -> dict[str, Array]:
    """The arrays of field.npz. `x` and `inputs` hold the model's state and the known inputs, a row for each time."""
    points = [even_points(axis, _STEPS) for axis in pde.axes]
    arrays = {"t": times} | {axis.name: at for axis, at in zip(pde.axes, points, strict=True)}
    taken = {*arrays}
    states = (*sample(model.series(x, inputs), model.mesh.axes, points).swapaxes(0, 1), *model.numbers(x, inputs).T)
    for row, values in zip((*pde.dynamics, *pde.lumped), states, strict=True):
        arrays[free_name(row.name, "_state", taken)] = values
    for output in (output for output in pde.outputs if any(output.space)):
        series = series_on_mesh(pde, model, output, x, inputs)
        axes = within(model.mesh.axes, output.space)
        along = within(points, output.space)
        arrays[free_name(output.name, "_output", taken)] = sample(series, axes, along)
    return arrays
