"""The `boundary` key: equations on traces, turned into E."""

from fractions import Fraction
from itertools import pairwise, product

from pie_cli.algebra.polynomial import matrix
from pie_cli.errors import SpecError, quoted
from pie_cli.model.boundary import Boundary, from_edges
from pie_cli.spec.document import Node
from pie_cli.spec.linear import Linear, Scope, scaled, total
from pie_cli.spec.syntax import parse

Row = tuple[Fraction, ...]


def read_boundary(section: Node, scope: Scope) -> Boundary:
    n = len(scope.states)
    rows: tuple[list[Row], list[Row]] = ([], [])
    nodes: tuple[list[Node], list[Node]] = ([], [])
    for node in section.items():
        with node.blamed():
            tree = parse(node.text(), equation=True)
            if len(tree.parts) < 2:
                raise SpecError(f"{quoted(tree.text)} is not an equation; write {quoted(tree.text + ' = 0')}")
            for left, right in pairwise(map(scope.linear, tree.parts)):
                axis, row = _row(total([left, scaled(right, Fraction(-1), tree)]), tree.text, scope)
                if matrix([*rows[axis], row], 4 * n).rank() == len(rows[axis]):
                    same = (k for k, earlier in enumerate(rows[axis]) if matrix([earlier, row], 4 * n).rank() == 1)
                    twin = next((f"the one on line {nodes[axis][k].line}" for k in same), "the ones before it")
                    raise SpecError(f"the condition {quoted(tree.text)} repeats {twin}")
                rows[axis].append(row)
                nodes[axis].append(node)
    if faults := [_miscount(rows[axis], axis, scope) for axis in (0, 1) if len(rows[axis]) != 2 * n]:
        raise section.error("; ".join(faults))
    with section.blamed():
        return from_edges(tuple(rows[0]), tuple(rows[1]), n)


def _row(value: Linear, text: str, scope: Scope) -> tuple[int, Row]:
    """The axis across which the condition holds, and its weights on that axis's traces."""
    n, axes, text = len(scope.states), set(), quoted(text)
    row = [Fraction(0)] * 4 * n
    if value.free != 0:
        raise SpecError(
            f"{text} is not homogeneous. A known boundary value does not change the estimation error, so write `= 0`"
        )
    for operand, weight in value.weights.items():
        if operand.name not in scope.states:
            raise SpecError(f"{text} holds the disturbance `{operand.name}`; a condition may hold only states")
        fixed = [k for k in (0, 1) if operand.places[k] is not None]
        if len(fixed) != 1 or isinstance(operand.places[fixed[0]], tuple) or operand.order[1 - fixed[0]]:
            raise SpecError(
                f"{text} must relate values and normal derivatives along whole edges, such as u(0, y) and u_x(0, y). "
                "Conditions at corners or on second derivatives go in `matrices.E`"
            )
        (axis,) = fixed
        if operand.places[axis] not in scope.domain[axis]:
            raise SpecError(
                f"{text} is not on an edge: the edges are {_edge(scope, axis, 0)} and {_edge(scope, axis, 1)}"
            )
        if not isinstance(weight, Fraction):
            raise SpecError(f"{text} has a coefficient that varies along the edge; the class needs a constant")
        trace = 2 * operand.order[axis] + scope.domain[axis].index(operand.places[axis])
        row[trace * n + scope.states.index(operand.name)] = weight
        axes |= {axis} if weight else set()
    if len(axes) != 1:
        raise SpecError(
            f"{text} relates an edge of constant x to one of constant y" if axes else f"{text} says nothing"
        )
    return axes.pop(), tuple(row)


def _miscount(rows: list[Row], axis: int, scope: Scope) -> str:
    n, too_few = len(scope.states), len(rows) < 2 * len(scope.states)
    counts = {
        f"{_edge(scope, axis, end)} for {state}": sum(bool(row[end * n + k] or row[(2 + end) * n + k]) for row in rows)
        for (k, state), end in product(enumerate(scope.states), (0, 1))
    }
    edges = [edge for edge, count in counts.items() if (count == 0 if too_few else count > 1)]
    found = f"the edges of constant {'xy'[axis]} need {2 * n} conditions, but have {len(rows)}"
    if not edges:
        return found + " (periodic edges need one for the values and one for the derivatives)" * too_few
    return f"{found}: there is {'none' if too_few else 'more than one'} on the edge {', or '.join(edges[:4])}"


def _edge(scope: Scope, axis: int, end: int) -> str:
    return f"{'xy'[axis]} = {float(scope.domain[axis][end]):.15g}"
