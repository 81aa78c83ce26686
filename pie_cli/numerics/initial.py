"""The initial state of a simulation, by least squares."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import as_stored, at_degree, cut_down, measure_of, outer, sample
from pie_cli.model.pde import PDE
from pie_cli.model.settings import Formula
from pie_cli.numerics.bases import state_basis
from pie_cli.numerics.galerkin import GalerkinModel
from pie_cli.numerics.mesh import Mesh
from pie_cli.numerics.sampling import grid_on

#: A warning is given if the initial state is further from its projection than these shares of its norm. `_BROKEN`
#: applies if the boundary conditions are the cause, and `_ROUGH` whatever the cause is. The first is small because a
#: wrong slope at an edge moves a state very little in L2.
_BROKEN, _ROUGH = 1e-7, 1e-2


def fit_state(
    formulas: Mapping[str, Formula], pde: PDE, model: GalerkinModel, key: str, inputs: Array, run: str = "simulation"
) -> tuple[Array, list[str]]:
    """The model's state that is nearest to the formulas, and a warning if it differs notably from them.

    `inputs` are the known inputs' values at the start. The lumped states are met exactly, since the basis's other
    columns are orthogonal to what those carry into the fields. In the warning, `key` names the formulas, and `run`
    names what starts from that state.
    """
    if not formulas:
        return np.zeros(len(model.A)), []
    grid = grid_on(model.mesh.axes, model.mesh.degrees, panels=4)
    values = np.zeros((len(pde.states), *map(len, grid.points)))
    numbers = np.zeros(len(pde.lumped))
    for array, rows in ((values, pde.dynamics), (numbers, pde.lumped)):
        for k, row in enumerate(rows):
            if row.name in formulas:
                samples = grid.sample(formulas[row.name], np.zeros(1))[0]
                array[k] = samples if array is values else samples.flat[0]
    scale = np.abs(values).max() or np.abs(numbers).max(initial=0) or 1.0  # Squares of the values may overflow.
    values /= scale
    series = grid.series(values)
    x = _nearest(model, np.append(series, numbers / scale) - model.lifting @ inputs / scale)

    misses = grid.norms(values - grid.values(model.series(x, inputs / scale)))
    unresolved = np.linalg.norm(grid.norms(values - grid.values(_at_own_degrees(pde, model, series))))
    distance, size = np.linalg.norm(misses), np.linalg.norm(grid.norms(values))
    if not size:
        return scale * x, []
    cause = "breaks the boundary conditions"
    if len(pde.tiles) > 1:
        cause += " or jumps across a cut"
    if distance <= max(_BROKEN * size, 3 * unresolved):
        if distance <= _ROUGH * size:
            return scale * x, []
        cause += f" or is too rough for degree {as_stored(model.v_degrees)}"
    names = ", ".join(name for name, miss in zip(pde.states, misses, strict=True) if miss >= misses.max() / 10)
    return scale * x, [
        f"{key} ({names}) {cause}. The {run} starts from its projection, at an L2 distance of "
        f"{scale * distance:.3g} ({100 * distance / size:.2g}% of its norm)."
    ]


def _at_own_degrees(pde: PDE, model: GalerkinModel, series: Array) -> Array:
    """The part of a series on the mesh that the model's degrees hold. A refined model has little else of the mesh."""
    own, extents = Mesh(model.axes, model.degrees), pde.extents("states")
    held = model.mesh.projected(series.reshape(-1, 1), own, extents)
    return own.projected(held, model.mesh, extents).reshape(series.shape)


def smooth_state(pde: PDE, model: GalerkinModel) -> Array:
    """A default initial state: a lopsided bump that meets the boundary conditions.

    The bump has a root mean square of 1 and a positive mean. Each lumped state is about as large, in its own unit. One
    that is a Dirichlet value is zero, as the bump is on that edge.
    """
    whole = replace(pde, axes=cut_down(pde.axes, pde.domain), boundary=replace(pde.boundary, driven=()))
    degree = 3 if len(pde.tiles) > 1 else min(3, *model.degrees)
    size = np.sqrt(measure_of(pde.axes))
    basis = state_basis(whole, degree)
    tilted = outer(
        [np.append(axis.one(), tilt * axis.one()) for axis, tilt in zip(whole.axes, (-0.5, 0.3), strict=False)]
    )
    wanted = at_degree(np.array([tilted] * len(pde.states)), whole.axes, degree)
    bump = (basis @ (basis.T @ wanted.ravel())).reshape(wanted.shape)
    grid = grid_on(model.mesh.axes, model.mesh.degrees)
    u = grid.series(sample(bump, whole.axes, grid.points)).ravel()
    u *= np.copysign(size * np.sqrt(len(pde.states)) / np.linalg.norm(u), bump.flat[0])
    carried, units = np.split(model.basis[:, len(model.A) - model.lumped :], [len(u)])
    return _nearest(model, np.append(u, size * np.diag(units) * ~carried.any(axis=0)))


def _nearest(model: GalerkinModel, wanted: Array) -> Array:
    """The model's state x that is nearest to `wanted`, which holds the fields' coefficients and the lumped states."""
    size, free = len(wanted) - model.lumped, len(model.A) - model.lumped
    return np.append(model.field_basis.T @ wanted[:size], wanted[size:] / np.diag(model.basis[size:, free:]))
