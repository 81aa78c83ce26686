"""Chooses the degrees M and K and the shifts δ of the energy's lower bound (method.md, Lemmas 10 and 11).

Lemma 11 needs `F − diag(δ)` to be positive definite, and so a negative δ on the states' values wherever reaction or
drift is strong. Lemma 10 needs the tail weights τ to stay positive all the same. Poincaré's inequality passes weight
down from the derivatives to the values, and it passes more as M grows. So this module raises M until both conditions
hold with room to spare. The recheck trusts none of its choices.
"""

from dataclasses import dataclass
from operator import add

import numpy as np

from pie_cli import limits
from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degree, Degrees, cut_down, degrees_on, highest, per_axis
from pie_cli.errors import NotApplicable
from pie_cli.model.pde import PDE
from pie_cli.model.weights import piece_degree
from pie_cli.numerics.bases import wave_rates
from pie_cli.proof.coordinates import Component, components, share_of_limit, varies
from pie_cli.proof.positivity import is_definite
from pie_cli.proof.tails import moment_weights, tail_weights
from pie_cli.synthesis.moments.storages import Elliptic


@dataclass(frozen=True)
class _Split:
    """One way to divide the energy between the tails, which get diag(δ), and `F − diag(δ)`, which keeps the rest."""

    #: δ on the highest derivatives, as a share of the most that F allows. More makes the tails heavier, but leaves F
    #: less with which to outweigh a drift.
    of_highest: float
    #: Under the gradient storage, the share of the first derivatives' tail weights that is given back to F.
    of_slopes: float
    #: The share of the values' tail weights that F may need. A lower one asks for a higher M, and gives heavier tails.
    most_of_values: float


#: The splits to try, by the storage's order. Those with the heaviest tails come first.
_SPLITS = {
    1: (_Split(0.9, 0.0, 0.2), _Split(0.6, 0.0, 0.6), _Split(0.3, 0.0, 0.6)),
    2: (_Split(0.9, 0.05, 0.2), _Split(0.9, 0.5, 0.2), _Split(0.6, 0.5, 0.6), _Split(0.3, 0.5, 0.6)),
}
#: δ on the values goes this much beyond what makes `F − diag(δ)` singular. It buys definiteness with tail weight.
_DEFINITENESS_MARGIN = 0.01

#: The least K − M. A radius has one more coordinate (Lemma 9), which J holds in place only through further moments.
_LEAST_EXTRA_DEGREES = 1
_LEAST_EXTRA_DEGREES_WITH_RADIUS = 3

#: A step raises M by an eighth, and by 2 at least. Larger steps would take fewer tries, but overshoot by more.
_STEP_DIVISOR = 8
_LEAST_STEP = 2
#: An axis is raised if its tails are damped at most this many times as fast as the slowest axis's. So axes that are
#: nearly alike rise together, and not in turns.
_NEARLY_SLOWEST = 1.3


def low_degree(elliptic: Elliptic, pde: PDE, least: Degree) -> tuple[Degrees, Degrees, Array]:
    """The degrees M and K and the shifts δ for Lemma 11, at the first M from `least` on that has such shifts.

    Raises `NotApplicable` if K passes the limit on the moments first.
    """
    extra = _extra_degrees(elliptic, pde)
    M = per_axis(least, pde.axes)
    while True:
        K = tuple(map(add, M, extra))
        if share_of_limit(pde, K) > 1:
            raise NotApplicable(_too_many_moments(pde))
        shifts = shifts_for(elliptic, pde, M)
        if shifts is not None:
            return M, K, shifts
        M = stiffer(pde, M)


def _extra_degrees(elliptic: Elliptic, pde: PDE) -> Degrees:
    """K − M along each axis. It covers the degrees of the energy's weights, and those of the plant's coefficients."""
    coefficients = []
    for equation in pde.dynamics:
        coefficients += [equation.capacity, *(term.weight for term in equation.states)]
    has_radius = pde.axes[0].power > 0
    least = _LEAST_EXTRA_DEGREES_WITH_RADIUS if has_radius else _LEAST_EXTRA_DEGREES
    return highest(elliptic.energy.degrees, per_axis(max(least, *map(piece_degree, coefficients)), pde.axes))


