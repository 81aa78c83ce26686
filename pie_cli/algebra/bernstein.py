"""Bernstein coefficients. A polynomial's values lie in their convex hull, so they prove what samples only suggest."""

from collections.abc import Sequence
from functools import lru_cache
from math import comb

import numpy as np

from pie_cli.algebra.legendre import Array, Legendre, series_of
from pie_cli.algebra.polynomial import VARIABLES, Poly, constant, value_at
from pie_cli.algebra.series import along
from pie_cli.algebra.spaces import Interval
from pie_cli.rounding import BERNSTEIN_EXTRA_TERMS, BERNSTEIN_SHARE

#: The domain is halved up to `_HALVINGS` times, as long as there are at most `_NUMBERS` coefficients.
_HALVINGS, _NUMBERS = 5, 200_000


def control_points(series: Array, domain: Sequence[Interval]) -> tuple[Array, Array]:
    """The Bernstein coefficients of the Legendre series `series[..., i, j]`, on a subdivision of the domain.

    Returns the coefficients `[point, ...]` of all panels together, and a bound `[...]` on their rounding error.
    """
    batch = series.shape[: -len(domain)]
    degrees = [length - 1 for length in series.shape[-len(domain) :]]
    curved = sum(degree > 1 for degree in degrees)
    halvings = max(h for h in range(_HALVINGS + 1) if h == 0 or series.size * 2 ** (h * curved) <= _NUMBERS)
    changes = [
        _from_legendre(degree, halvings if degree > 1 else 0) * Legendre(0.0, float(hi - lo)).norms(degree)
        for (lo, hi), degree in zip(domain, degrees, strict=True)
    ]
    sizes = along(np.abs(series), [np.abs(change).max(0)[None] for change in changes]).reshape(batch)
    rounding = BERNSTEIN_SHARE * sizes * (sum(degrees) + BERNSTEIN_EXTRA_TERMS)
    return np.moveaxis(along(series, changes).reshape(*batch, -1), -1, 0), rounding


def range_of(poly: Poly, domain: Sequence[Interval]) -> tuple[float, float]:
    """A lower and an upper bound on a polynomial's values on the domain."""
    points, rounding = control_points(series_of(poly, domain), domain)
    return float(points.min() - rounding), float(points.max() + rounding)


def is_positive(poly: Poly, domain: Sequence[Interval]) -> bool:
    """Whether the polynomial is proved positive on the whole domain, edges included."""
    return bool(poly) and range_of(poly, domain)[0] > 0


def is_positive_inside(poly: Poly, domain: Sequence[Interval]) -> bool:
    """Whether the polynomial is proved positive inside the domain.

    It may have a simple zero at each end of an axis, as the speed of a flow has at a wall.
    """
    for k, (lo, hi) in enumerate(domain):
        for at, sign in ((lo, 1), (hi, -1)):
            if poly and not value_at(poly, k, at):
                poly = poly.exquo(sign * (VARIABLES[k] - constant(at)))
    return is_positive(poly, domain)


@lru_cache(maxsize=64)
def _from_legendre(degree: int, halvings: int) -> Array:
    """The Bernstein coefficients `[point, n]` of each Legendre polynomial Pₙ, on `2^halvings` equal panels.

    The arithmetic is in integers until the last step.
    """
    span = range(degree + 1)
    factor = int(np.lcm.reduce(np.array([comb(degree, k) for k in span], dtype=object)))

    def coefficient(k: int, n: int) -> int:
        """The Bernstein coefficient k of Pₙ on the whole interval, times `factor`."""
        terms = ((-1) ** (n - i) * comb(n, i) ** 2 * comb(degree - n, k - i) for i in range(min(n, k) + 1))
        return int(sum(terms)) * (factor // comb(degree, k))

    raised = [[coefficient(k, n) for n in span] for k in span]
    left = np.array([[comb(k, i) * 2 ** (degree - k) for i in span] for k in span], dtype=object)  # de Casteljau
    panels = [np.array(raised, dtype=object)]
    for _ in range(halvings):
        panels = [half @ panel for panel in panels for half in (left, left[::-1, ::-1])]
    return (np.vstack(panels) / (factor * 2 ** (degree * halvings))).astype(float)
