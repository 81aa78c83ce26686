"""The plant's operators on the polynomials up to some degrees, from its equations as they stand.

Nothing is integrated by parts here, so this derivation is independent of the proof's weak form.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache, reduce
from itertools import product

import numpy as np
from scipy import linalg

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.integrals import Integral, Operator
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import RING
from pie_cli.algebra.quadrature import Rule
from pie_cli.algebra.series import Degrees, along, slices_of
from pie_cli.model.conditions import Ends, edge_value, ends_of, slope_on
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Term, replaced
from pie_cli.model.weak_form import through_edge
from pie_cli.model.weights import Weight, fixed
from pie_cli.numerics.bases import axis_basis, is_smooth
from pie_cli.proof.readings import signals_matrix, signals_operator, term_integral, times_capacity

#: In the least squares of a lifting, a singular value below this share of the largest counts as zero.
_SINGULAR = 1e-10


def times_mass(pde: PDE, degrees: Degrees, columns: Array) -> Array:
    """The columns times the mass matrix, which multiplies the time derivatives in `dynamics_operator`'s rows."""
    fields, lumped = np.split(columns, [len(columns) - len(pde.lumped)])
    return np.vstack([times_capacity(pde, degrees, fields), lumped])


def dynamics_operator(pde: PDE, part: str, degrees: Degrees) -> Operator:
    """The operator from one kind of operand (`part`) to the right sides of the equations.

    Its rows are `⟨φ, m u_t⟩` for each polynomial φ, and then the time derivative of each lumped state. On an edge, the
    condition's flux replaces the polynomial's own. At a cut or a seam, a jump in the flux is a source along it.
    """
    inside = signals_operator(pde, (*pde.dynamics, *pde.per_capacity().lumped), part, degrees)
    if is_smooth(pde):
        return inside
    integrals = [*inside.integrals]
    for k in range(len(pde.axes)):
        for r, term in pde.terms_of(pde.across(k, 2)):
            integrals += [(r, *each) for each in _edge_fluxes(pde, r, term, k, part, degrees)]
            if part == "states":
                integrals += [(r, term.operand, each) for each in _flux_jumps(term, pde.axes, k, degrees)]
    return replace(inside, integrals=integrals)


def _edge_fluxes(pde: PDE, r: int, term: Term, k: int, part: str, degrees: Degrees) -> Iterator[tuple[int, Integral]]:
    """The integrals that replace a diffusion term's own flux by the condition's, on each Neumann or Robin edge.

    The term is in equation r, and the edges are the two ends of axis k. Each integral comes with the index of its
    operand. Across a seam the true fluxes cancel, so there the polynomial's own are only taken off.
    """
    s, axis = term.operand, pde.axes[k]
    ends = [own[k] for own in ends_of(pde)]
    is_seam = ends[r].slope_jumps and ends[s].slope_jumps
    for end, (at, beta) in enumerate(zip(axis.interval, ends[s].robin, strict=True)):
        if beta is not None or is_seam:
            slope = slope_on(pde, s, k, end, beta or Fraction(0))
            own = Term(s, -RING.one, pde.across(k, 1), replaced((None,) * len(pde.axes), k, at))
            missing = through_edge(pde, k, end, term.weight, replace(slope, states=(*slope.states, own)))
            for _, operand, integral in signals_operator(pde, [missing], part, degrees).integrals:
                tests = integral.tests[k] @ Rule.at(axis, at).values(degrees[k])
                yield operand, replace(integral, tests=replaced(integral.tests, k, tests))


def _flux_jumps(term: Term, axes: Axes, k: int, degrees: Degrees) -> Iterator[Integral]:
    """The flux just above each cut of axis k, less that just below it, as a source along the cut."""
    axis, extent = axes[k], tuple(other != k for other in range(len(axes)))
    sides = {True: axis.piece_ends(0, degrees[k], 1)[1:], False: -axis.piece_ends(1, degrees[k], 1)[:-1]}

    @cache  # Most cuts of a fine mesh lie within one material.
    def along_cut(conductivity: Weight) -> Integral:
        flux = Term.plain(term.operand, conductivity, axes)
        flux = replace(flux, places=replaced(flux.places, k, axis.joints[0]))
        return term_integral(flux, axes, extent, extent, degrees, degrees)

    for is_above, slopes in sides.items():
        by_grid: dict[tuple[int, ...], list[Integral]] = {}
        for cut, slope in zip(axis.joints[1:-1], slopes, strict=True):
            line = along_cut(fixed(term.weight, k, cut, is_above))
            tests = replaced(line.tests, k, Rule.at(axis, cut).values(degrees[k]))
            on_cut = Integral(float(axis.density(cut)) * line.weights, tests, replaced(line.trials, k, slope[None]))
            by_grid.setdefault(line.weights.shape, []).append(on_cut)
        yield from (_stacked(lines, k) for lines in by_grid.values())


def _stacked(lines: Sequence[Integral], k: int) -> Integral:
    """The sum of integrals that share their grid, except along axis k. One integral is quicker to apply than many."""
    tests, trials = (np.vstack([getattr(line, side)[k] for line in lines]) for side in ("tests", "trials"))
    weights = np.concatenate([line.weights for line in lines], axis=k)
    return Integral(weights, replaced(lines[0].tests, k, tests), replaced(lines[0].trials, k, trials))


@lru_cache(maxsize=4)
def lifting(pde: PDE, part: str, degrees: Degrees) -> Array:
    """A column of the fields' coefficients for each known input or lumped state, which has its Dirichlet values.

    `part` is "inputs" or "lumped". The columns come from least squares, since two edges' values may differ at a corner.
    """
    rows = slices_of(pde.axes, degrees, pde.extents("states"))
    result = np.zeros((rows[-1].stop, len(getattr(pde, part))))
    for state in {edge.state for edge in pde.boundary.driven if getattr(edge.value, part)}:
        own, traces, values = ends_of(pde)[state], [], []
        free = [ends if ends.periodic else Ends(False, (Fraction(0), Fraction(0))) for ends in own]
        bases = [axis_basis(pde, state, k, ends, degrees[k], False) for k, ends in enumerate(free)]
        for (k, axis), end in product(enumerate(pde.axes), (0, 1)):
            if own[k].is_dirichlet(end):
                scale = float(axis.measure()) ** 0.5
                on_edge = Rule.at(axis, axis.interval[end]).values(degrees[k]) @ bases[k]
                traces.append(scale * reduce(np.kron, replaced(tuple(bases), k, on_edge)))
                values.append(scale * signals_matrix(pde, [edge_value(pde, state, k, end)], part, degrees))
        if traces:
            weights = linalg.lstsq(np.vstack(traces), np.vstack(values), cond=_SINGULAR)[0].T
            series = along(weights.reshape(len(weights), *(basis.shape[1] for basis in bases)), bases)
            result[rows[state]] = series.reshape(len(weights), -1).T
    result.setflags(write=False)  # Every caller gets this same array.
    return result
