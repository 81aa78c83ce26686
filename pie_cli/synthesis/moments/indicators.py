"""The responses by which a mesh is judged, on sparse matrices. They are far cheaper than a stage of the search."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees, Extent, derivative, outer, shape_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal
from pie_cli.numerics.bases import capacities, diffusivities
from pie_cli.numerics.operators import dynamics_operator, lifting
from pie_cli.numerics.pencil import Pencil
from pie_cli.numerics.responses import shifts_between
from pie_cli.proof.readings import signals_operator, times_capacity
from pie_cli.proof.storage import Storage

#: The responses are taken at this many real shifts in each decade, on one axis and on two.
_SHIFTS_PER_DECADE = (1, 0.5)
#: A load is only rounding error if the boundary conditions leave less than this share of it.
_LEAST_SHARE_OF_LOAD = 1e-10


def slopes_of_responses(
    pde: PDE, degrees: Degrees, storage: Storage, rates: tuple[float, float], of_outputs: float
) -> list[Array]:
    """For each axis, the slopes along it of the responses at all frequencies, as `[coefficient along it, anything]`.

    They are scaled so that their squares add up to the energy of diffusion, and so that the responses to each source or
    sensor have the energy 1. Those to each output have the energy `of_outputs`. `rates` are the plant's
    `slow_rates`.
    """
    pencil, (growth, rate) = Pencil(pde, degrees), rates
    shifts = np.array(shifts_between(rate, pencil.fastest_rate, _SHIFTS_PER_DECADE[len(pde.axes) - 1]))
    solvers = [pencil.resolvent(growth + shift) for shift in shifts]
    states = range(len(pde.states))
    masses = _on_coefficients(pde, degrees, [capacities(pde, state) for state in states])
    conductivities = [
        masses * _on_coefficients(pde, degrees, [abs(diffusivities(pde, state, k)) for state in states])
        for k in range(len(pde.axes))
    ]

    found = [[np.zeros((axis.size(n), 0))] for axis, n in zip(pde.axes, degrees, strict=True)]
    for load, is_adjoint, weight in _loads(pde, degrees, pencil, of_outputs):
        x = np.hstack([solve(load[:, None], is_adjoint) for solve in solvers])
        # The storage weighs the states by Ω, and so their adjoints by its inverse.
        of_states = np.diag(storage.omega) ** (-0.5 if is_adjoint else 0.5)
        series = (np.array(pencil.series(x)).transpose(2, 0, 1) * of_states[:, None]).reshape(-1, *masses.shape)
        slopes = [derivative(series, pde.axes, pde.across(k, 1)) * each**0.5 for k, each in enumerate(conductivities)]
        stored = (series**2 * masses).reshape(len(shifts), -1).sum(1)
        energy = sum((each**2).sum() for each in slopes) + shifts @ stored
        for k, each in enumerate(slopes):
            found[k].append(np.moveaxis(each, 2 + k, 0).reshape(each.shape[2 + k], -1) * np.sqrt(weight / energy))
    return [np.hstack(own) for own in found]


def _loads(pde: PDE, degrees: Degrees, pencil: Pencil, of_outputs: float) -> Iterator[tuple[Array, bool, float]]:
    """Each source and reading as a load on the pencil, with whether it drives the adjoint, and with its weight."""
    for columns, is_adjoint, weight in (
        (_sources(pde, degrees), False, 1.0),
        (_readings(pde, degrees, (*pde.sensors, *pde.lumped)), True, 1.0),
        (_readings(pde, degrees, pde.outputs), True, of_outputs),
    ):
        for column in columns.T:
            load = pencil.loads(column[:, None])[:, 0]
            if linalg.norm(load) > _LEAST_SHARE_OF_LOAD * linalg.norm(column):
                yield load / abs(load).max(), is_adjoint, weight


def _sources(pde: PDE, degrees: Degrees) -> Array:
    """A column for what each disturbance and each lumped state puts into the fields' equations."""
    of_liftings = times_capacity(pde, degrees, lifting(pde, "lumped", degrees))
    of_w = dynamics_operator(pde, "disturbances", degrees) @ _constants(pde, degrees, pde.extents("disturbances"))
    of_lumped = dynamics_operator(pde, "lumped", degrees).matrix()
    return np.hstack([of_w[: len(of_liftings)], of_lumped[: len(of_liftings)], of_liftings])


def _readings(pde: PDE, degrees: Degrees, signals: Sequence[Signal]) -> Array:
    """A column for what each of these signals reads of the fields."""
    if not signals:
        return np.zeros((0, 0))
    constants = _constants(pde, degrees, [signal.space for signal in signals])
    return signals_operator(pde, signals, "states", degrees).T @ constants


def _constants(pde: PDE, degrees: Degrees, spaces: Sequence[Extent]) -> Array:
    """For each signal with such an extent, a column that makes it constant. That stands for all of a function."""
    columns = []
    for space in spaces:
        ones = [np.pad(axis.one(), (0, axis.size(n) - axis.size(0))) for axis, n in zip(pde.axes, degrees, strict=True)]
        columns.append(outer([one for one, varies in zip(ones, space, strict=True) if varies]).reshape(-1, 1))
    return linalg.block_diag(*columns)


def _on_coefficients(pde: PDE, degrees: Degrees, by_state: Sequence[Array]) -> Array:
    """From a value for each state and tile, that value for each coefficient `[state, i, j]` of the tile."""
    return np.array(
        [np.tile(np.broadcast_to(values, shape_of(pde.axes, 0)), [n + 1 for n in degrees]) for values in by_state]
    )
