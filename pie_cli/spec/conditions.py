"""The `boundary` key: the checks on its conditions as a set, and the `Boundary` that they make."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise, product

from pie_cli.algebra.polynomial import matrix, row_space, rows_of
from pie_cli.errors import SpecError, quoted
from pie_cli.model.boundary import Boundary, from_edges
from pie_cli.model.signals import Equation
from pie_cli.spec.document import Node
from pie_cli.spec.edges import Condition, read_condition
from pie_cli.spec.forms import Linear
from pie_cli.spec.linear import Scope
from pie_cli.spec.radial import geometry_advice
from pie_cli.spec.signals import SignalReader, Written
from pie_cli.spec.spelling import edge_text, trace_text
from pie_cli.spec.syntax import Syntax, parse


def traces_in(section: Node, states: Sequence[str]) -> Iterator[tuple[str, Syntax]]:
    """Each trace in the conditions, such as `u_x(1, y)`, with its state's name. Only the spelling is looked at."""
    for node in section.items():
        with node.blamed():
            tree = parse(node.text(), equation=True)
        for part in tree.walk():
            state = part.name if part.name in states else part.name.rpartition("_")[0]
            if part.kind == "call" and state in states:
                yield state, part


def written_conditions(section: Node, scope: Scope) -> list[Written]:
    """The conditions under `boundary`, each as an expression that must equal zero."""
    conditions = []
    for node in section.items():
        with node.blamed():
            values = _differences(parse(node.text(), equation=True), replace(scope, on_edge=True))
        conditions += [Written("", value, node) for value in values]
    return conditions


def read_boundary(
    section: Node, written: Sequence[Written], dynamics: Sequence[Equation], reader: SignalReader
) -> Boundary:
    """The boundary of the plant, from its written conditions. Each axis must have two independent ones per field."""
    scope, n = reader.scope, len(reader.scope.states)
    by_axis: list[list[Condition]] = [[] for _ in scope.axes]
    for each_written in written:
        with each_written.node.blamed():
            condition = read_condition(each_written.value, each_written.node, reader)
            _check_radius(condition, scope)
            _check_new(condition, by_axis[condition.axis])
            by_axis[condition.axis].append(condition)
    # In a solid body, every state gets the symmetry condition u_r(0) = 0, in place of any that was written at r = 0.
    if scope.axes[0].is_solid:
        by_axis[0] = [condition for condition in by_axis[0] if all(end for _, end in condition.ends_involved)]
        for state in range(n):
            by_axis[0].append(Condition(0, tuple(Fraction(k == 2 * n + state) for k in range(4 * n)), None, section))
    if faults := [_miscount(each, axis, dynamics, scope) for axis, each in enumerate(by_axis) if len(each) != 2 * n]:
        raise section.error("; ".join(faults))
    for each in by_axis:
        _check_apart(each)
    driven = (condition.driven for each in by_axis for condition in each if condition.driven)
    with section.blamed():
        boundary = from_edges([tuple(condition.row for condition in each) for each in by_axis], n)
    return replace(boundary, driven=tuple(sorted(driven, key=lambda edge: (edge.state, edge.axis, edge.end))))


def _differences(tree: Syntax, scope: Scope) -> list[Linear]:
    """The expressions that an equation sets to zero.

    In a chain such as `u(0) = u(1) = held`, each side is set equal to the first that holds no field. If all hold one,
    each is set equal to the next.
    """
    if len(tree.parts) < 2:
        raise SpecError(f"{quoted(tree.text)} is not an equation: it needs `=` and a right side")
    sides = [scope.linear(part) for part in tree.parts]
    for known in sides:
        if not any(operand.name in scope.states for operand in known.weights):
            return [side.minus(known) for side in sides if side is not known]
    return [left.minus(right) for left, right in pairwise(sides)]


