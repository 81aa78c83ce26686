"""The matrix of a term on the axes' polynomials, by a quadrature that is exact for it or for its shape's pieces."""

from collections.abc import Sequence
from fractions import Fraction
from math import prod
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array, series_of
from pie_cli.algebra.panels import Panels
from pie_cli.algebra.polynomial import Poly
from pie_cli.algebra.quadrature import Rule, weights_for
from pie_cli.algebra.series import Extent, along, domain_of, outer, shape_of, slices_of
from pie_cli.errors import NotApplicable
from pie_cli.model.lumped import Opened
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Equation, Place, Signal, Term
from pie_cli.model.weights import piece_degree, polynomial_degree
from pie_cli.proof.pieces import parts_of


def rules_for(axes: Axes, places: Sequence[Place], degree: int, has_shape: bool) -> tuple[Rule, ...]:
    """Exact for a polynomial of `degree`, alone or times a shape's pieces."""
    return tuple(
        Rule.at(axis, place)
        if isinstance(place, Fraction)
        else Rule.over(axis, (degree + axis.power) // (1 if has_shape else 2) + 1, place)
        for axis, place in zip(axes, places, strict=True)
    )


def measure(panels: Panels | None, rules: tuple[Rule, ...]) -> Array:
    """The weights of the grid's points."""
    return outer([rule.weights for rule in rules]) if panels is None else weights_for(panels, rules)


def on_grid(poly: Poly, rules: Sequence[Rule]) -> Array:
    series = series_of(poly, domain_of(tuple(rule.axis for rule in rules)))
    return along(series, [rule.legendre(size - 1) for rule, size in zip(rules, series.shape, strict=True)])


def term_matrix(
    term: Term, axes: Axes, range: Extent, source: Extent, degree: int, source_degree: int, in_equation: bool = False
) -> Array:
    """From the operand's coefficients to the signal's."""
    panels, poly = parts_of(term.weight, axes)
    total = degree * any(range) + source_degree * any(source) + polynomial_degree(term.weight)
    rules = rules_for(axes, term.places, total, panels is not None)
    block = measure(panels, rules) * on_grid(poly, rules)
    for k, (axis, rule, place, order) in enumerate(zip(axes, rules, term.places, term.order, strict=True)):
        count = len(rule.weights)
        if place is None:
            tests = rule.values(degree) if range[k] else np.full((count, 1), 1 / float(axis.measure()))
        else:  # The result is constant along this axis.
            tests = np.pad(axis.one(), (0, axis.size(degree) - axis.size(0)))[None] if range[k] else np.ones((1, 1))
        trials = rule.values(source_degree, order) if source[k] else np.ones((count, 1))
        if in_equation and order == 2 and axis.power:
            trials = trials + axis.power / rule.radii[:, None] * rule.values(source_degree, 1)
        block = np.tensordot(block, tests[:, :, None] * trials[:, None, :], (0, 0))
    block = block.transpose(*np.arange(block.ndim).reshape(-1, 2).T.ravel())  # The tests' indices, then the trials'
    return block.reshape(prod(block.shape[: len(axes)]), -1)


def signals_matrix(pde: PDE, signals: Sequence[Signal], part: str, degree: int) -> Array:
    """From the coefficients of the `states`, `disturbances`, `inputs` or `lumped` states to those of the signals."""
    sources = pde.extents(part)
    rows, columns = (slices_of(pde.axes, degree, each) for each in ([s.space for s in signals], sources))
    result = np.zeros((rows[-1].stop if rows else 0, columns[-1].stop if columns else 0))
    for signal, own in zip(signals, rows, strict=True):
        for term in getattr(signal, part):
            result[own, columns[term.operand]] += term_matrix(
                term, pde.axes, signal.space, sources[term.operand], degree, degree, isinstance(signal, Equation)
            )
    return result


def capacity_matrix(pde: PDE, degree: int) -> Any:
    """The product with each state's capacity. It is sparse where all are 1."""
    if all(equation.capacity == 1 for equation in pde.dynamics):
        return sparse.eye_array(len(pde.states) * prod(shape_of(pde.axes, degree)), format="csr")
    terms = [(Term.plain(0, row.capacity, pde.axes), row.space) for row in pde.dynamics]
    return linalg.block_diag(*(term_matrix(term, pde.axes, space, space, degree, degree) for term, space in terms))


def lifting_series(plant: Opened, degree: int) -> Array:
    """`[lumped state, state, i, j]`"""
    axes = plant.pde.axes
    series = np.zeros((len(plant.equations), len(plant.pde.states), *shape_of(axes, degree)))
    for (state, j), psi in plant.liftings.items():
        if piece_degree(psi) > degree:
            raise NotApplicable(f"the weight of the Dirichlet value {plant.equations[j].name} has too high a degree")
        field, number = (True,) * len(axes), (False,) * len(axes)
        series[j, state].flat = term_matrix(Term.plain(0, psi, axes), axes, field, number, degree, 0).ravel()
    return series
