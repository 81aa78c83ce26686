"""What is proved about a function on one box."""

import math
from dataclasses import dataclass

import numpy as np
from flint import arb

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.proof.enclosure.ellipses import DEGREE, Decay, decay_along
from pie_cli.proof.enclosure.expressions import Corners, Expression
from pie_cli.proof.enclosure.interpolation import interpolant, lebesgue, rounded_up
from pie_cli.proof.enclosure.ranges import Undefined, surveyed

_LARGEST = 1.000001 * 10.0**limits.MAGNITUDE


@dataclass(frozen=True, eq=False)
class Cell:
    box: Corners
    #: Equal to the function on this box.
    expression: Expression
    #: A constant, and its distance from the function. That is infinite where no bound is known.
    middle: float = 0.0
    spread: float = math.inf
    #: Where no bound is known, the axes to blame.
    blamed: frozenset[int] = frozenset()


def cell_on(expression: Expression, box: Corners) -> Cell:
    try:
        expression, (lo, hi) = surveyed(expression, box)
    except Undefined as error:
        return Cell(box, expression, blamed=error.args[0])
    if not (lo >= -_LARGEST and hi <= _LARGEST):
        return Cell(box, expression, blamed=expression.axes)
    middle = float((lo + hi) / 2)
    return Cell(box, expression, middle, max(rounded_up(hi - middle), rounded_up(arb(middle) - lo)))


def decays_of(cell: Cell) -> dict[int, Decay]:
    """Along each axis on which the function is analytic."""
    each = {k: decay_along(cell.expression, cell.box, k) for k in sorted(cell.expression.axes)}
    return {k: decay for k, decay in each.items() if decay.error(DEGREE) < math.inf}


def truncation(decays: dict[int, Decay], degrees: dict[int, int]) -> float:
    """`f − IₓI_y f = (f − Iₓf) + Iₓ(f − I_y f)`, so the error is at most `eₓ + Λₓ e_y`."""
    x, y = (decays[k].error(degrees[k]) if k in degrees else 0.0 for k in (0, 1))
    return (x + lebesgue(degrees.get(0, 0)) * y) * (1 + 1e-14)


def degrees_for(decays: dict[int, Decay], error: float) -> dict[int, int]:
    """Where the error cannot be met, none is higher than is of use."""
    error = max(error, truncation(decays, dict.fromkeys(decays, DEGREE)))
    return {k: decay.degree_for(error / (2, 6)[k]) for k, decay in decays.items()}


def panel_on(cell: Cell, decays: dict[int, Decay], error: float) -> tuple[Array, float]:
    """The better of a constant and an interpolant that aims for this error, with its proved one."""
    degrees = degrees_for(decays, error)
    if cell.spread > error and decays and (missed := truncation(decays, degrees)) < cell.spread:
        series, distance = interpolant(cell.expression, cell.box, degrees, max(error, missed) / 2)
        if (total := (missed + distance) * (1 + 1e-15)) < cell.spread:
            return series, total
    return np.array([[cell.middle]]), cell.spread
