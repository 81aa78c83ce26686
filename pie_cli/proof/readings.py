"""The matrix of a term on the axes' polynomials, by a quadrature that is exact for it."""

from collections.abc import Sequence
from fractions import Fraction
from math import prod
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Extent, shape_of, slices_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Equation, Signal, Term
from pie_cli.model.weights import sample_weight, weight_cuts, weight_degree


def rule_for(term: Term, k: int, axis: Axis, degree: int) -> tuple[Array, Array]:
    """Points and weights for the term's place along one axis, where its weight meets a polynomial of `degree`."""
    if isinstance(place := term.places[k], Fraction):
        return np.array([float(place)]), np.ones(1)
    return axis.quadrature(degree + weight_degree(term.weight), weight_cuts(term.weight, k), place)


def term_matrix(
    term: Term, axes: Axes, range: Extent, source: Extent, degree: int, source_degree: int, in_equation: bool = False
) -> Array:
    """From the operand's coefficients to the signal's."""
    points, factors = [], []
    for k, (axis, place, order) in enumerate(zip(axes, term.places, term.order, strict=True)):
        at, weights = rule_for(term, k, axis, degree + source_degree)
        if place is None:
            tests = axis.values(at, degree) if range[k] else np.full((len(at), 1), 1 / float(axis.measure()))
        else:  # The result is constant along this axis.
            tests = np.pad(axis.one(), (0, axis.size(degree) - axis.size(0)))[None] if range[k] else np.ones((1, 1))
        trials = axis.values(at, source_degree, order) if source[k] else np.ones((len(at), 1))
        if in_equation and order == 2 and axis.power:
            trials += axis.power / at[:, None] * axis.values(at, source_degree, 1)
        points.append(at)
        factors.append((weights[:, None] * tests)[:, :, None] * trials[:, None, :])
    block = sample_weight(term.weight, axes, points)
    for factor in factors:
        block = np.tensordot(block, factor, (0, 0))
    block = block.transpose(*np.arange(block.ndim).reshape(-1, 2).T.ravel())  # The tests' indices, then the trials'
    return block.reshape(prod(block.shape[: len(axes)]), -1)


def signals_matrix(pde: PDE, signals: Sequence[Signal], part: str, degree: int) -> Array:
    """From the coefficients of the `states`, the `disturbances` or the `inputs` to those of the signals."""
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
