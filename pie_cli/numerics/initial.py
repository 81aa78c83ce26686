"""The initial state of a simulation, by least squares on `T v ≈ u₀`."""

from collections.abc import Mapping

import numpy as np

from pie_cli.algebra.legendre import Array, axes_of, resized
from pie_cli.algebra.projection import project
from pie_cli.algebra.spaces import L2_XY
from pie_cli.convert import PIE
from pie_cli.model.pde import PDE
from pie_cli.model.settings import Formula
from pie_cli.numerics.galerkin import GalerkinModel
from pie_cli.numerics.sampling import grid_on

#: Distances from the projection, relative to the state, that deserve a warning: if the boundary conditions are
#: the cause, and whatever the cause is. A wrong slope at an edge moves a state very little in L2.
_BROKEN, _ROUGH = 1e-7, 1e-2


def fit_state(formulas: Mapping[str, Formula], pde: PDE, model: GalerkinModel, key: str) -> tuple[Array, list[str]]:
    """The model's nearest state, and a warning if that is not the state that was asked for."""
    if not formulas:
        return np.zeros(len(model.A)), []
    grid = grid_on(pde.domain, L2_XY, model.degree, panels=4)
    values = np.zeros((len(pde.states), *map(len, grid.points)))
    for name, formula in formulas.items():
        values[pde.states.index(name)] = grid.sample(formula, np.zeros(1))[0]
    scale = np.abs(values).max() or 1.0  # Squares of the values themselves may overflow.
    values /= scale
    series = grid.series(values)
    x = model.basis.T @ series.ravel()

    misses = grid.norms(values - grid.values((model.basis @ x).reshape(series.shape)))
    unresolved = np.linalg.norm(grid.norms(values - grid.values(series)))
    distance, size = np.linalg.norm(misses), np.linalg.norm(grid.norms(values))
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


def smooth_state(pie: PIE, pde: PDE, model: GalerkinModel) -> Array:
    """A lopsided bump that meets the boundary conditions, with a root mean square of 1 and a positive mean."""
    v_degree = min(1, model.degree - 2)
    v = np.tile(resized(np.array([[1.0, 0.4], [-0.7, 0.0]]), v_degree, v_degree).ravel(), len(pde.states))
    u = project(pie.T, model.degree, v_degree) @ v
    along_x, along_y = axes_of(pde.domain)
    size = np.sqrt(along_x.length * along_y.length * len(pde.states))
    return model.basis.T @ u * np.copysign(size / np.linalg.norm(u), u[0])
