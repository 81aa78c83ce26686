"""A sensor along a line, from its values at some positions."""

import numpy as np

from pie_cli.algebra.axis import Axis
from pie_cli.algebra.legendre import Array, Legendre


def to_series(axis: Axis, positions: Array, degree: int) -> Array:
    """`[coefficient, position]`, for the smoothest curve through the values that does not magnify their noise.

    That is a polynomial for Gauss points, a spline for even ones, and straight lines where they cluster.
    """
    count, order = len(positions), np.argsort(positions)
    knots = positions[order]
    points, weights = axis.quadrature(degree + min(max(count, 3), 64), knots[(knots > axis.lo) & (knots < axis.hi)])
    curves = _polynomials(axis, knots, points) if count <= 100 else None
    if curves is None or not np.abs(curves).sum(axis=1).max() < 2.5 * np.sqrt(count):
        from scipy.interpolate import CubicSpline

        curves = CubicSpline(knots, np.eye(count), bc_type="natural")(points)
        if np.abs(curves).sum(axis=1).max() > 4:
            curves = np.column_stack([np.interp(points, knots, unit) for unit in np.eye(count)])
    return ((axis.values(points, degree).T * weights) @ curves)[:, np.argsort(order)]


def _polynomials(axis: Axis, knots: Array, points: Array) -> Array | None:
    basis = Legendre(axis.lo, axis.hi)
    at_knots, at_points = (basis.values(each, len(knots) - 1) for each in (knots, points))
    return np.linalg.solve(at_knots.T, at_points.T).T if np.linalg.cond(at_knots) < 1e6 else None


def blind_share(axis: Axis, positions: Array) -> float:
    """The greatest distance to the nearest position, as a share of the line."""
    knots = np.sort(positions)
    return float(max(knots[0] - axis.lo, axis.hi - knots[-1], np.diff(knots).max(initial=0) / 2) / axis.length)
