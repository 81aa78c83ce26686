"""The plant's operators on the polynomials up to one degree, from its equations as they stand.

Nothing is integrated by parts here, so this is a derivation apart from the proof's weak form.
"""

from dataclasses import replace
from fractions import Fraction
from functools import reduce
from itertools import product
from math import prod
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import RING
from pie_cli.algebra.projection import project
from pie_cli.algebra.quadrature import Rule
from pie_cli.algebra.series import shape_of, slices_of
from pie_cli.convert import convert
from pie_cli.errors import NotApplicable
from pie_cli.model.conditions import Ends, edge_value, ends_of, slope_on
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Term, replaced
from pie_cli.model.weak_form import through_edge
from pie_cli.model.weights import fixed, sample_weight, times
from pie_cli.proof.coordinates import admissible
from pie_cli.proof.readings import capacity_matrix, signals_matrix, term_matrix

#: The fastest rate in a model, over that of its slowest piece.
_STIFFEST = 1e10


def count_unknowns(pde: PDE, degree: int) -> int:
    """Of the fields, up to this degree on each tile. Conditions take off a few."""
    return len(pde.states) * prod(len(axis.pieces) * degree + 1 for axis in pde.axes)


def affordable_degree(pde: PDE, unknowns: int, most: int) -> int:
    """The highest, up to `most`, that takes no more unknowns than these. Straight lines do only on many pieces."""
    least = 1 if all(len(axis.pieces) >= 8 for axis in pde.axes) else 2
    return next((degree for degree in range(most, least, -1) if count_unknowns(pde, degree) <= unknowns), least)


def axis_bases(pde: PDE, degree: int) -> list[list[Array]]:
    """`[state][axis]`: orthonormal columns, the series that the model may use.

    With a driven edge or a cut, a solution need not meet the conditions on slopes at corners. So these are left to
    `dynamics_matrix`, but for periodic ones, and for those through which a signal reads a second derivative.
    """
    orders = [term.order for signal in pde.readings for term in signal.states]

    def basis(state: int, k: int, ends: Ends) -> Array:
        is_read = not any(ends.driven) and any(order[k] == 2 for order in orders)
        return _admissible(pde, state, k, ends, degree, slopes=_is_smooth(pde) or ends.periodic or is_read)

    return [[basis(state, k, ends) for k, ends in enumerate(own)] for state, own in enumerate(ends_of(pde))]


def _admissible(pde: PDE, state: int, k: int, ends: Ends, degree: int, slopes: bool) -> Array:
    """Without the high degrees on a piece as thin as a foil. Their rates would drown the slow modes in rounding."""
    axis, row = pde.axes[k], pde.dynamics[state]
    columns = admissible(axis, ends, degree, slopes)
    if len(axis.pieces) == 1:
        return columns
    middles = [np.array([float(sum(piece.interval)) / 2 for piece in own.pieces]) for own in pde.axes]
    terms = [term for term in row.states if (term.operand, term.order) == (state, pde.across(k, 2))]
    diffusivity = sum(sample_weight(term.weight, pde.axes, middles) for term in terms) / sample_weight(
        row.capacity, pde.axes, middles
    )
    rates = np.moveaxis(diffusivity, k, 0).reshape(len(axis.pieces), -1).min(1) / [
        piece.legendre.length**2 for piece in axis.pieces
    ]
    degrees = axis.degrees(degree)
    is_fast = (degrees > 1 + slopes) & (degrees**4 * np.tile(rates, degree + 1) > _STIFFEST * rates.min())
    return columns @ linalg.null_space(columns[is_fast]) * ~is_fast[:, None] if is_fast.any() else columns


def _is_smooth(pde: PDE) -> bool:
    return not pde.boundary.driven and len(pde.tiles) == 1


def state_basis(pde: PDE, degree: int) -> Array:
    """The same for all states together. Conditions that do not hold edge by edge are met by every `T v`."""
    try:
        return linalg.block_diag(*(reduce(np.kron, own) for own in axis_bases(pde, degree)))
    except NotApplicable:
        return linalg.qr(project(convert(pde).U, degree, degree - 2), mode="economic")[0]


def with_lumped(basis: Array, liftings: Array) -> Array:
    """On the fields' coefficients and then the lumped states: these columns, and one more for each lumped state."""
    count = liftings.shape[1]
    return np.block([[basis, liftings], [np.zeros((count, basis.shape[1])), np.eye(count)]])