def _check_radius(condition: Condition, scope: Scope) -> None:
    """Refuse a condition that joins the two ends of a radius, or asks more than symmetry at r = 0 of a solid body."""
    axes = scope.axes
    text = quoted(condition.node.text())
    n = len(scope.states)
    if condition.axis or not axes[0].power:
        return
    r, ends = axes[0].name, {end for _, end in condition.ends_involved}
    if len(ends) > 1:
        raise SpecError(f"{text} joins the two ends of the radius {r}, which cannot be periodic")
    is_symmetry = len(condition.ends_involved) == 1 and not any(condition.row[: 2 * n]) and not condition.driven
    if axes[0].is_solid and ends == {0} and not is_symmetry:
        state = scope.states[min(condition.ends_involved)[0]]
        slope = trace_text(state, (1, 0)[: len(axes)], (Fraction(0), None)[: len(axes)], axes)
        raise SpecError(
            f"{text} is set at {r} = 0, which is no edge of a solid body: only the symmetry `{slope} = 0` holds "
            f"there, and need not be written. A body with an inner surface has a domain that starts at its radius"
        )


def _check_new(condition: Condition, earlier: list[Condition]) -> None:
    """Refuse a condition whose row is a linear combination of those of the earlier ones."""

    def rank(others: list[Condition]) -> int:
        return int(matrix([each.row for each in (*others, condition)], len(condition.row)).rank())

    if rank(earlier) == len(earlier):
        multiples = [each for each in earlier if rank([each]) == 1]
        which = f"the one on line {multiples[0].node.line}" if multiples else "the ones before it"
        agrees = all(each.driven == condition.driven for each in multiples) and (multiples or not condition.driven)
        verb = "repeats" if agrees else "sets the same trace as"
        raise SpecError(f"the condition {quoted(condition.node.text())} {verb} {which}")


def _check_apart(conditions: list[Condition]) -> None:
    """Refuse a condition with a right side that is coupled to another condition.

    The model attaches a right side to one row of the conditions' echelon form, so that row must come from this
    condition alone, and no other row may use it.
    """
    if not any(condition.driven for condition in conditions):
        return
    width, count = len(conditions[0].row), len(conditions)
    # Each row is extended by a row of the identity, so the echelon form shows which conditions each of its rows mixes.
    marked = [(*each.row, *(Fraction(j == k) for j in range(count))) for k, each in enumerate(conditions)]
    mixes = [{k for k in range(count) if row[width + k]} for row in rows_of(row_space(matrix(marked, width + count)))]
    for k, condition in enumerate(conditions):
        others = {j for mix in mixes if k in mix for j in mix}
        others |= {j for j, other in enumerate(conditions) if other.ends_involved == condition.ends_involved}
        if condition.driven and others != {k}:
            raise condition.node.error(
                f"{quoted(condition.node.text())} has a right side, and shares its state and its edge with "
                f"{quoted(conditions[min(others - {k})].node.text())}. A right side is covered only on a state's "
                "one condition on an edge"
            )


def _miscount(conditions: list[Condition], axis: int, dynamics: Sequence[Equation], scope: Scope) -> str:
    """The message for an axis with too few or too many conditions, with the likely cause."""
    n, name = len(scope.states), scope.axes[axis].name
    too_few = len(conditions) < 2 * n
    counts = {at: sum(at in each.ends_involved for each in conditions) for at in product(range(n), (0, 1))}
    for k, state in enumerate(scope.states):
        orders = {term.order[axis] for term in dynamics[k].states if term.operand == k}
        if (
            too_few
            and max(orders, default=0) == 1
            and sum(bool({(k, 0), (k, 1)} & c.ends_involved) for c in conditions) < 2
        ):
            return (
                f"{state} has only a first derivative in {name}, and fewer than two conditions there. That is pure "
                f"transport, which is not covered. The nearest plant that is has the diffusion of {state} along {name} "
                "too, and a condition at each end"
            )
    edges = [
        f"{edge_text(scope.axes, axis, end)} for {scope.states[k]}"
        for (k, end), count in counts.items()
        if (count == 0 if too_few else count > 1)
    ]
    if scope.axes[axis].is_solid:
        found = f"the outer surface needs {n} condition{'s' if n > 1 else ''}, but has {len(conditions) - n}"
    else:
        found = f"the edges of constant {name} need {2 * n} conditions, but have {len(conditions)}"
    if not edges:
        return f"{found} (periodic edges need one for the values and one for the derivatives)" if too_few else found
    may_be_radius = axis == 0 and name == "r" and not counts[0, 0]
    advice = geometry_advice(scope) if may_be_radius else ""
    return f"{found}: there is {'none' if too_few else 'more than one'} on the edge {', or '.join(edges[:4])}{advice}"
