"""The least M, and shifts that leave F positive definite there. The recheck trusts none of it."""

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


def low_degree(elliptic: Elliptic, pde: PDE, least: Degree) -> tuple[Degrees, Degrees, Array]:
    """The first M from `least` on that has shifts, its K, and those shifts."""
    weights = [weight for row in pde.dynamics for weight in (row.capacity, *(term.weight for term in row.states))]
    # A radius has one coordinate more, which J holds in place only through further moments.
    least_reach = max(1 + 2 * bool(pde.axes[0].power), *map(piece_degree, weights))
    reach = highest(elliptic.energy.degrees, per_axis(least_reach, pde.axes))
    M = per_axis(least, pde.axes)
    while share_of_limit(pde, K := tuple(map(add, M, reach))) <= 1:
        if (shifts := shifts_for(elliptic, pde, M)) is not None:
            return M, K, shifts
        M = stiffer(pde, M)
    raise NotApplicable(
        "reaction, drift or the coefficients' degree is so large beside the diffusion that the proof would "
        f"pass the limit of {limits.MOMENTS if varies(pde) else limits.BANDED_MOMENTS:,} moments"
        + f" on a tile, or {limits.TILED_MOMENTS:,} on all"
        * (len(pde.tiles) > 1)
    )


def stiffer(pde: PDE, M: Degrees) -> Degrees:
    """A little higher along the axes on which diffusion damps the tails least."""
    rates = wave_rates(pde) * np.square(M)
    return tuple(n + max(2, n // 8) * bool(rate <= 1.3 * rates.min()) for n, rate in zip(M, rates, strict=True))


def shifts_for(elliptic: Elliptic, pde: PDE, M: Degrees) -> Array | None:
    """Shifts that leave F positive definite and the tail weights ample. None if M is too low for that."""
    xi, each = components(len(pde.states), elliptic.storage.order, len(pde.axes)), []
    for tile, points, diagonal in zip(pde.tiles, elliptic.points, elliptic.diagonal, strict=True):
        axes, low = cut_down(pde.axes, tile), degrees_on(pde.axes, M, tile)
        if (shifts := _on_tile(points, elliptic.strength * diagonal, xi, axes, low)) is None:
            return None
        each.append(shifts)
    return np.concatenate(each)


def _on_tile(points: Array, of_highest: Array, xi: list[Component], axes: Axes, M: Degrees) -> Array | None:
    level = np.array(xi)[:, 1:].sum(1)
    order = int(level.max())
    upper, bottom = level > 0, level == 0

    def handed_down(shifts: Array, among: Array) -> Array:
        return tail_weights(moment_weights(shifts, xi, axes, M, M), axes, M)[among]

    for share, of_slopes in ((0.9, 0.05), (0.9, 0.5), (0.6, 0.5), (0.3, 0.5))[order == 1 :]:
        shifts = np.zeros(len(xi))
        shifts[level == order] = share * of_highest
        if order == 2:
            shifts[level == 1] = -of_slopes * handed_down(shifts, level == 1)
        F = points - np.diag(shifts)
        if not is_definite(F[:, upper][:, :, upper]):
            continue
        cross = F[:, upper][:, :, bottom]
        deficit = (
            cross.transpose(0, 2, 1) @ np.linalg.solve(F[:, upper][:, :, upper], cross) - F[:, bottom][:, :, bottom]
        )
        supply = handed_down(shifts, bottom)
        used = np.linalg.eigvalsh(deficit / np.sqrt(np.outer(supply, supply))).max()
        if used < (0.2 if share == 0.9 else 0.6):
            shifts[bottom] = -(used + 0.01 * max(1, abs(used))) * supply
            return shifts
    return None