def _too_many_moments(pde: PDE) -> str:
    """The message for a plant that needs a K beyond the limit."""
    limit = f"{limits.MOMENTS if varies(pde) else limits.BANDED_MOMENTS:,} moments"
    if len(pde.tiles) > 1:
        limit += f" on a tile, or {limits.TILED_MOMENTS:,} on all"
    return (
        "reaction, drift or the coefficients' degree is so large beside the diffusion that the proof would "
        f"pass the limit of {limit}"
    )


def stiffer(pde: PDE, M: Degrees) -> Degrees:
    """The degrees M, raised by one step along the axes on which diffusion damps the tails least."""
    damping_rates = wave_rates(pde) * np.square(M)
    is_slow = damping_rates <= _NEARLY_SLOWEST * damping_rates.min()
    return tuple(
        degree + max(_LEAST_STEP, degree // _STEP_DIVISOR) if is_raised else degree
        for degree, is_raised in zip(M, is_slow, strict=True)
    )


def shifts_for(elliptic: Elliptic, pde: PDE, M: Degrees) -> Array | None:
    """The shifts δ for each tile in turn, or None if M is too low for some tile to have any.

    They make `F − diag(δ)` positive definite (Lemma 11), and leave ample tail weights τ (Lemma 10).
    """
    xi = components(len(pde.states), elliptic.storage.order, len(pde.axes))
    by_tile = []
    for tile, F, diagonal in zip(pde.tiles, elliptic.points, elliptic.diagonal, strict=True):
        axes = cut_down(pde.axes, tile)
        shifts = _shifts_on_tile(F, elliptic.strength * diagonal, xi, axes, degrees_on(pde.axes, M, tile))
        if shifts is None:
            return None
        by_tile.append(shifts)
    return np.concatenate(by_tile)


def _shifts_on_tile(F: Array, highest_weights: Array, xi: list[Component], axes: Axes, M: Degrees) -> Array | None:
    """δ on one tile from the first split that works, or None. It is chosen from the highest derivatives down.

    `F` is the stack of the tile's control matrices. `highest_weights` is a diagonal that lies below the block of the
    highest derivatives in each of them.
    """
    orders = np.array(xi)[:, 1:].sum(1)
    highest_order = int(orders.max())
    is_value = orders == 0
    is_slope = orders == 1

    def tails(shifts: Array) -> Array:
        """τ for these shifts. Where δ is still zero, that is the weight passed down from the derivatives above."""
        return tail_weights(moment_weights(shifts, xi, axes, M, M), axes, M)

    for split in _SPLITS[highest_order]:
        shifts = np.zeros(len(xi))
        shifts[orders == highest_order] = split.of_highest * highest_weights
        if highest_order == 2:
            shifts[is_slope] = -split.of_slopes * tails(shifts)[is_slope]
        deficit = _deficit_on_values(F - np.diag(shifts), is_value)
        if deficit is None:
            continue
        available = tails(shifts)[is_value]
        needed_share = np.linalg.eigvalsh(deficit / np.sqrt(np.outer(available, available))).max()
        if needed_share < split.most_of_values:
            shifts[is_value] = -(needed_share + _DEFINITENESS_MARGIN * max(1, abs(needed_share))) * available
            return shifts
    return None


def _deficit_on_values(F: Array, is_value: Array) -> Array | None:
    """For each matrix of a stack, what must be added to its block on the values to make it positive semidefinite.

    That is minus the Schur complement of the block on the derivatives. Returns None unless that block is definite.
    """
    is_derivative = ~is_value
    on_derivatives = F[:, is_derivative][:, :, is_derivative]
    if not is_definite(on_derivatives):
        return None
    coupling = F[:, is_derivative][:, :, is_value]
    on_values = F[:, is_value][:, :, is_value]
    return coupling.transpose(0, 2, 1) @ np.linalg.solve(on_derivatives, coupling) - on_values
