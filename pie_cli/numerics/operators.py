"""The plant's operators on the polynomials up to one degree, from its equations as they stand.

Nothing is integrated by parts here, so this is a derivation apart from the proof's weak form.
"""

from dataclasses import replace
from fractions import Fraction
from functools import reduce
from itertools import product

import numpy as np
from scipy import linalg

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
from pie_cli.model.weights import fixed, times
from pie_cli.proof.coordinates import admissible
from pie_cli.proof.readings import signals_matrix, term_matrix


def axis_bases(pde: PDE, degree: int) -> list[list[Array]]:
    """`[state][axis]`: orthonormal columns, the series that the model may use.

    Once any edge is driven, a solution need not meet the other conditions on slopes at its corners. So these are left
    to `dynamics_matrix`, but for periodic ones, and for those through which a signal reads a second derivative.
    """
    orders = [term.order for signal in (*pde.outputs, *pde.sensors) for term in signal.states]

    def basis(k: int, ends: Ends) -> Array:
        is_read = not any(ends.driven) and any(order[k] == 2 for order in orders)
        return admissible(pde.axes[k], ends, degree, slopes=not pde.boundary.driven or ends.periodic or is_read)

    return [[basis(k, ends) for k, ends in enumerate(own)] for own in ends_of(pde)]


def state_basis(pde: PDE, degree: int) -> Array:
    """The same for all states together. Conditions that do not hold edge by edge are met by every `T v`."""
    try:
        return linalg.block_diag(*(reduce(np.kron, own) for own in axis_bases(pde, degree)))
    except NotApplicable:
        return linalg.qr(project(convert(pde).U, degree, degree - 2), mode="economic")[0]


def dynamics_matrix(pde: PDE, part: str, degree: int) -> Array:
    """`⟨φ, m u_t⟩` for each polynomial φ. On an edge, the condition's flux replaces the polynomial's own.

    At a cut, a kink in u is a source along it.
    """
    result = signals_matrix(pde, pde.dynamics, part, degree)
    if not pde.boundary.driven:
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
    for (k, axis), extent in zip(enumerate(pde.axes), np.eye(len(pde.axes)) == 0, strict=True):
        jumps = axis.piece_ends(0, degree, 1)[1:] - axis.piece_ends(1, degree, 1)[:-1]
        for r, term in pde.terms_of(pde.across(k, 2)) if part == "states" else ():
            for cut, jump in zip(axis.joints[1:-1], jumps, strict=True):
                flux = Term.plain(term.operand, times(fixed(term.weight, k, cut), axis.density(cut)), pde.axes)
                factors = [term_matrix(flux, pde.axes, tuple(extent), tuple(extent), degree, degree)]
                factors.insert(k, np.outer(Rule.at(axis, cut).values(degree), jump))
                result[rows[r], rows[term.operand]] += reduce(np.kron, factors)
    return result


def lifting(pde: PDE, degree: int) -> Array:
    """For each input, polynomials with its Dirichlet values: by least squares, as two may differ at a corner."""
    rows = slices_of(pde.axes, degree, pde.extents("states"))
    result = np.zeros((rows[-1].stop, len(pde.inputs)))
    for state in {edge.state for edge in pde.boundary.driven if edge.value.inputs}:
        own, traces, values = ends_of(pde)[state], [], []
        for k, end in product(range(len(pde.axes)), (0, 1)):
            if own[k].is_dirichlet(end):
                value = edge_value(pde, state, k, end)
                scale = (
                    np.prod([float(axis.measure()) ** -0.5 for axis in pde.axes]) * float(pde.axes[k].measure()) ** 0.5
                )
                traces.append(scale * _trace(pde, k, end, degree))
                values.append(scale * signals_matrix(pde, [value], "inputs", degree))
        if traces:
            free = [ends if ends.periodic else Ends(False, (Fraction(0), Fraction(0))) for ends in own]
            basis = reduce(
                np.kron, [admissible(axis, ends, degree, False) for axis, ends in zip(pde.axes, free, strict=True)]
            )
            result[rows[state]] = basis @ linalg.lstsq(np.vstack(traces) @ basis, np.vstack(values), cond=1e-10)[0]
    return result


def _trace(pde: PDE, axis: int, end: int, degree: int) -> Array:
    """From a state's coefficients to those of its values on an edge."""
    factors: list[Array] = [np.eye(size) for size in shape_of(pde.axes, degree)]
    factors[axis] = Rule.at(pde.axes[axis], pde.domain[axis][end]).values(degree)
    return reduce(np.kron, factors)
