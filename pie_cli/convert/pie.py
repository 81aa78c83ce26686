"""The PIE `T v_t = A v + B w,  z = C v + D w,  q = Cq v + Dq w` of a PDE."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

from pie_cli.algebra.operator import PIOperator, identity, multiplier, stack, without
from pie_cli.algebra.spaces import L2_XY, Space
from pie_cli.convert.state_map import state_map
from pie_cli.model.pde import PDE, Signal, Term, is_polynomial


@dataclass(frozen=True)
class SignalOperator:
    """A PI operator whose kernels need not all be polynomials."""

    #: The part with polynomial kernels, exactly.
    polynomial: PIOperator
    #: The other terms, each with its row: shapes, patches and inner points. In C and Cq they act on `u = T v`.
    shaped: tuple[tuple[int, Term], ...]


@dataclass(frozen=True)
class PIE:
    T: PIOperator
    A: PIOperator
    B: SignalOperator
    C: SignalOperator
    D: SignalOperator
    Cq: SignalOperator
    Dq: SignalOperator


def convert(pde: PDE, T: PIOperator | None = None) -> PIE:
    """Substitute `u = T v`. Pass `T` when it is known from a PDE with the same domain and conditions."""
    if T is None:
        T = state_map(pde.boundary, pde.domain)
    w = identity(pde.domain, tuple(disturbance.space for disturbance in pde.disturbances))
    derivative_of_u = cache(T.derivative)

    def of_states(signals: Sequence[Signal]) -> SignalOperator:
        return _operator(signals, lambda signal: signal.states, T, lambda order: derivative_of_u(*order))

    def of_disturbances(signals: Sequence[Signal]) -> SignalOperator:
        return _operator(signals, lambda signal: signal.disturbances, w, lambda _: w)

    return PIE(
        T=T,
        A=of_states(pde.dynamics).polynomial,
        B=of_disturbances(pde.dynamics),
        C=of_states(pde.outputs),
        D=of_disturbances(pde.outputs),
        Cq=of_states(pde.sensors),
        Dq=of_disturbances(pde.sensors),
    )


def _operator(
    signals: Sequence[Signal],
    terms_of: Callable[[Signal], Sequence[Term]],
    operands: PIOperator,
    derivative: Callable[[tuple[int, int]], PIOperator],
) -> SignalOperator:
    domain = operands.domain
    rows, shaped = [PIOperator(domain, (), operands.source, {})], []
    for row, signal in enumerate(signals):
        total = PIOperator(domain, (signal.space,), operands.source, {})
        for term in terms_of(signal):
            if is_polynomial(term, domain):
                total += _read(term, derivative(term.order).row(term.operand), signal.space)
            else:
                shaped.append((row, term))
        rows.append(total)
    return SignalOperator(stack(rows), tuple(shaped))


def _read(term: Term, operand: PIOperator, space: Space) -> PIOperator:
    """Multiply by the weight, then take the trace or the integral along each axis."""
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
