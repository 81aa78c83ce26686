"""The polynomial bases of a Galerkin model, along each axis and on the whole domain."""

from functools import reduce
from math import prod

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.projection import project
from pie_cli.algebra.series import Degree, per_axis
from pie_cli.convert import convert
from pie_cli.errors import NotApplicable
from pie_cli.model.conditions import Ends, ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.weights import sample_weight
from pie_cli.proof.coordinates import admissible

#: The largest ratio that a model may have between its fastest decay rate and the rate of its slowest piece.
STIFFEST = 1e10
#: The first model's degree on one axis.
_FIRST_ON_LINE = 28
#: Its degree on two axes, by the least number of states for which that holds.
_FIRST_ON_RECTANGLE = {20: 8, 6: 10, 3: 12, 0: 14}
#: With several tiles the first model has at most this many unknowns, or the second number if that buys a cubic.
_FIRST_UNKNOWNS, _FIRST_UNKNOWNS_FOR_CUBIC = 400, 1200
#: An entry of a unit column below this is rounding error.
_ROUNDING = 1e-14


def count_unknowns(pde: PDE, degree: Degree) -> int:
    """The number of the fields' unknowns, up to this degree on each tile. Boundary conditions take off a few."""
    each = zip(pde.axes, per_axis(degree, pde.axes), strict=True)
    return len(pde.states) * prod(int(axis.piece_degrees(n).sum()) + 1 for axis, n in each)


def affordable_degree(pde: PDE, unknowns: int, most: int) -> int:
    """The highest degree, up to `most`, that needs no more than this number of unknowns.

    It is never below 2, or below 1 if every axis has eight pieces or more.
    """
    least = 1 if all(len(axis.pieces) >= 8 for axis in pde.axes) else 2
    return next((degree for degree in range(most, least, -1) if count_unknowns(pde, degree) <= unknowns), least)


def first_degree(pde: PDE) -> int:
    """The degree of the model that a synthesis starts with. Every finer model contains these polynomials."""
    if len(pde.axes) == 1:
        degree = _FIRST_ON_LINE
    else:
        degree = next(degree for states, degree in _FIRST_ON_RECTANGLE.items() if len(pde.states) >= states)
    if len(pde.tiles) == 1:
        return degree
    return max(affordable_degree(pde, _FIRST_UNKNOWNS, degree), affordable_degree(pde, _FIRST_UNKNOWNS_FOR_CUBIC, 3))


def is_smooth(pde: PDE) -> bool:
    """Whether the plant has one tile, no driven edge and no `Seam`, so that its basis can meet every condition."""
    return not (pde.boundary.driven or pde.boundary.seams) and len(pde.tiles) == 1


def has_ends(pde: PDE) -> bool:
    """Whether each state has its own boundary conditions, edge by edge, so that `ends_of` succeeds."""
    try:
        ends_of(pde)
    except NotApplicable:
        return False
    return True


def diffusivities(pde: PDE, state: int, k: int) -> Array:
    """A state's diffusivity along axis k, divided by its capacity, in the middle of each tile."""
    row = pde.dynamics[state]
    middles = _middles(pde)
    terms = [term for term in row.states if (term.operand, term.order) == (state, pde.across(k, 2))]
    total = sum(sample_weight(term.weight, pde.axes, middles) for term in terms)
    return np.asarray(total / capacities(pde, state))


def capacities(pde: PDE, state: int) -> Array:
    """A state's capacity in the middle of each tile."""
    return sample_weight(pde.dynamics[state].capacity, pde.axes, _middles(pde))


def _middles(pde: PDE) -> list[Array]:
    return [np.array([float(sum(piece.interval)) / 2 for piece in axis.pieces]) for axis in pde.axes]


def wave_rates(pde: PDE) -> Array:
    """For each axis, the rate `diffusivity / length²`, for the state and the piece where it is lowest.

    This is the scale of the rate at which diffusion damps a wave of degree 1.
    """
    rates = np.array([[piece_rates(pde, s, k).min() for k in range(len(pde.axes))] for s in range(len(pde.states))])
    usable = rates[(rates > 0).all(axis=1)]
    return usable.min(0) if len(usable) else np.ones(len(pde.axes))


