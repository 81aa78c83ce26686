"""The PIE `T v_t = A v + B w + Bu p,  z = C v + D w + Du p,  q = Cq v + Dq w + Dqu p` of a PDE with known inputs p."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.operator import PIOperator, identity, multiplier, stack, without
from pie_cli.algebra.spaces import L2_XY, REAL, Space
from pie_cli.convert.edges import DrivenEdge, driven_edges
from pie_cli.convert.embedding import derivative_of, space_of
from pie_cli.convert.state_map import state_map
from pie_cli.convert.straight import straightened
from pie_cli.errors import NotApplicable
from pie_cli.model.pde import PDE
from pie_cli.model.signals import S, Signal, Term, is_polynomial
from pie_cli.model.weights import Tiled
from pie_cli.proof.shapes import fitted


@dataclass(frozen=True)
class SignalOperator:
    """A PI operator whose kernels need not all be polynomials."""

    #: The part with polynomial kernels, exactly.
    polynomial: PIOperator
    #: The other terms, each with its row: shapes, patches and inner points. In C and Cq they act on `u = U v`. Their
    #: integrals are plain ones, since a geometry's powers of r are in the weights.
    shaped: tuple[tuple[int, Term], ...]


@dataclass(frozen=True)
class PIE:
    """The operators of a partial integral equation, whose fundamental state v needs no boundary conditions."""

    #: This is U, with each row times its equation's capacity and the power of r that the equation was multiplied by.
    T: PIOperator
    A: PIOperator
    B: SignalOperator
    C: SignalOperator
    D: SignalOperator
    Cq: SignalOperator
    Dq: SignalOperator
    #: The state map `u = U v`.
    U: PIOperator
    Bu: SignalOperator
    Du: SignalOperator
    Dqu: SignalOperator
    #: The names of the columns of Bu, Du and Dqu.
    inputs: tuple[str, ...]
    #: The plant's own axes. In the kernels the first is x, and the second y.
    axes: Axes
    #: The conditions on driven edges. The operators are those of the plant with zero on the right side of each.
    edges: tuple[DrivenEdge, ...]
    #: The names of the lumped states, which are the last components of v and of u.
    lumped: tuple[str, ...] = ()
    #: The terms between lumped states and fields that A leaves out, in the form of `SignalOperator.shaped`.
    shaped: tuple[tuple[int, Term], ...] = ()


def why_no_pie(pde: PDE) -> str:
    """The reason why the plant has no PIE, or an empty string if it has one.

    Only the coefficients matter: a source or a reading may have any weight.
    """
    rows = (*pde.dynamics, *(edge.value for edge in pde.boundary.driven))
    weights = (*(row.capacity for row in pde.dynamics), *(term.weight for row in rows for term in row.states))
    if any(isinstance(weight, Tiled) for weight in weights):
        return "a coefficient jumps between regions, and the kernels of a PIE are polynomials"
    if not pde.boundary.has_all_rows:
        return "the ratio of the conductivities varies along a seam, and the boundary conditions of a PIE are constant"
    return ""


def convert(pde: PDE, U: PIOperator | None = None) -> PIE:
    """The plant's PIE, which results from substituting `u = U v`.

    Pass the state map U if it is known from a PDE with the same states and boundary conditions.
    """
    if cause := why_no_pie(pde):
        raise NotApplicable(f"it needs a PIE, but {cause}")
    if U is None:
        U = _with_numbers(state_map(pde.boundary, pde.domain), len(pde.lumped))
    plant = _as_one_state(straightened(fitted(pde)))
    w, known = (identity(U.domain, tuple(map(space_of, pde.extents(part)))) for part in ("disturbances", "inputs"))
    capacity = multiplier(U.domain, U.range, U.range, {(k, k): row.capacity for k, row in enumerate(plant.dynamics)})
    A, C, Cq = _operators(plant, "states", U)
    B, D, Dq = _operators(plant, "disturbances", w)
    Bu, Du, Dqu = _operators(plant, "inputs", known)
    about = pde.inputs, pde.axes, driven_edges(pde), tuple(row.name for row in pde.lumped)
    return PIE(capacity @ U, A.polynomial, B, C, D, Cq, Dq, U, Bu, Du, Dqu, *about, A.shaped)


def _with_numbers(U: PIOperator, count: int) -> PIOperator:
    """The state map extended by the identity on `count` lumped states, each of which is its own fundamental state."""
    numbers, n = identity(U.domain, (REAL,) * count), len(U.range)
    entries = {(n + row, n + column): kernel for (row, column), kernel in numbers.entries.items()}
    return PIOperator(U.domain, U.range + numbers.range, U.source + numbers.source, {**U.entries, **entries})


def _as_one_state(pde: PDE) -> PDE:
    """The plant with its lumped states treated as further states, numbered after the fields."""

    def joined(signals: Sequence[S]) -> tuple[S, ...]:
        return tuple(
            replace(
                each, states=each.states + tuple(replace(t, operand=len(pde.states) + t.operand) for t in each.lumped)
            )
            for each in signals
        )

    return replace(
        pde, dynamics=joined(pde.dynamics + pde.lumped), outputs=joined(pde.outputs), sensors=joined(pde.sensors)
    )


def _operators(plant: PDE, part: str, operands: PIOperator) -> tuple[SignalOperator, ...]:
    """The operators from one kind of operand (`part`) to the dynamics, to the outputs and to the sensors."""
    domain, derivative = operands.domain, cache(partial(derivative_of, operands))

    def to(signals: Sequence[Signal]) -> SignalOperator:
        rows, shaped = [PIOperator(domain, (), operands.source, {})], []
        for row, signal in enumerate(signals):
            total = PIOperator(domain, (space_of(signal.space),), operands.source, {})
            for term in getattr(signal, part):
                if is_polynomial(term, plant.axes):
                    total += _read(term, derivative(term.order).row(term.operand), total.range[0])
                else:
                    shaped.append((row, term))
            rows.append(total)
        return SignalOperator(stack(rows), tuple(shaped))

    return to(plant.dynamics), to(plant.outputs), to(plant.sensors)


def _read(term: Term, operand: PIOperator, space: Space) -> PIOperator:
    """A term's operator: the differentiated `operand` times the weight, then traced or integrated along each axis."""
    domain = operand.domain
    result = multiplier(domain, (L2_XY,), operand.range, [[term.weight]]) @ operand
    for axis, place in enumerate(term.places):
        if isinstance(place, tuple):
            extension = multiplier(domain, result.range, (without(result.range[0], axis),), [[1]])
            result = extension.adjoint() @ result
        elif place is not None:
            result = result.trace(axis, domain[axis].index(place))
    # Along an axis that only one of the two spaces has, the result is constant, and has the same kernels in both.
    return PIOperator(domain, (space,), result.source, result.entries)
