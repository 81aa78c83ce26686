"""One boundary condition, as a row of coefficients on the traces and a right side."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from pie_cli.errors import SpecError, quoted
from pie_cli.model.boundary import Edge
from pie_cli.model.data import free_name
from pie_cli.model.scalars import Scalar, multiply, substituted, variables
from pie_cli.model.signals import PARTS, Signal, replaced
from pie_cli.model.weights import Shape, Tiled
from pie_cli.spec.cancelling import cancelled, quotient
from pie_cli.spec.document import Node
from pie_cli.spec.forms import MINUS_ONE, Linear, Operand
from pie_cli.spec.names import Names
from pie_cli.spec.signals import SignalReader, untimed
from pie_cli.spec.spelling import declared_text, edge_text, trace_text
from pie_cli.spec.tiles import cuts_in, regional_at, uniform

Row = tuple[Fraction, ...]


@dataclass(frozen=True)
class Condition:
    """One boundary condition, on the edges at the ends of one axis."""

    #: The axis across whose edges the condition holds.
    axis: int
    #: The coefficients of the 4n traces of n fields. The index is `(2 * order + end) * n + state`, where the order of
    #: the derivative is 0 or 1, and the end is 0 (low) or 1 (high).
    row: Row
    #: The right side with its edge, or None if the right side is zero.
    driven: Edge | None
    node: Node

    @property
    def ends_involved(self) -> set[tuple[int, int]]:
        """The pairs (state, end) whose value or slope the condition involves."""
        n = len(self.row) // 4
        return {(column % n, column // n % 2) for column, value in enumerate(self.row) if value}


class Traces(NamedTuple):
    """A condition's terms, each with its weight on its own edge. No weight is zero."""

    #: The axis across whose edges the condition holds.
    axis: int
    #: The terms in the fields' values and slopes.
    weights: dict[Operand, Scalar]
    #: The trace with the highest derivative.
    lead: Operand
    #: The terms in disturbances, inputs and lumped states.
    others: dict[Operand, Scalar]


def read_traces(value: Linear, node: Node, names: Names) -> Traces:
    """The terms of the condition `value = 0`, which must hold on the edges of one axis."""
    text, terms = quoted(node.text()), untimed(value).terms(len(names.axes))
    crossed = {o: _axis_crossed(o, text, names) for o in terms if o.name in names.states}
    traces = {o: _on_edge(terms[o], o, k, names) for o, k in crossed.items()}
    traces = {operand: weight for operand, weight in traces.items() if weight != 0}
    if len(axes := {crossed[operand] for operand in traces}) != 1:
        if axes:
            raise SpecError("{} relates an edge of constant {} to one of constant {}".format(text, *names.axis_names))
        raise SpecError(f"{text} says nothing about a state")
    axis = axes.pop()
    lead = max(traces, key=lambda operand: sum(operand.order))
    if len({o.places for o in traces}) > 1 and any("xy"[axis] in variables(terms[o]) for o in traces):
        raise SpecError(f"{text} holds on two edges, so {names.axes[axis].name} has no one value in it; write that")
    others = {o: _source(o, weight, lead, axis, text, names) for o, weight in terms.items() if o not in crossed}
    return Traces(axis, traces, lead, {operand: weight for operand, weight in others.items() if weight != 0})


def constant_shares(traces: Traces, names: Names) -> dict[Operand, Fraction | None]:
    """Each trace's entry in the condition's row, or None where that would vary along the edge.

    Unless the condition has only traces with constant weights, it is divided by the weight of its lead.
    """
    is_plain = not traces.others and all(isinstance(weight, Fraction) for weight in traces.weights.values())
    shares: dict[Operand, Fraction | None] = {}
    for operand, weight in traces.weights.items():
        if is_plain:
            share = weight
        elif operand == traces.lead:
            share = Fraction(1)
        else:
            share = uniform(quotient(weight, traces.weights[traces.lead], names.budget), names)
        shares[operand] = share if isinstance(share, Fraction) else None
    return shares


def read_condition(value: Linear, node: Node, reader: SignalReader) -> Condition:
    """The condition `value = 0`, as a row of constant coefficients and a right side.

    A Robin coefficient that varies along the edge moves to the right side.
    """
    names, text = reader.scope, quoted(node.text())
    traces = read_traces(value, node, names)
    axis = traces.axis
    lead = traces.lead
    rest = dict(traces.others)
    is_alone = len({(operand.name, operand.places) for operand in traces.weights}) == 1

    divisor = traces.weights[lead]
    if not isinstance(divisor, Fraction) and not reader.weights.is_never_zero(divisor):
        raise SpecError(
            f"in {text}, the factor of `{trace_text(*lead[:3], names.axes)}` must not vanish anywhere on the edge: "
            "a condition that changes its kind along an edge is not covered"
        )
    n = len(names.states)
    row = [Fraction(0)] * 4 * n
    for operand, share in constant_shares(traces, names).items():
        if share is not None:
            row[(2 * operand.order[axis] + _end(operand, axis, names)) * n + names.states.index(operand.name)] = share
        elif is_alone:
            rest[operand] = traces.weights[operand]
        else:
            raise SpecError(
                f"{text} couples states or edges by a coefficient that varies, which is not covered unless it keeps "
                "the equation's own flux continuous between periodic ends"
            )
    moved = {
        o._replace(places=lead.places): multiply(MINUS_ONE, quotient(weight, divisor, names.budget))
        for o, weight in rest.items()
    }
    space = tuple(k != axis for k in range(len(names.axes)))
    side = reader.signal(lead.name, space, moved)
    if not any(getattr(side, part) for part in PARTS):
        return Condition(axis, tuple(row), None, node)
    if not is_alone:
        raise SpecError(
            f"{text} has a right side, and couples states or edges, as a periodic condition does. "
            "A right side is covered only on a condition for one state on one edge"
        )
    if not any(lead.order):
        _check_dirichlet(side, lead, text, names)
    return Condition(axis, tuple(row), Edge(names.states.index(lead.name), axis, _end(lead, axis, names), side), node)


