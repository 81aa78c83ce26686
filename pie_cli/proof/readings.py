"""The Legendre matrix of a term that has no polynomial kernel, by quadrature."""

from collections.abc import Sequence

import numpy as np

from pie_cli.algebra.legendre import Array, Axis, axes_of, series_of
from pie_cli.algebra.polynomial import Poly
from pie_cli.algebra.polynomial import degree as degree_of
from pie_cli.algebra.projection import size, slices
from pie_cli.algebra.spaces import Rectangle, Space
from pie_cli.model.pde import SHAPE_DEGREE, Shape, Signal, Term


def weight_degree(weight: Poly | Shape) -> int:
    """The degree that a quadrature must allow for on each panel."""
    return SHAPE_DEGREE + 4 if isinstance(weight, Shape) else degree_of(weight)


def weight_cuts(weight: Poly | Shape, axis: int) -> tuple[float, ...]:
    return weight.cuts[axis] if isinstance(weight, Shape) else ()


def sample_weight(weight: Poly | Shape, domain: Rectangle, x: Array, y: Array) -> Array:
    """`[x, y]`: the values on a grid."""
    if isinstance(weight, Shape):
        return np.broadcast_to(weight.function(x[:, None], y[None, :]), (len(x), len(y)))
    series, (along_x, along_y) = series_of(weight, domain), axes_of(domain)
    return along_x.values(x, series.shape[0] - 1) @ series @ along_y.values(y, series.shape[1] - 1).T


def term_matrix(term: Term, domain: Rectangle, range: Space, source: Space, degree: int, source_degree: int) -> Array:
    """From the operand's Legendre coefficients to the signal's."""
    points, factors = [], []
    for k, (axis, place) in enumerate(zip(axes_of(domain), term.places, strict=True)):
        if place is None or isinstance(place, tuple):
            span = axis if place is None else Axis(*map(float, place))
            exactness = degree + source_degree + weight_degree(term.weight)
            at, weights = span.quadrature(exactness, weight_cuts(term.weight, k))
        else:
            at, weights = np.array([float(place)]), np.ones(1)
        if place is None:
            tests = axis.values(at, degree) if range[k] else np.full((len(at), 1), 1 / axis.length)
        else:  # The result is constant along this axis.
            tests = np.sqrt(axis.length) * np.eye(1, degree + 1) if range[k] else np.ones((1, 1))
        trials = axis.values(at, source_degree, term.order[k]) if source[k] else np.ones((len(at), 1))
        points.append(at)
        factors.append((weights[:, None] * tests)[:, :, None] * trials[:, None, :])
    sampled = sample_weight(term.weight, domain, *points)
    block = np.tensordot(factors[0], np.tensordot(sampled, factors[1], 1), (0, 0)).transpose(0, 2, 1, 3)
    return block.reshape(block.shape[0] * block.shape[1], -1)


def signals_matrix(
    signals: Sequence[Signal], part: str, sources: Sequence[Space], domain: Rectangle, degree: int
) -> Array:
    """From the coefficients of the `states` or the `disturbances` to those of the signals, with no PIE between."""
    spaces = tuple(signal.space for signal in signals)
    result, columns = np.zeros((size(spaces, degree), size(tuple(sources), degree))), slices(tuple(sources), degree)
    for signal, rows in zip(signals, slices(spaces, degree), strict=True):
        for term in getattr(signal, part):
            block = term_matrix(term, domain, signal.space, sources[term.operand], degree, degree)
            result[rows, columns[term.operand]] += block
    return result
