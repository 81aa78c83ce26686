"""Ill-posed problems that show in the equations themselves."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import cut_down
from pie_cli.algebra.spaces import Interval
from pie_cli.errors import SpecError
from pie_cli.model.pde import PDE
from pie_cli.model.signals import PARTS, Equation
from pie_cli.model.weights import is_constant, part_on, sample_weight

#: Coefficients that vary are frozen at this many points along each axis, or at the second number for a large plant.
_POINTS, _POINTS_IF_LARGE = 17, 4
#: A plant on two axes is large from this many states on, or from this many tiles.
_MANY_STATES, _MANY_TILES = 4, 10
#: On two axes, waves are tried in this many directions, evenly spread over half a turn.
_DIRECTIONS = 24
#: The two wave numbers that are compared, in units of the axis's length.
_WAVE_NUMBERS = (1e4, 1e6)
#: A coefficient's value below this share of its largest is rounding error.
_ZERO = 1e-9
#: The shorter wave must grow this many times faster than the longer, and by this share of its pole's size.
_FASTER, _NOTABLE_GROWTH = 5, 1e-6


def check_well_posed(pde: PDE) -> None:
    """Raise `SpecError` if short waves grow without bound, or if a diffusing state has no condition on an edge.

    The coefficients must be polynomials on each tile.
    """
    seen = set()
    for tile in (tiles := pde.tiles):
        rows = tuple(
            on_tile(Equation(row.name, row.space, row.states, capacity=row.capacity), tile) for row in pde.dynamics
        )
        local = replace(pde, axes=cut_down(pde.axes, tile), dynamics=rows)
        if not (rows in seen and _is_constant(local)):
            _check_symbol(local, len(tiles))
        seen.add(rows)
    _check_edges(pde)


def on_tile(equation: Equation, tile: Sequence[Interval]) -> Equation:
    """The equation with each weight replaced by its part on one tile. Terms that are zero there are dropped."""
    own = equation.mapped(lambda term: replace(term, weight=part_on(term.weight, tile)))
    kept: dict[str, Any] = {part: tuple(term for term in getattr(own, part) if term.weight) for part in PARTS}
    return replace(own, capacity=part_on(equation.capacity, tile), **kept)


def _is_constant(pde: PDE) -> bool:
    polys = [poly for entries in pde.coefficients.values() for poly in entries.values()]
    return all(map(is_constant, (*polys, *(row.capacity for row in pde.dynamics))))


def _check_edges(pde: PDE) -> None:
    """Raise `SpecError` if a state diffuses across an edge but has no condition on it.

    Two conditions on the opposite edge are no substitute.
    """
    n = len(pde.states)
    for (axis, rows), state, end in product(enumerate(pde.boundary.edges or ()), range(n), (0, 1)):
        diffuses = any(row == term.operand == state for row, term in pde.terms_of(pde.across(axis, 2)))
        if diffuses and not any(row[end * n + state] or row[(2 + end) * n + state] for row in rows):
            edge = f"{pde.axes[axis].name} = {float(pde.domain[axis][end]):g}"
            raise SpecError(
                f"the problem is ill-posed: {pde.states[state]} has no condition on the edge {edge}", "boundary"
            )


def _check_symbol(pde: PDE, tiles: int) -> None:
    """Raise `SpecError` if the waves `exp(i k·x)` grow faster the shorter they are.

    `pde` is the plant on one tile, and `tiles` is the number of tiles. The coefficients are frozen at sample points,
    and in each direction the growth rate is compared at two large wave numbers.
    """
    axes, is_uniform = pde.axes, _is_constant(pde)
    is_large = len(axes) == 2 and (len(pde.states) >= _MANY_STATES or tiles >= _MANY_TILES)
    count = _POINTS_IF_LARGE if is_large else _POINTS
    points = [np.linspace(axis.lo, axis.hi, 1 if is_uniform else count) for axis in axes]
    angles = np.linspace(0, np.pi, _DIRECTIONS if len(axes) == 2 else 1, endpoint=False)

    poles = np.linalg.eigvals(_symbol(pde, points, angles))
    growth, size = poles.real.max(-1), np.abs(poles).max(-1)
    of_long, of_short, size_of_short = growth[:, 0], growth[:, 1], size[:, 1]
    is_ill = (of_short > _FASTER * np.abs(of_long)) & (of_short > _NOTABLE_GROWTH * size_of_short)
    if not is_ill.any():
        return

    preference = 2 + np.cos(4 * angles)  # A direction along an axis is easier to name in the message.
    worst = np.argmax(np.where(is_ill, of_short / (size_of_short + 1e-300), 0) * preference)
    *at, angle = np.unravel_index(worst, (*map(len, points), len(angles)))
    along_axes = {k * _DIRECTIONS // 2: f"along {axis.name}" for k, axis in enumerate(axes)}
    direction = along_axes.get(int(angle), "in an oblique direction")
    place = ""
    if tiles > 1:
        place = " for " + ", ".join(f"{axis.name} in [{axis.lo:g}, {axis.hi:g}]" for axis in axes)
    elif not is_uniform:
        place = " near " + ", ".join(f"{a.name} = {each[k]:.3g}" for a, each, k in zip(axes, points, at, strict=True))
    raise SpecError(
        f"the problem is ill-posed: waves {direction}{place} grow faster the shorter they are, as in a heat "
        "equation run backwards. Check the signs of the highest derivatives",
        "pde",
    )


def _symbol(pde: PDE, points: Sequence[Array], angles: Array) -> Array:
    """The matrix by which the equations multiply a wave, as `[point, wave number, direction, row, column]`."""
    axes, n = pde.axes, len(pde.states)
    waves = [
        1j * np.outer(_WAVE_NUMBERS, component(angles).round(12)) / axis.length
        for component, axis in zip((np.cos, np.sin), axes, strict=False)
    ]
    capacities = [sample_weight(row.capacity, axes, points).ravel() for row in pde.dynamics]
    symbol = np.zeros((prod(map(len, points)), len(_WAVE_NUMBERS), len(angles), n, n), complex)
    for order, entries in pde.coefficients.items():
        factor = np.prod([wave**i for wave, i in zip(waves, order, strict=True)], axis=0)
        for (row, column), poly in entries.items():
            values = sample_weight(poly, axes, points).ravel()
            values[np.abs(values) < _ZERO * np.abs(values).max()] = 0
            symbol[..., row, column] += np.multiply.outer(values / capacities[row], factor)
    return symbol
