"""Outputs and sensors that read the state at a point or on an edge, in a form that the proof can bound."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from math import inf, prod

from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.spaces import Interval
from pie_cli.errors import NotApplicable
from pie_cli.model.conditions import ends_of, slope_on
from pie_cli.model.pde import PDE
from pie_cli.model.signals import PARTS, S, Signal, Term, is_polynomial, replaced
from pie_cli.model.weights import is_constant, times

#: A mean that is kept from crossing a cut covers at most this share of its piece. More would stray from the value at
#: the point, and less would loosen the bound, since the proof must resolve the mean.
MOST_OF_PIECE = Fraction(1, 10)


def order_needed(term: Term, axes: Axes) -> float:
    """The number of derivatives in L2 that are needed to bound a term.

    Taking the value at a point needs one more for each axis along which it is taken. At r = 0 it needs two more, and
    the result is then infinite.
    """
    if _on_centre(term, axes):
        return inf  # No storage for a radial axis bounds a second derivative.
    return sum(term.order) + sum(isinstance(place, Fraction) for place in term.places)


def widened(pde: PDE, order: int, share: Fraction, across_cuts: bool = False) -> PDE:
    """The plant with a mean in place of each point value that `order` derivatives cannot bound.

    A point is replaced only if those derivatives bound the mean, or a boundary condition gives it. Each mean covers the
    `share` of an axis, and stays in the tile of its point. With `across_cuts` it ignores the tiles, as do the means
    that certificates of format 2 were proved for.
    """
    axes = tuple(axis.with_joints(axis.interval) for axis in pde.axes) if across_cuts else pde.axes
    is_published = not any(pde.unforced().departures())

    def change(term: Term) -> Signal:
        is_point = all(isinstance(place, Fraction) for place in term.places) or _on_centre(term, pde.axes)
        # The Gram method handles a value at a corner exactly, so a plant of the paper's class keeps it.
        if is_point and order_needed(term, pde.axes) > order and not (is_published and is_polynomial(term, pde.axes)):
            mean = _mean_around(term, axes, share)
            if order_needed(mean, pde.axes) <= order or _by_condition(pde, mean):
                term = mean
        return Signal("", (), (term,))

    return _with_readings(pde, change)


def with_fluxes(pde: PDE) -> PDE:
    """The plant in which each reading of a slope across a Neumann or Robin edge is taken from that edge's condition.

    A weak solution has no slope on an edge other than the one that the condition gives.
    """
    return _with_readings(pde, lambda term: _by_condition(pde, term) or Signal("", (), (term,)))


def _by_condition(pde: PDE, term: Term) -> Signal | None:
    """A term that reads the slope across an edge, rewritten by that edge's condition; None if it cannot be."""
    for k, axis in enumerate(pde.axes):
        if term.order[k] == 1 and term.places[k] in axis.interval:
            try:
                ends = ends_of(pde)[term.operand][k]
                end = axis.interval.index(term.places[k])
            except NotApplicable:
                return None
            if (beta := ends.robin[end]) is not None:
                slope = slope_on(pde, term.operand, k, end, beta)
                if _can_stand_in(pde, slope, term, k, ends.driven[end]):
                    return _read_as(slope, term, k)
    return None


def _with_readings(pde: PDE, change: Callable[[Term], Signal]) -> PDE:
    """The plant with `change` applied to each term by which an output, a sensor or a lumped state reads a field."""

    def each(signals: tuple[S, ...]) -> tuple[S, ...]:
        return tuple(replace(signal, states=()).plus(map(change, signal.states)) for signal in signals)

    return replace(pde, outputs=each(pde.outputs), sensors=each(pde.sensors), lumped=each(pde.lumped))


def _can_stand_in(pde: PDE, slope: Signal, term: Term, axis: int, is_driven: bool) -> bool:
    """Whether the slope that a boundary condition gives can replace this term.

    A nonzero right side cannot be differentiated along its edge. It has no value at a point of the edge either, unless
    it is the same all along it.
    """
    if sum(term.order) > 1:
        return not is_driven
    is_point = any(isinstance(place, Fraction) for k, place in enumerate(term.places) if k != axis)
    return not (is_point and any(_variations(pde, slope)))


def _variations(pde: PDE, slope: Signal) -> Iterator[bool]:
    """For each weight and then each disturbance in the slope, whether it varies in space."""
    yield from (not is_constant(t.weight) for part in PARTS for t in getattr(slope, part))
    yield from (any(pde.disturbances[term.operand].space) for term in slope.disturbances)


def _read_as(slope: Signal, term: Term, axis: int) -> Signal:
    """The term with `slope` substituted for its derivative across the edge."""
    order = replaced(term.order, axis, 0)
    return slope.mapped(lambda own: Term(own.operand, times(term.weight, own.weight), order, term.places))


def _on_centre(term: Term, axes: Axes) -> bool:
    return axes[0].is_solid and term.places[0] == 0


def _mean_around(term: Term, axes: Axes, share: Fraction) -> Term:
    """The mean that stands for a term at a point."""
    kept = _axis_kept(term, axes)
    spans = {
        k: _span_around(place, axes[k], share)
        for k, place in enumerate(term.places)
        if isinstance(place, Fraction) and k != kept
    }
    weight = times(term.weight, 1 / Fraction(prod(axes[k].measure(span) for k, span in spans.items())))
    return replace(term, weight=weight, places=tuple(spans.get(k, place) for k, place in enumerate(term.places)))


def _axis_kept(term: Term, axes: Axes) -> int | None:
    """The axis, if any, along which a point keeps its exact position.

    On two axes, a point on an edge stays on that edge, and otherwise a value on a cut stays on that cut. Where there
    are two of them, the first axis is kept. A slope leaves its cut, since the energy bounds no slope along a line.
    """
    if len(axes) == 1:
        return None
    for k, (axis, place) in enumerate(zip(axes, term.places, strict=True)):
        is_centre = axis.is_solid and place == 0
        if place in axis.interval and not is_centre:
            return k
    for k, (axis, place) in enumerate(zip(axes, term.places, strict=True)):
        if place in axis.joints[1:-1] and not any(term.order):
            return k
    return None


def _span_around(point: Fraction, axis: Axis, share: Fraction) -> Interval:
    """The interval of the mean along one axis: the share of the axis, or a part of one piece if that crosses a cut.

    Beyond a cut lies another material, where the slope may be far from that at the point. The whole of a thin piece
    would not do either, since the field may change as much across it as across all the rest.
    """
    size = share * _length(axis.interval)
    start, end = _centred_within(axis.interval, point, size)
    if not any(start < cut < end for cut in axis.joints):
        return start, end
    # A point on a cut lies in two pieces, and takes the longer one.
    piece = max(((lo, hi) for lo, hi in pairwise(axis.joints) if lo <= point <= hi), key=_length)
    return _centred_within(piece, point, min(size, MOST_OF_PIECE * _length(piece)))


def _centred_within(whole: Interval, point: Fraction, size: Fraction) -> Interval:
    """An interval of this size that is centred on the point, and shifted inside where it would pass an end."""
    lo, hi = whole
    start = min(max(point - size / 2, lo), hi - size)
    return start, start + size


def _length(interval: Interval) -> Fraction:
    return interval[1] - interval[0]