def axis_bases(pde: PDE, degree: Degree, is_banded: bool = False, stiffest: float = STIFFEST) -> list[list[Array]]:
    """The basis of each state along each axis, indexed `[state][axis]`. Each column is a series.

    The columns are orthonormal. With `is_banded` they have the same span, but give banded matrices.

    With a driven edge or a cut, a solution need not meet the conditions on slopes at corners. So the basis leaves those
    conditions to `dynamics_operator`. It still meets periodic ones, and those along an axis with no driven edge along
    which a signal reads a second derivative. It never joins the slopes across a seam where they jump.
    """
    orders = [term.order for signal in pde.readings for term in signal.states]
    degrees = per_axis(degree, pde.axes)

    def basis(state: int, k: int, ends: Ends) -> Array:
        is_read = not any(ends.driven) and any(order[k] == 2 for order in orders)
        slopes = (is_smooth(pde) or ends.periodic or is_read) and not ends.slope_jumps
        return (_banded if is_banded else axis_basis)(pde, state, k, ends, degrees[k], slopes, stiffest)

    return [[basis(state, k, ends) for k, ends in enumerate(own)] for state, own in enumerate(ends_of(pde))]


def axis_basis(
    pde: PDE, state: int, k: int, ends: Ends, degree: int, slopes: bool, stiffest: float = STIFFEST
) -> Array:
    """Orthonormal columns for one state along axis k: the series that meet its conditions and are not too stiff.

    With `slopes` they meet the conditions on slopes too, and not only those on values.
    """
    columns = admissible(pde.axes[k], ends, degree, slopes)
    is_fast = _too_fast(pde, state, k, degree, slopes, stiffest)
    return columns @ linalg.null_space(columns[is_fast]) * ~is_fast[:, None] if is_fast.any() else columns


def state_basis(pde: PDE, degree: Degree) -> Array:
    """Orthonormal columns that span the allowed polynomials of all fields together, on the whole domain.

    If the conditions do not hold edge by edge, the columns span the PIE's `T v`, which meets them for every v.
    """
    if has_ends(pde):
        return linalg.block_diag(*(reduce(np.kron, own) for own in axis_bases(pde, degree)))
    (own,) = {*per_axis(degree, pde.axes)}
    return linalg.qr(project(convert(pde).U, own, own - 2), mode="economic")[0]


def with_lumped(basis: Array, liftings: Array) -> Array:
    """The fields' basis, extended by one row and one column for each lumped state.

    Each column of `liftings` holds what one lumped state carries into the fields' coefficients.
    """
    if not (count := liftings.shape[1]):
        return basis
    return np.block([[basis, liftings], [np.zeros((count, basis.shape[1])), np.eye(count)]])


def piece_rates(pde: PDE, state: int, k: int) -> Array:
    """For each piece of axis k, the state's least diffusivity there divided by the square of the piece's length."""
    pieces = pde.axes[k].pieces
    least = np.moveaxis(diffusivities(pde, state, k), k, 0).reshape(len(pieces), -1).min(1)
    return least / [piece.legendre.length**2 for piece in pieces]


def _too_fast(pde: PDE, state: int, k: int, degree: int, slopes: bool, stiffest: float) -> Array:
    """A mask of the coefficients to leave out: the high degrees on a piece that is as thin as a foil.

    Their decay rates are so high that the rounding of these would swamp the slow modes.
    """
    degrees = pde.axes[k].degrees(degree)
    if len(pde.axes[k].pieces) == 1:
        return np.zeros(len(degrees), bool)
    rates = piece_rates(pde, state, k)
    return (degrees > 1 + slopes) & (degrees**4 * np.tile(rates, degree + 1) > stiffest * rates.min())


def _banded(pde: PDE, state: int, k: int, ends: Ends, degree: int, slopes: bool, stiffest: float) -> Array:
    """A basis with the span of `axis_basis`, in which the matrices are banded.

    It has polynomials of low degree that carry the values at the joints, and Shen's polynomials, which vanish there.
    With `slopes`, the same holds for the slopes at the joints.
    """
    axis, low = pde.axes[k], min(degree, 3 if slopes else 1)
    carriers = axis_basis(pde, state, k, ends, low, slopes, stiffest)
    if carriers.size:
        # Recombine them so that each is 1 in one value or slope at a joint, and 0 in the other independent ones.
        at_joints = np.vstack([axis.piece_ends(end, low, order) for order in range(1 + slopes) for end in (0, 1)])
        at_joints = at_joints / linalg.norm(at_joints, axis=1, keepdims=True) @ carriers
        carriers = carriers @ linalg.inv(
            at_joints[linalg.qr(at_joints.T, pivoting=True, mode="r")[1][: carriers.shape[1]]]
        )
    count = degree - low
    inner = axis.by_piece(lambda p: p.from_legendre(degree) @ p.legendre.bubbles(count, 1 + slopes)) if count else None
    columns = np.pad(carriers, ((0, axis.size(degree) - len(carriers)), (0, 0)))
    if inner is not None:
        is_used = axis.is_held(degree) & ~_too_fast(pde, state, k, degree, slopes, stiffest)
        columns = np.hstack([columns, inner[:, is_used[axis.size(low) :]]])
    columns = columns / linalg.norm(columns, axis=0)
    return np.where(np.abs(columns) > _ROUNDING, columns, 0)
