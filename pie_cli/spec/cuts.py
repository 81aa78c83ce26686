"""The cuts that `step` functions make in the axes, and the check that no ambiguous slope is read at a cut."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal, Term, replaced
from pie_cli.model.weights import Weight, fixed, part_on
from pie_cli.spec.document import Node
from pie_cli.spec.linear import Scope
from pie_cli.spec.signals import Written
from pie_cli.spec.spelling import number_text, trace_text
from pie_cli.spec.tiles import joints_with, steps_in


def cut_at_steps(scope: Scope, written: Iterable[Written]) -> Scope:
    """The scope with its axes cut at each `step` in a capacity, or in a field's coefficient, in `written`."""
    for each in written:
        steps = steps_in(each.capacity)
        for operand, weight in each.value.weights.items():
            if operand.name in scope.states:
                steps += [step for step in steps_in(weight) if operand.places[step.axis] is None]
        # The derivative of `max` holds a step too. The user did not write that one, so it makes no cut.
        cuts = [(step.axis, step.root) for step in steps if step.call in scope.texts]
        with each.node.blamed():
            joints = joints_with(cuts, scope)
        scope = replace(scope, axes=tuple(replace(a, joints=own) for a, own in zip(scope.axes, joints, strict=True)))
    return scope


def check_slopes_read(pde: PDE, signals: Sequence[Signal], nodes: Sequence[Node]) -> None:
    """Refuse a signal that reads a slope on a cut where a conductivity jumps, or a second derivative across one.

    The slope jumps with the conductivity, so it has no value on the cut and no derivative across it.
    """
    for signal, node in zip(signals, nodes, strict=True):
        for term in signal.states:
            for k, axis in enumerate(pde.axes):
                cuts = axis.joints[1:-1] if term.order[k] else ()
                read = [
                    at for at in cuts if (at == term.places[k] if term.order[k] == 1 else _touches(term, k, (at, at)))
                ]
                for at in (at for at in read if _slope_jumps(pde, term, k, at)):
                    text = trace_text(pde.states[term.operand], term.order, term.places, pde.axes)
                    raise node.error(
                        f"`{text}` is ambiguous: the conductivity jumps at {axis.name} = {number_text(at)}, so the "
                        "slope differs on the two sides of that cut. Read it on one side, as a mean over a thin layer"
                    )


def _touches(term: Term, k: int, span: tuple[Fraction, Fraction]) -> bool:
    """Whether the point or the range that the term reads along axis k meets the closed interval `span`."""
    place = term.places[k]
    if place is None:
        return True
    lo, hi = place if isinstance(place, tuple) else (place, place)
    return lo <= span[1] and span[0] <= hi


def _slope_jumps(pde: PDE, term: Term, k: int, at: Fraction) -> bool:
    """Whether any conductivity across the cut jumps where the term reads it."""
    conductivities: list[Weight] = [own.weight for _, own in pde.terms_of(pde.across(k, 2))]
    tiles = [tile for tile in pde.tiles if tile[k][0] == at and all(_touches(term, *each) for each in enumerate(tile))]
    return any(
        fixed(part_on(weight, tile), k, at) != fixed(part_on(weight, replaced(tile, k, at)), k, at)
        for weight in conductivities
        for tile in tiles
    )
