"""Coefficients that are not polynomials: resolved on panels, or fitted by one polynomial."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pie_cli import limits
from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.legendre import Array, Legendre
from pie_cli.algebra.polynomial import RING, Poly, X, Y, constant
from pie_cli.algebra.spaces import Interval
from pie_cli.errors import SpecError, quoted
from pie_cli.model.scalars import Budget, Call, Scalar, evaluate, size, variables
from pie_cli.model.weights import SHAPE_DEGREE, Shape
from pie_cli.proof.intervals import enclose

_BOXES, _POINTS, _MOST_PANELS = 128, 24, 32
#: Relative errors: what a shape's panels and a fit aim for, and the most that each may have.
_SHAPE_TARGET, _FIT_TARGET, _SHAPE_LIMIT, _FIT_LIMIT = 1e-11, 1e-10, 1e-3, 1e-4


class _NotFinite(Exception):
    """Its arguments are a point near which a function has no bound."""


def make_shape(scalar: Scalar, axes: Axes, budget: Budget, text: str) -> Shape:
    """`text` is what messages call it."""
    with _named(scalar, axes, text):
        shape = _resolved(scalar, _two(axes), budget)
    if shape.error > _SHAPE_LIMIT:
        raise SpecError(
            f"{quoted(text)} is too rough to integrate: its relative error is {shape.error:.2g}, and the limit is "
            f"{_SHAPE_LIMIT:g}. Smooth weights are covered, and jumps at a constant "
            + " or ".join(axis.name for axis in axes)
        )
    return replace(shape, cuts=shape.cuts[: len(axes)])


def is_bounded(scalar: Scalar, axes: Axes, budget: Budget) -> bool:
    budget.spend(60 * size(scalar))
    try:
        _bound(scalar, _two(axes))
    except _NotFinite:
        return False
    return True


def _two(axes: Axes) -> Axes:
    """A function on one axis is one on two that is constant along the second."""
    return (*axes, Axis("y", (Fraction(0), Fraction(1))))[:2]


@contextmanager
def _named(scalar: Scalar, axes: Axes, text: str) -> Iterator[None]:
    try:
        yield
    except _NotFinite as point:
        each = zip("xy", axes, point.args, strict=False)
        place = ", ".join(f"{axis.name} = {value:.4g}" for letter, axis, value in each if letter in variables(scalar))
        raise SpecError(f"{quoted(text)} is not finite, or not real, at {place}") from None


def _resolved(scalar: Scalar, axes: Axes, budget: Budget) -> Shape:
    budget.spend(60 * size(scalar))
    bound, spikes = _bound(scalar, axes)
    edges = [{axis.lo, axis.hi, *spikes[k], *_kinks(scalar, k, axis)} for k, axis in enumerate(axes)]
    while True:
        ends = [np.array(sorted(each)) for each in edges]
        budget.spend(size(scalar) * len(ends[0]) * len(ends[1]) // 3)
        tails = _tails(scalar, ends, bound)
        error = float(np.sqrt(sum(tail.sum() for tail in tails)))
        worst = max(tail.max() for tail in tails)
        before = sum(map(len, edges))
        for k, tail in enumerate(tails):
            rough = np.flatnonzero(tail >= worst / 10)[: max(0, _MOST_PANELS + 1 - len(edges[k]))]
            edges[k] |= set((ends[k][rough] + ends[k][rough + 1]) / 2)
        if error <= _SHAPE_TARGET or sum(map(len, edges)) == before:
            return Shape(scalar, tuple(tuple(each[1:-1].tolist()) for each in ends), bound, error)


def fit(shape: Shape, domain: Axes, text: str) -> tuple[Poly, float]:
    """The shortest Legendre series that is close enough, and its largest error on a fine grid."""
    axes, top = [Legendre(axis.lo, axis.hi) for axis in _two(domain)], limits.FIT_DEGREE
    rules = [axis.quadrature(4 * top, cuts) for axis, cuts in zip(axes, (*shape.cuts, ()), strict=False)]
    # The ends are there to measure the error, with no weight in the integrals.
    x, y = (np.append(points, (axis.lo, axis.hi)) for axis, (points, _) in zip(axes, rules, strict=True))
    weights = [np.append(weight, (0, 0)) for _, weight in rules]
    with _named(shape.scalar, domain, text):
        values = _values(shape.scalar, x[:, None], y[None, :])
    bases = [axis.values(points, top) / axis.norms(top) for axis, points in zip(axes, (x, y), strict=True)]
    tests = [(b * w[:, None] * axis.norms(top) ** 2).T for axis, b, w in zip(axes, bases, weights, strict=True)]
    scale = float(np.abs(values).max())
    unit = Fraction(10) ** (int(np.log10(scale or 1)) - 14)
    series = np.round(tests[0] @ values @ tests[1].T / float(unit))
    series[np.abs(series) * float(unit) < _FIT_TARGET * scale / 10] = 0
    error = float(np.abs(values - float(unit) * bases[0] @ series @ bases[1].T).max())
    if error > _FIT_LIMIT * scale:
        raise SpecError(
            f"the coefficient {quoted(text)} is too rough: a polynomial of degree {top} misses it by "
            f"{error / scale:.2g} of its size, and the limit is {_FIT_LIMIT:g}. Only smooth coefficients are covered"
        )
    along_x, along_y = (_legendre(variable, axis.interval) for variable, axis in zip((X, Y), _two(domain), strict=True))
    rows = (sum((int(value) * p for value, p in zip(row, along_y, strict=True)), RING.zero) for row in series)
    return sum((p * row for p, row in zip(along_x, rows, strict=True)), RING.zero) * constant(unit), error


def _legendre(variable: Poly, interval: Interval) -> list[Poly]:
    lo, hi = interval
    result = [RING.one, (2 * variable - constant(lo + hi)) * constant(1 / (hi - lo))]
    for n in range(1, limits.FIT_DEGREE):
        result.append(((2 * n + 1) * result[1] * result[n] - n * result[n - 1]) * constant(Fraction(1, n + 1)))
    return result


def _values(scalar: Scalar, x: Array, y: Array) -> Array:
    values, x, y = np.broadcast_arrays(evaluate(scalar, {"x": x, "y": y}), x, y)
    if not (fine := np.abs(values) <= 10.0**limits.MAGNITUDE).all():
        raise _NotFinite(x[~fine][0], y[~fine][0])
    return values


def _bound(scalar: Scalar, axes: Axes) -> tuple[float, tuple[list[float], list[float]]]:
    """A bound on the magnitude, and for each axis the ends of boxes that may hide a spike between their corners."""
    x, y = (np.linspace(axis.lo, axis.hi, _BOXES + 1) for axis in axes)
    corners = _values(scalar, x[:, None], y[None, :])
    boxes = np.array(np.broadcast_arrays(x[:-1, None], x[1:, None], y[:-1], y[1:])).reshape(4, -1)
    lo, hi = _enclosure(scalar, boxes)
    seen = np.array([corners[:-1, :-1], corners[1:, :-1], corners[:-1, 1:], corners[1:, 1:]]).reshape(4, -1)
    hidden = np.nan_to_num(np.maximum(hi - seen.max(0), seen.min(0) - lo), nan=np.inf) - np.ptp(seen, axis=0)
    suspects = [k for k in np.argsort(-hidden)[:4] if hidden[k] > 0.1 * np.abs(corners).max()]
    spikes = list(boxes[:2, suspects].ravel()), list(boxes[2:, suspects].ravel())

    bound = 0.0
    for _ in range(12):
        largest = np.maximum(np.abs(lo), np.abs(hi))
        bad = ~(largest <= 10.0**limits.MAGNITUDE)
        bound = max(bound, float(largest[~bad].max(initial=0)))
        if not bad.any():
            return bound * (1 + 1e-9), spikes
        x0, x1, y0, y1 = boxes[:, bad]
        xm, ym = (x0 + x1) / 2, (y0 + y1) / 2
        if len(xm) > _BOXES**2 // 4:
            break
        boxes = np.hstack([[*xs, *ys] for xs in ((x0, xm), (xm, x1)) for ys in ((y0, ym), (ym, y1))])
        lo, hi = _enclosure(scalar, boxes)
    raise _NotFinite(xm[0], ym[0])


def _enclosure(scalar: Scalar, boxes: Array) -> tuple[Array, Array]:
    lo, hi = enclose(scalar, {"x": (boxes[0], boxes[1]), "y": (boxes[2], boxes[3])})
    return np.broadcast_to(lo, boxes[0].shape), np.broadcast_to(hi, boxes[0].shape)


def _kinks(scalar: Scalar, k: int, axis: Axis) -> Iterator[float]:
    """Where the argument of a step or a bend, if it depends on this axis alone, changes its sign."""
    if not isinstance(scalar, Call):
        return
    for argument in scalar.arguments:
        yield from _kinks(argument, k, axis)
    if scalar.name in ("Abs", "sign", "Heaviside", "Min", "Max") and variables(scalar) == {"xy"[k]}:

        def signs(points: Array) -> Array:
            first, second = (evaluate(each, {"xy"[k]: points}) for each in (*scalar.arguments, Fraction(0))[:2])
            return first > second

        points = np.linspace(axis.lo, axis.hi, 4097)
        changes = np.flatnonzero(np.diff(signs(points)))[: _MOST_PANELS // 2]
        lo, hi = points[changes], points[changes + 1]
        for _ in range(45):
            middle = (lo + hi) / 2
            same = signs(middle) == signs(lo)
            lo, hi = np.where(same, middle, lo), np.where(same, hi, middle)
        yield from (cut for cut in hi.tolist() if axis.lo + 1e-13 * axis.length < cut < axis.hi - 1e-13 * axis.length)


def _tails(scalar: Scalar, ends: list[Array], bound: float) -> list[Array]:
    """For each axis and each panel along it, the share of the squared norm that lies beyond `SHAPE_DEGREE`."""
    unit = Legendre(0.0, 1.0)
    points, weights = unit.quadrature(2 * _POINTS - 1)
    analysis = unit.values(points, _POINTS - 1).T * weights
    x, y = ((each[:-1, None] + np.diff(each)[:, None] * points) for each in ends)
    values = _values(scalar, x[:, None, :, None], y[None, :, None, :]) / (bound or 1)
    energy = (analysis @ values @ analysis.T) ** 2 * np.outer(np.diff(ends[0]), np.diff(ends[1]))[:, :, None, None]
    energy /= energy.sum() or 1
    return [energy[:, :, SHAPE_DEGREE + 1 :].sum((1, 2, 3)), energy[:, :, :, SHAPE_DEGREE + 1 :].sum((0, 2, 3))]
