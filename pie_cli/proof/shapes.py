"""Coefficients that are not polynomials: resolved on panels, or fitted by one polynomial."""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array, Axis, axes_of
from pie_cli.algebra.polynomial import RING, Poly, X, Y, constant
from pie_cli.algebra.spaces import Interval, Rectangle
from pie_cli.errors import SpecError, quoted
from pie_cli.model.pde import SHAPE_DEGREE, Shape
from pie_cli.model.scalars import Budget, Call, Scalar, evaluate, size, text_of, variables
from pie_cli.proof.intervals import enclose

_BOXES, _POINTS, _MOST_PANELS = 128, 24, 32
#: Relative errors: what a shape's panels and a fit aim for, and the most that each may have.
_SHAPE_TARGET, _FIT_TARGET, _SHAPE_LIMIT, _FIT_LIMIT = 1e-11, 1e-10, 1e-3, 1e-4


def make_shape(scalar: Scalar, domain: Rectangle, budget: Budget) -> Shape:
    budget.spend(60 * size(scalar))
    axes, function = axes_of(domain), partial(_values, scalar)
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
            break
    if error > _SHAPE_LIMIT:
        raise SpecError(
            f"{quoted(text_of(scalar))} is too rough to integrate: its relative error is {error:.1g}, and the limit is "
            f"{_SHAPE_LIMIT:g}. Smooth it, say with tanh; a jump is fine along a line of constant x or y"
        )
    return Shape(text_of(scalar), function, (tuple(ends[0][1:-1]), tuple(ends[1][1:-1])), bound, error)


def fit(shape: Shape, domain: Rectangle) -> tuple[Poly, float]:
    """The shortest Legendre series that is close enough, and its largest error on a fine grid."""
    axes, top = axes_of(domain), limits.FIT_DEGREE
    rules = [axis.quadrature(4 * top, cuts) for axis, cuts in zip(axes, shape.cuts, strict=True)]
    # The ends are there to measure the error, with no weight in the integrals.
    x, y = (np.append(points, (axis.lo, axis.hi)) for axis, (points, _) in zip(axes, rules, strict=True))
    weights = [np.append(weight, (0, 0)) for _, weight in rules]
    values = shape.function(x[:, None], y[None, :])
    bases = [axis.values(points, top) / axis.norms(top) for axis, points in zip(axes, (x, y), strict=True)]
    tests = [(b * w[:, None] * axis.norms(top) ** 2).T for axis, b, w in zip(axes, bases, weights, strict=True)]
    scale = float(np.abs(values).max())
    unit = Fraction(10) ** (int(np.log10(scale or 1)) - 14)
    series = np.round(tests[0] @ values @ tests[1].T / float(unit))
    series[np.abs(series) * float(unit) < _FIT_TARGET * scale / 10] = 0
    error = float(np.abs(values - float(unit) * bases[0] @ series @ bases[1].T).max())
    if error > _FIT_LIMIT * scale:
        raise SpecError(
            f"the coefficient {quoted(shape.text)} is too rough: a polynomial of degree {top} misses it by "
            f"{error:.2g}, and the limit is {_FIT_LIMIT:g} of its size. Smooth it, or write a polynomial"
        )
    along_x, along_y = _legendre(X, domain.x), _legendre(Y, domain.y)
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
        raise _not_finite(scalar, x[~fine][0], y[~fine][0])
    return values


def _not_finite(scalar: Scalar, x: float, y: float) -> SpecError:
    place = ", ".join(f"{name} = {value:.4g}" for name, value in (("x", x), ("y", y)) if name in variables(scalar))
    return SpecError(f"{quoted(text_of(scalar))} is not finite, or not real, at {place}")


def _bound(scalar: Scalar, axes: tuple[Axis, Axis]) -> tuple[float, tuple[list[float], list[float]]]:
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
    raise _not_finite(scalar, xm[0], ym[0])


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
    unit = Axis(0.0, 1.0)
    points, weights = unit.quadrature(2 * _POINTS - 1)
    analysis = unit.values(points, _POINTS - 1).T * weights
    x, y = ((each[:-1, None] + np.diff(each)[:, None] * points) for each in ends)
    values = _values(scalar, x[:, None, :, None], y[None, :, None, :]) / (bound or 1)
    energy = (analysis @ values @ analysis.T) ** 2 * np.outer(np.diff(ends[0]), np.diff(ends[1]))[:, :, None, None]
    energy /= energy.sum() or 1
    return [energy[:, :, SHAPE_DEGREE + 1 :].sum((1, 2, 3)), energy[:, :, :, SHAPE_DEGREE + 1 :].sum((0, 2, 3))]
