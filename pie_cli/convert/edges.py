"""The terms on driven edges, which the PIE of the homogeneous part leaves out."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from pie_cli.algebra.polynomial import matrix, rows_of
from pie_cli.model.boundary import Edge
from pie_cli.model.pde import PDE
from pie_cli.model.weights import Weight


@dataclass(frozen=True)
class DrivenEdge:
    """The condition `slope · u′ + value · u = Σ weight · operand` on the edge where `axis = position`.

    The derivative is along that axis.
    """

    state: str
    axis: str
    position: Fraction
    slope: Fraction
    value: Fraction
    #: For each kind of operand that the plant may have, the terms as an operand's name and a weight.
    right: Mapping[str, tuple[tuple[str, Weight], ...]]


def driven_edges(pde: PDE) -> tuple[DrivenEdge, ...]:
    """The boundary conditions whose right side is not zero, with names in place of indices."""
    names = {"states": pde.states, "disturbances": tuple(w.name for w in pde.disturbances), "inputs": pde.inputs}
    if pde.lumped:
        names["lumped"] = tuple(row.name for row in pde.lumped)
    edges = []
    for edge in pde.boundary.driven:
        right = {}
        for part, operands in names.items():
            right[part] = tuple((operands[term.operand], term.weight) for term in getattr(edge.value, part))
        state = pde.states[edge.state]
        axis = pde.axes[edge.axis].name
        position = pde.domain[edge.axis][edge.end]
        edges.append(DrivenEdge(state, axis, position, *_left_side(pde, edge), right))
    return tuple(edges)


def _left_side(pde: PDE, edge: Edge) -> tuple[Fraction, Fraction]:
    """The coefficients of `u′` and of u in an edge's condition.

    With this edge's own slope and value as the last columns, its condition is the last row of the echelon form.
    """
    assert pde.boundary.edges is not None
    n = len(pde.states)
    own = [(2 + edge.end) * n + edge.state, edge.end * n + edge.state]
    columns = [*(column for column in range(4 * n) if column not in own), *own]
    reduced, _ = matrix(([row[column] for column in columns] for row in pde.boundary.edges[edge.axis]), 4 * n).rref()
    *others, slope, value = rows_of(reduced)[-1]
    assert not any(others)
    return slope, value
