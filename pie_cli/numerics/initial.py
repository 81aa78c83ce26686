"""The initial state of a simulation, by least squares."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import at_degree, measure_of, outer
from pie_cli.model.pde import PDE
from pie_cli.model.settings import Formula
from pie_cli.numerics.galerkin import GalerkinModel
from pie_cli.numerics.operators import state_basis
from pie_cli.numerics.sampling import grid_on

#: Distances from the projection, relative to the state, that deserve a warning: if the boundary conditions are
#: the cause, and whatever the cause is. A wrong slope at an edge moves a state very little in L2.
_BROKEN, _ROUGH = 1e-7, 1e-2


def fit_state(
    formulas: Mapping[str, Formula], pde: PDE, model: GalerkinModel, key: str, inputs: Array
) -> tuple[Array, list[str]]:
    """The model's nearest state under these known inputs, and a warning if that is not the state that was asked for."""
    if not formulas:
        return np.zeros(len(model.A)), []
    grid = grid_on(pde.axes, model.degree, panels=4)
    values = np.zeros((len(pde.states), *map(len, grid.points)))
    for name, formula in formulas.items():
        values[pde.states.index(name)] = grid.sample(formula, np.zeros(1))[0]
    scale = np.abs(values).max() or 1.0  # Squares of the values themselves may overflow.
    values /= scale
    series = grid.series(values)
    x = model.basis.T @ (series.ravel() - model.lifting @ inputs / scale)

    misses = grid.norms(values - grid.values(model.series(x, inputs / scale)))
    unresolved = np.linalg.norm(grid.norms(values - grid.values(series)))
    distance, size = np.linalg.norm(misses), np.linalg.norm(grid.norms(values))
    if not size:
        return scale * x, []
    if distance > max(_BROKEN * size, 3 * unresolved):
        cause = "breaks the boundary conditions"
    elif distance > _ROUGH * size:
        cause = f"breaks the boundary conditions or is too rough for degree {model.degree - 2}"
    else:
        return scale * x, []
    names = ", ".join(name for name, miss in zip(pde.states, misses, strict=True) if miss >= misses.max() / 10)
    return scale * x, [
        f"{key} ({names}) {cause}. The simulation starts from its projection, at an L2 distance of "
        f"{scale * distance:.3g} ({100 * distance / size:.2g}% of its norm)."
    ]


def smooth_state(pde: PDE, model: GalerkinModel) -> Array:
    """A lopsided bump that meets the boundary conditions, with a root mean square of 1 and a positive mean."""
    degree = min(3, model.degree)
    basis = state_basis(replace(pde, boundary=replace(pde.boundary, driven=())), degree)
    tilted = outer(
        [np.append(axis.one(), tilt * axis.one()) for axis, tilt in zip(pde.axes, (-0.5, 0.3), strict=False)]
    )
    wanted = at_degree(np.array([tilted] * len(pde.states)), pde.axes, degree)
    u = at_degree((basis @ (basis.T @ wanted.ravel())).reshape(wanted.shape), pde.axes, model.degree).ravel()
    return model.basis.T @ u * np.copysign(np.sqrt(measure_of(pde.axes) * len(pde.states)) / np.linalg.norm(u), u[0])
