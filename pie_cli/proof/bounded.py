"""Which combinations of a signal's moments the energy bounds, decided in exact arithmetic."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import product
from math import prod

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import (
    RING,
    VARIABLES,
    Poly,
    constant,
    fraction,
    legendre_polynomials,
    matrix,
    rows_of,
    value_at,
)
from pie_cli.algebra.series import Extent, at_degree, degrees_of, per_axis, shape_of
from pie_cli.errors import NotApplicable
from pie_cli.model.pde import PDE
from pie_cli.model.points import order_needed
from pie_cli.model.signals import Signal, Term, is_polynomial
from pie_cli.model.weights import piece_degree, polynomial_degree, shapes_in
from pie_cli.proof.coordinates import Coordinates, Line
from pie_cli.proof.densities import row_basis
from pie_cli.proof.functionals import cannot_bound
from pie_cli.proof.readings import signals_matrix, signals_operator


def bounded_tests(signal: Signal, y: Coordinates, degree: int | None) -> Array:
    """`[row, i, j]`: an orthonormal basis of them, up to a degree. Terms may not cancel each other."""
    shape = shape_of(y.axes, degree or 0, signal.space)
    if degree is None:
        return np.zeros((0, *shape))
    doubtful = [term for term in signal.states if order_needed(term, y.axes) > y.order]
    if not doubtful:
        return np.eye(prod(shape)).reshape(-1, *shape)
    if sum(signal.space) > 1 or not all(_has_rows(term, y, degree, signal.space) for term in doubtful):
        return np.zeros((0, *shape))
    lines = tuple(tuple(own) for own in y.lines)
    return _combinations(tuple(doubtful), lines, y.order, signal.space, degree).reshape(-1, *shape)


def whole_tests(pde: PDE, signal: Signal, y: Coordinates, Phi: Array) -> Array:
    """For an output or a lumped state: 1, or an orthonormal basis of all that c and scalars put into a function."""
    if not any(signal.space):
        if not len(one := bounded_tests(signal, y, 0)):
            raise cannot_bound(signal.name, y)
        return one
    terms = (*signal.states, *signal.disturbances)
    if any(shapes_in(term.weight) for term in terms) or any(
        any(pde.disturbances[t.operand].space) for t in signal.disturbances
    ):
        raise NotApplicable(f"{signal.name} is a function, so it needs polynomial weights and scalar disturbances")
    if any(order_needed(term, y.axes) > y.order for term in signal.states):
        raise cannot_bound(signal.name, y)
    degree = per_axis(degrees_of(Phi, y.axes), y.axes, max((piece_degree(term.weight) for term in terms), default=0))
    of_modes = (
        signals_operator(pde, [signal], "states", degree) @ at_degree(Phi, y.axes, degree).reshape(len(Phi), -1).T
    )
    basis = row_basis(np.hstack([of_modes, signals_matrix(pde, [signal], "disturbances", degree)]).T)
    return basis.T.reshape(-1, *shape_of(y.axes, degree, signal.space))


def _has_rows(term: Term, y: Coordinates, degree: int, space: Extent) -> bool:
    if not (is_polynomial(term, y.axes) and all(axis.is_plain for axis in y.axes)):
        return False
    each = zip(y.lines[term.operand], term.order, term.places, strict=True)
    fits = all(polynomial_degree(term.weight) + degree * varies <= K for varies, K in zip(space, y.K, strict=True))
    return fits and all(
        line.rows(order, line.axis.joints.index(at) if isinstance(at, Fraction) else None) is not None
        for line, order, at in each
    )


@lru_cache(maxsize=64)
def _combinations(
    terms: tuple[Term, ...], lines: tuple[tuple[Line, ...], ...], order: int, space: tuple[bool, ...], degree: int
) -> Array:
    """Those that put no weight on a product of coordinates that is not kept."""
    k = space.index(True) if any(space) else None
    tests = [RING.one] if k is None else legendre_polynomials(k, lines[0][k].axis.interval, degree)
    conditions: dict[tuple, list[Fraction]] = defaultdict(lambda: [Fraction(0)] * len(tests))
    for (number, term), (m, test) in product(enumerate(terms), enumerate(tests)):
        # A term that is constant along the line meets only the test's integral, which is zero but for the first.
        parts: dict[tuple, Poly] = {(): term.weight * (test if k is None or term.places[k] is None else int(m == 0))}
        for axis, line in enumerate(lines[term.operand]):
            parts = {(*key, at): g for key, f in parts.items() for at, g in _by_parts(f, term, axis, line).items()}
        for key, poly in parts.items():
            if sum(line.regularity[at] for line, at in zip(lines[term.operand], key, strict=True)) > order:
                for powers, value in poly.items():
                    conditions[number, key, powers][m] = fraction(value)
    null = rows_of(matrix([*conditions.values(), [0] * len(tests)], len(tests)).nullspace())
    columns = np.array([[float(value / max(map(abs, row))) for value in row] for row in null]).reshape(-1, len(tests)).T
    if k is not None:
        columns = columns / lines[0][k].axis.legendre.norms(degree)[:, None]
    return linalg.qr(columns, mode="economic")[0].T if columns.size else columns.T


def _by_parts(g: Poly, term: Term, axis: int, line: Line) -> dict[int, Poly]:
    """The weight on each jet of `g f⁽ʲ⁾`, at its place along one axis. Coordinate 0 stands for all the moments."""
    weights: dict[int, Poly] = defaultdict(lambda: RING.zero)
    order, place = term.order[axis], term.places[axis]
    if isinstance(place, Fraction):
        for jet, factor in _jet(line, order, line.axis.interval.index(place)):
            weights[jet] += factor * g
        return weights
    for left in reversed(range(order)):
        for end, at in enumerate(line.axis.interval):
            for jet, factor in _jet(line, left, end):
                weights[jet] += (2 * end - 1) * factor * value_at(g, axis, at)
        g = -g.diff(VARIABLES[axis])
    return {**weights, 0: g}


def _jet(line: Line, order: int, end: int) -> Iterator[tuple[int, Poly]]:
    """The coordinate that the value or the slope at an end is a multiple of, if it is not zero."""
    first, beta = line.axis.size(line.K), line.ends.robin[end]
    if line.ends.periodic:
        yield first + order, RING.one
    elif beta is not None:
        yield first + end, constant(-beta) if order else RING.one
    elif order:
        yield first + end, RING.one