def mass_matrix(pde: PDE, degree: int) -> Any:
    """What multiplies the time derivatives in the rows of `dynamics_matrix`."""
    capacity = capacity_matrix(pde, degree)
    return sparse.block_diag([capacity, np.eye(len(pde.lumped))], "csr") if pde.lumped else capacity


def dynamics_matrix(pde: PDE, part: str, degree: int) -> Array:
    """`⟨φ, m u_t⟩` for each polynomial φ, and then the rate of each lumped state.

    On an edge, the condition's flux replaces the polynomial's own. At a cut, a jump in the flux is a source along it.
    """
    result = signals_matrix(pde, (*pde.dynamics, *pde.per_capacity().lumped), part, degree)
    if _is_smooth(pde):
        return result
    ends, rows = ends_of(pde), slices_of(pde.axes, degree, pde.extents("states"))
    for k, end in product(range(len(pde.axes)), (0, 1)):
        for r, term in pde.terms_of(pde.across(k, 2)):
            s, diffusivity = term.operand, term.weight
            if (beta := ends[s][k].robin[end]) is not None:
                slope = slope_on(pde, s, k, end, beta)
                own = Term(s, -RING.one, pde.across(k, 1), replaced((None,) * len(pde.axes), k, pde.domain[k][end]))
                missing = through_edge(pde, k, end, diffusivity, replace(slope, states=(*slope.states, own)))
                result[rows[r]] += _trace(pde, k, end, degree).T @ signals_matrix(pde, [missing], part, degree)
    for k in range(len(pde.axes)) if part == "states" else ():
        for r, term in pde.terms_of(pde.across(k, 2)):
            _add_flux_jumps(result[rows[r], rows[term.operand]], term, pde.axes, k, degree)
    return result


def _add_flux_jumps(block: Array, term: Term, axes: Axes, k: int, degree: int) -> None:
    axis, extent = axes[k], tuple(other != k for other in range(len(axes)))
    sides = {True: axis.piece_ends(0, degree, 1)[1:], False: -axis.piece_ends(1, degree, 1)[:-1]}
    for is_above, slopes in sides.items():
        for cut, slope in zip(axis.joints[1:-1], slopes, strict=True):
            flux = Term.plain(term.operand, times(fixed(term.weight, k, cut, is_above), axis.density(cut)), axes)
            factors = [term_matrix(flux, axes, extent, extent, degree, degree)]
            factors.insert(k, np.outer(Rule.at(axis, cut).values(degree), slope))
            jump = sparse.kron(*map(sparse.coo_array, factors), "coo")
            block[jump.row, jump.col] += jump.data


def lifting(pde: PDE, part: str, degree: int) -> Array:
    """For each of the `inputs` or `lumped` states, polynomials with its Dirichlet values.

    They come from least squares, as two values may differ at a corner.
    """
    rows = slices_of(pde.axes, degree, pde.extents("states"))
    result = np.zeros((rows[-1].stop, len(getattr(pde, part))))
    for state in {edge.state for edge in pde.boundary.driven if getattr(edge.value, part)}:
        own, traces, values = ends_of(pde)[state], [], []
        for k, end in product(range(len(pde.axes)), (0, 1)):
            if own[k].is_dirichlet(end):
                value = edge_value(pde, state, k, end)
                scale = (
                    np.prod([float(axis.measure()) ** -0.5 for axis in pde.axes]) * float(pde.axes[k].measure()) ** 0.5
                )
                traces.append(scale * _trace(pde, k, end, degree))
                values.append(scale * signals_matrix(pde, [value], part, degree))
        if traces:
            free = [ends if ends.periodic else Ends(False, (Fraction(0), Fraction(0))) for ends in own]
            basis = reduce(np.kron, [_admissible(pde, state, k, ends, degree, False) for k, ends in enumerate(free)])
            result[rows[state]] = basis @ linalg.lstsq(np.vstack(traces) @ basis, np.vstack(values), cond=1e-10)[0]
    return result


def _trace(pde: PDE, axis: int, end: int, degree: int) -> Array:
    """From a state's coefficients to those of its values on an edge."""
    factors: list[Array] = [np.eye(size) for size in shape_of(pde.axes, degree)]
    factors[axis] = Rule.at(pde.axes[axis], pde.domain[axis][end]).values(degree)
    return reduce(np.kron, factors)
