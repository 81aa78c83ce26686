"""A shape as the proof takes it: piecewise polynomials with a proved error, and one polynomial near it."""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, reduce
from operator import mul

import numpy as np

from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.bernstein import range_of
from pie_cli.algebra.legendre import series_of
from pie_cli.algebra.panels import Panels
from pie_cli.algebra.polynomial import RING, Poly, constant, legendre_polynomials
from pie_cli.algebra.quadrature import Rule, weights_for
from pie_cli.algebra.series import along, domain_of, outer
from pie_cli.algebra.spaces import Interval
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Term
from pie_cli.model.weights import Shape, Weight, times
from pie_cli.proof.enclosure import enclose

#: The highest degree of a fit.
FIT_DEGREE = 24
#: A fit's coefficients are rounded to this many digits of the largest.
_DIGITS = 13


def panels_of(shape: Shape, axes: Axes) -> Panels:
    """Of `scalar − offset`. The factor stays a polynomial."""
    return _panels(replace(shape, factor=RING.one), domain_of(axes))


@lru_cache(maxsize=256)
def _panels(shape: Shape, domain: tuple[Interval, ...]) -> Panels:
    panels = enclose(shape.scalar, domain, shape.label)
    if not shape.offset:
        return panels
    series = series_of(shape.offset, domain)
    norms = [Axis("", ends).legendre.norms(size - 1) for ends, size in zip(domain, series.shape, strict=True)]
    return panels.minus(series * outer(norms), domain)


def weight_bound(weight: Weight, axes: Axes) -> float:
    """On the magnitude of a polynomial, or of a shape's pieces."""
    if isinstance(weight, Shape):
        return panels_of(weight, axes).bound * weight_bound(weight.factor, axes)
    return max(map(abs, range_of(weight, domain_of(axes))))


def error_bound(shape: Shape, axes: Axes) -> float:
    """On the distance from a shape to its pieces."""
    return float(panels_of(shape, axes).errors.max()) * weight_bound(shape.factor, axes)


def fit(shape: Shape, axes: Axes, degree: int) -> Shape:
    """What is left of a shape once a polynomial is taken off, which is its offset. Any polynomial would be right."""
    return replace(shape, offset=_fit(panels_of(shape, axes), domain_of(axes), degree))


@lru_cache(maxsize=256)
def _fit(panels: Panels, domain: tuple[Interval, ...], degree: int) -> Poly:
    rules = tuple(Rule.over(Axis("", ends), degree + 1) for ends in domain)
    analyses = [(rule.legendre(degree) * rule.axis.legendre.norms(degree)).T for rule in rules]
    series = along(weights_for(panels, rules), analyses)
    for k, ends in enumerate(domain):  # Along an axis that the shape does not use, the fit must not use it either.
        if all(box[k] == ends and own.shape[k] == 1 for box, own in zip(panels.boxes, panels.series, strict=True)):
            series = series.take([0], k)
    unit = Fraction(10) ** (int(np.log10(np.abs(series).max() or 1)) - _DIGITS)
    bases = [legendre_polynomials(k, ends, degree) for k, ends in enumerate(domain)]

    def summed(whole: np.ndarray, basis: list[Poly]) -> Poly:
        return sum((int(value) * p for value, p in zip(whole, basis, strict=False)), RING.zero)

    whole = np.round(series / float(unit))
    rows = (
        reduce(mul, (basis[a] for basis, a in zip(bases, index, strict=False)), summed(whole[index], bases[-1]))
        for index in np.ndindex(whole.shape[:-1])
    )
    return sum(rows, RING.zero) * constant(unit)


def fitted(pde: PDE, degree: int = FIT_DEGREE) -> PDE:
    """With a polynomial near each coefficient and capacity, for the PIE and for the search. No proof is about it."""

    def near(weight: Weight) -> Weight:
        return times(fit(weight, pde.axes, degree).offset, weight.factor) if isinstance(weight, Shape) else weight

    def each(terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(replace(term, weight=near(term.weight)) for term in terms)

    rows = (replace(row, states=each(row.states), capacity=near(row.capacity)) for row in pde.dynamics)
    return replace(pde, dynamics=tuple(rows))
