"""A function along an axis, from its values at some positions."""

from typing import Any

import numpy as np
from scipy import sparse

from pie_cli import limits
from pie_cli.algebra.axis import Axis
from pie_cli.algebra.legendre import Array, Legendre
from pie_cli.numerics.mesh import projection

#: A piece of an axis gets a curve of its own if no point of it is further than this share of its length from a
#: position. Two Gauss points are enough.
_COVERED = 0.3
#: So many positions on a piece give a curve that is as good as one through its neighbours' too.
_MANY_ON_PIECE = 6
#: A point further than this share of a line from every position deserves a warning.
BLIND = 0.13
#: Only up to this many positions get a polynomial, and the quadrature counts on at most this degree for it.
_MOST_FOR_POLYNOMIAL, _HIGHEST_DEGREE = 100, 64
#: A polynomial may magnify noise by this many times the root of the number of positions, and a spline by the second.
_POLYNOMIAL_GAIN, _SPLINE_GAIN = 2.5, 4
#: Past this condition number, no polynomial is put through the positions.
_ILL_CONDITIONED = 1e6
#: A position may lie outside its axis by this share of the length.
_DROPPED_DIGITS = 1e-6


def to_series(axis: Axis, positions: Array, degree: int, of_spec: Axis | None = None) -> Array:
    """The matrix `[coefficient, position]` from the values at `positions` to a Legendre series of this degree.

    A field has a kink at a cut, so each piece of the axis is fitted to its own positions if they cover it. It has none
    at the search's own cuts, so the curve runs on through those unless every piece has many positions. `of_spec` is the
    axis without them.
    """
    if of_spec is not None and of_spec.joints != axis.joints:
        counts = np.bincount(axis.piece_at(positions), minlength=len(axis.pieces))
        if counts.min() < _MANY_ON_PIECE:
            return projection(of_spec, degree, axis, degree) @ to_series(of_spec, positions, degree)
    if len(axis.pieces) == 1:
        return _through(axis, positions, degree)
    result = _through(axis, positions, degree, is_straight=True)
    for k, piece in enumerate(axis.pieces):
        own = axis.with_joints(piece.interval)
        inside = np.flatnonzero((own.lo <= positions) & (positions <= own.hi))
        if len(inside) > 1 and blind_share(own, positions[inside]) < _COVERED:
            rows = result[k :: len(axis.pieces)]
            rows[:], rows[:, inside] = 0, _through(own, positions[inside], degree)
    return result


def _through(axis: Axis, positions: Array, degree: int, is_straight: bool = False) -> Array:
    """The matrix from values to the series of the smoothest curve through them that does not magnify their noise.

    That curve is a polynomial for Gauss points, a spline for evenly spaced ones, and straight lines where the positions
    cluster or are many.
    """
    count, order = len(positions), np.argsort(positions)
    knots = positions[order]
    own_degree = min(max(count, 3), _HIGHEST_DEGREE) if count <= _MOST_FOR_POLYNOMIAL else 3
    points, weights = axis.quadrature(degree + own_degree, knots[(knots > axis.lo) & (knots < axis.hi)])
    curves = None if is_straight or count > limits.LINE_POSITIONS else _smooth(axis, knots, points)
    tests = axis.values(points, degree).T * weights
    return (tests @ (_straight(knots, points) if curves is None else curves))[:, np.argsort(order)]


def _smooth(axis: Axis, knots: Array, points: Array) -> Array | None:
    """The matrix `[point, knot]` of polynomial or else spline interpolation, or None if both magnify noise too much."""
    curves = _polynomials(axis, knots, points) if len(knots) <= _MOST_FOR_POLYNOMIAL else None
    if curves is not None and np.abs(curves).sum(axis=1).max() < _POLYNOMIAL_GAIN * np.sqrt(len(knots)):
        return curves
    from scipy.interpolate import CubicSpline

    spline: Array = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(points)
    return spline if np.abs(spline).sum(axis=1).max() <= _SPLINE_GAIN else None


def _straight(knots: Array, points: Array) -> Any:
    """The matrix `[point, knot]` of linear interpolation, which is constant beyond the ends."""
    below, share = np.divmod(np.interp(points, knots, np.arange(len(knots))), 1)
    columns = np.minimum(np.append(below, below + 1), len(knots) - 1).astype(int)
    rows = np.tile(np.arange(len(points)), 2)
    return sparse.csc_array((np.append(1 - share, share), (rows, columns)), (len(points), len(knots)))


def _polynomials(axis: Axis, knots: Array, points: Array) -> Array | None:
    basis = Legendre(axis.lo, axis.hi)
    at_knots, at_points = (basis.values(each, len(knots) - 1) for each in (knots, points))
    return np.linalg.solve(at_knots.T, at_points.T).T if np.linalg.cond(at_knots) < _ILL_CONDITIONED else None


def is_on(axis: Axis, positions: Array) -> bool:
    """Whether all positions lie on the axis, allowing for the digits that a log may have dropped."""
    return bool(np.all(abs(positions - (axis.lo + axis.hi) / 2) < axis.length / 2 + _DROPPED_DIGITS * axis.length))


def blind_share(axis: Axis, positions: Array) -> float:
    """The greatest distance from a point of the axis to the nearest position, as a share of the axis's length."""
    knots = np.sort(positions)
    return float(max(knots[0] - axis.lo, axis.hi - knots[-1], np.diff(knots).max(initial=0) / 2) / axis.length)