def _check_dirichlet(side: Signal, trace: Operand, text: str, names: Names) -> None:
    """Refuse a Dirichlet value that holds a disturbance, or a lumped state whose weight is not one polynomial."""
    if side.disturbances:
        w = list(names.disturbances)[side.disturbances[0].operand]
        taken = {*names.states, *names.lumped, *names.disturbances, *names.inputs, *names.parameters}
        held = free_name("held", "1", taken)
        drive = w if not any(names.extent(w)) else "w"
        raise SpecError(
            f"{text} has the disturbance `{w}` in a Dirichlet value, which is not covered: only known inputs, "
            "constants and lumped states may stand there. An unknown value is covered as a lumped state that a scalar "
            f"disturbance drives: write `{trace_text(*trace[:3], names.axes)} = {held}`, and add "
            f"`{held}_t = ({drive} - {held})/tau` under `pde`, with the time tau in which it changes"
        )
    for term in side.lumped:
        if isinstance(term.weight, Shape | Tiled):
            raise SpecError(
                f"{text} has the lumped state `{names.lumped[term.operand]}` in a Dirichlet value, where its weight "
                "must be one polynomial all along the edge"
            )


def _end(operand: Operand, axis: int, names: Names) -> int:
    return names.axes[axis].interval.index(operand.places[axis])


def _axis_crossed(operand: Operand, text: str, names: Names) -> int:
    """The axis at whose end a trace is taken. Only a value or a normal derivative along a whole edge is accepted."""
    axes = names.axes
    fixed = [k for k, place in enumerate(operand.places) if place is not None]
    if len(fixed) != 1 or isinstance(operand.places[fixed[0]], tuple) or sum(operand.order) > operand.order[fixed[0]]:
        plain = Operand.plain(operand.name, len(axes))
        places = replaced(plain.places, 0, axes[0].interval[1])
        value, slope = (trace_text(operand.name, replaced(plain.order, 0, k), places, axes) for k in (0, 1))
        cause = f"{text} must relate values and normal derivatives along whole edges, such as {value} and {slope}"
        if len(axes) == 2 and not axes[0].power:
            cause += ". Conditions at corners or on second derivatives go in `matrices.E`"
        raise SpecError(cause)
    (axis,) = fixed
    if operand.places[axis] not in axes[axis].interval:
        raise SpecError(
            f"{text} is not on an edge: the edges are {edge_text(axes, axis, 0)} and {edge_text(axes, axis, 1)}"
        )
    return axis


def _on_edge(weight: Scalar, trace: Operand, axis: int, names: Names) -> Scalar:
    """A trace's weight on its edge. It is returned as a number if it simplifies to one."""
    weight = _at(weight, trace, axis, names)
    plain = weight if isinstance(weight, Fraction) else cancelled(uniform(weight, names), names.budget)
    return plain if isinstance(plain, Fraction) else weight


def _at(weight: Scalar, trace: Operand, axis: int, names: Names) -> Scalar:
    """A weight on the edge of `trace`, with the variable across the edge and regional parameters evaluated there."""
    end = _end(trace, axis, names)
    at = names.axes[axis].interval[end]
    try:
        if (axis, at) in cuts_in(weight) and any(len(each.joints) > 2 for each in names.axes):
            raise SpecError("a step lies on this edge, where it has no one value; write the value that is meant")
        return substituted(regional_at(weight, axis, at, names), {"xy"[axis]: at})
    except SpecError as error:
        place = edge_text(names.axes, axis, end)
        raise SpecError(f"in {quoted(names.text(weight))} at {place}: {error.cause}") from None


def _source(operand: Operand, weight: Scalar, trace: Operand, axis: int, text: str, names: Names) -> Scalar:
    """The weight of a disturbance or an input, on the edge of `trace`."""
    if operand.is_placed:
        raise SpecError(f"{text} holds an integral, which is not covered in a condition")
    if (space := names.extent(operand.name))[axis]:
        along = declared_text(operand.name, tuple(k != axis for k in range(len(space))), names.axes)
        or_function = f", or a function such as `{along}`" if len(space) > 1 else ""
        raise SpecError(
            f"in {text}, `{declared_text(operand.name, space, names.axes)}` varies across the edge, so it has no "
            f"value on it. A disturbance there is a number{or_function}"
        )
    return _at(weight, trace, axis, names)
