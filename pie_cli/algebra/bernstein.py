"""Bernstein coefficients. A polynomial's values lie in their convex hull, so they prove what samples only suggest."""

from functools import lru_cache
from math import comb

import numpy as np

from pie_cli.algebra.legendre import Array, axes_of, series_of
from pie_cli.algebra.polynomial import Poly
from pie_cli.algebra.spaces import Rectangle

#: The panels are halved, up to this many times, while the coefficients stay within this count.
_HALVINGS, _NUMBERS = 5, 200_000


def control_points(series: Array, domain: Rectangle) -> tuple[Array, Array]:
    """For `series[..., i, j]`: the coefficients `[point, ...]` on panels, and a bound `[...]` on their rounding."""
    degrees = [length - 1 for length in series.shape[-2:]]
    curved = sum(degree > 1 for degree in degrees)
    halvings = max(h for h in range(_HALVINGS + 1) if h == 0 or series.size * 2 ** (h * curved) <= _NUMBERS)
    x, y = (
        _from_legendre(degree, halvings * (degree > 1)) * axis.norms(degree)
        for axis, degree in zip(axes_of(domain), degrees, strict=True)
    )
    points = x @ series @ y.T
    rounding = 2 * np.finfo(float).eps * (np.abs(x).max(0) @ np.abs(series) @ np.abs(y).max(0)) * (sum(degrees) + 8)
    return np.moveaxis(points.reshape(*series.shape[:-2], -1), -1, 0), rounding


def range_of(poly: Poly, domain: Rectangle) -> tuple[float, float]:
    """A lower and an upper bound on the rectangle."""
    points, rounding = control_points(series_of(poly, domain), domain)
    return float(points.min() - rounding), float(points.max() + rounding)


def is_positive(poly: Poly, domain: Rectangle) -> bool:
    return bool(poly) and range_of(poly, domain)[0] > 0


@lru_cache(maxsize=64)
def _from_legendre(degree: int, halvings: int) -> Array:
    """`[point, n]`: the coefficients of each Pₙ, in integers until the last step."""
    span = range(degree + 1)
    factor = int(np.lcm.reduce(np.array([comb(degree, k) for k in span], dtype=object)))
    raised = [
        [
            sum((-1) ** (n - i) * comb(n, i) ** 2 * comb(degree - n, k - i) for i in range(min(n, k) + 1))
            * (factor // comb(degree, k))
            for n in span
        ]
        for k in span
    ]
    left = np.array([[comb(k, i) * 2 ** (degree - k) for i in span] for k in span], dtype=object)  # de Casteljau
    panels = [np.array(raised, dtype=object)]
    for _ in range(halvings):
        panels = [half @ panel for panel in panels for half in (left, left[::-1, ::-1])]
    return (np.vstack(panels) / (factor * 2 ** (degree * halvings))).astype(float)
