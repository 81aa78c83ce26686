"""Outputs and sensors that read the state at a point or on an edge, in a form that the proof can bound."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from math import inf, prod

from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.spaces import Interval
from pie_cli.errors import NotApplicable
from pie_cli.model.conditions import ends_of, slope_on
from pie_cli.model.pde import PDE
from pie_cli.model.signals import PARTS, S, Signal, Term, is_polynomial, replaced
from pie_cli.model.weights import is_constant, times


def order_needed(term: Term, axes: Axes) -> float:
    """The derivatives in L2 that bound a term. A value at a point takes one more along that axis, or two at r = 0."""
    if _on_centre(term, axes):
        return inf  # No storage for a radius has a second.
    return sum(term.order) + sum(isinstance(place, Fraction) for place in term.places)


def widened(pde: PDE, order: int, share: Fraction) -> PDE:
    """With a mean in place of each point that `order` derivatives cannot bound, where they can bound the mean."""
    is_published = not any(pde.unforced().departures())

    def change(term: Term) -> Signal:
        is_point = all(isinstance(place, Fraction) for place in term.places) or _on_centre(term, pde.axes)
        # The Gram method takes a corner exactly.
        if is_point and order_needed(term, pde.axes) > order and not (is_published and is_polynomial(term, pde.axes)):
            mean = _mean_around(term, pde.axes, share)
            if order_needed(mean, pde.axes) <= order or _by_condition(pde, mean):
                term = mean
        return Signal("", (), (term,))

    return _with_readings(pde, change)


def with_fluxes(pde: PDE) -> PDE:
    """With each slope across a Neumann or Robin edge taken from its condition, since a weak solution has none there."""
    return _with_readings(pde, lambda term: _by_condition(pde, term) or Signal("", (), (term,)))


def _by_condition(pde: PDE, term: Term) -> Signal | None:
    for k, axis in enumerate(pde.axes):
        if term.order[k] == 1 and term.places[k] in axis.interval:
            try:
                ends, end = ends_of(pde)[term.operand][k], axis.interval.index(term.places[k])
            except NotApplicable:
                return None
            if (beta := ends.robin[end]) is not None:
                slope = slope_on(pde, term.operand, k, end, beta)
                if _can_stand_in(pde, slope, term, k, ends.driven[end]):
                    return _read_as(slope, term, k)
    return None


def _with_readings(pde: PDE, change: Callable[[Term], Signal]) -> PDE:
    def each(signals: tuple[S, ...]) -> tuple[S, ...]:
        return tuple(replace(signal, states=()).plus(map(change, signal.states)) for signal in signals)

    return replace(pde, outputs=each(pde.outputs), sensors=each(pde.sensors), lumped=each(pde.lumped))


def _can_stand_in(pde: PDE, slope: Signal, term: Term, axis: int, is_driven: bool) -> bool:
    """A right side has no derivative along its edge, and no value at a point of it unless it is the same all along."""
    if sum(term.order) > 1:
        return not is_driven
    is_point = any(isinstance(place, Fraction) for k, place in enumerate(term.places) if k != axis)
    return not (is_point and any(_variations(pde, slope)))


def _variations(pde: PDE, slope: Signal) -> Iterator[bool]:
    yield from (not is_constant(t.weight) for part in PARTS for t in getattr(slope, part))
    yield from (any(pde.disturbances[term.operand].space) for term in slope.disturbances)


def _read_as(slope: Signal, term: Term, axis: int) -> Signal:
    order = replaced(term.order, axis, 0)
    return slope.mapped(lambda own: Term(own.operand, times(term.weight, own.weight), order, term.places))


def _on_centre(term: Term, axes: Axes) -> bool:
    return axes[0].is_solid and term.places[0] == 0


def _mean_around(term: Term, axes: Axes, share: Fraction) -> Term:
    """A point on an edge stays on it: at a corner, on the edge where the first axis ends."""
    on_edge = [
        k
        for k, axis in enumerate(axes)
        if term.places[k] in axis.interval and not (axis.is_solid and not term.places[k])
    ]
    kept = on_edge[:1] if len(axes) > 1 else []
    spans = {
        k: _span_around(place, axes[k], share)
        for k, place in enumerate(term.places)
        if isinstance(place, Fraction) and k not in kept
    }
    weight = times(term.weight, 1 / Fraction(prod(axes[k].measure(span) for k, span in spans.items())))
    return replace(term, weight=weight, places=tuple(spans.get(k, place) for k, place in enumerate(term.places)))


def _span_around(point: Fraction, axis: Axis, share: Fraction) -> Interval:
    lo, hi = axis.interval
    start = min(max(point - share * (hi - lo) / 2, lo), hi - share * (hi - lo))
    return start, start + share * (hi - lo)
