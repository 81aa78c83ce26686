"""Recognises a seam: two joined ends of an axis, across which the fields and their fluxes are continuous.

The flux of an equation is the sum of its second derivatives' coefficients, each times its field's slope. Where the
material differs at the two ends, a continuous flux means a slope that jumps, as it does at a cut. A seam is recorded
only if the written conditions are shown, in exact arithmetic, to make every flux continuous (method.md, Lemma 2).
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeAlias

from pie_cli.algebra.panels import Box
from pie_cli.errors import NotApplicable, SpecError
from pie_cli.model.boundary import Seam
from pie_cli.model.conditions import ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.scalars import Budget, Scalar, add, multiply, substituted
from pie_cli.model.signals import Equation, is_polynomial, replaced
from pie_cli.model.weak_form import check_order, weak_form
from pie_cli.model.weights import Shape, part_on
from pie_cli.proof.storage.gradient import check_smooth
from pie_cli.spec.cancelling import cancelled
from pie_cli.spec.edges import constant_shares, read_traces
from pie_cli.spec.fluxes import conserved, continuous_factors, divided_by
from pie_cli.spec.forms import MINUS_ONE, Linear, Operand
from pie_cli.spec.names import Names
from pie_cli.spec.signals import SignalReader, Written
from pie_cli.spec.tiles import boxes_of, on_tiles

#: A sum of values, or of slopes, at the ends of one axis. The key of each weight is a field's name and an end, 0 or 1.
EndSum: TypeAlias = dict[tuple[str, int], Scalar]


@dataclass(frozen=True)
class _Link:
    """A condition with no right side that links the two ends of an axis, by values alone or by slopes alone."""

    written: Written
    axis: int
    is_on_slopes: bool
    weights: EndSum
    #: Whether the ratios of the weights are the same all along the edges.
    is_constant: bool

    @property
    def fields(self) -> set[str]:
        return {field for field, _ in self.weights}


@dataclass(frozen=True)
class _Joined:
    """The fields that have equal values at the two ends of an axis, and as many conditions on their slopes there."""

    axis: int
    fields: tuple[str, ...]
    slope_conditions: tuple[_Link, ...]

    @property
    def is_constant(self) -> bool:
        return all(condition.is_constant for condition in self.slope_conditions)


@dataclass(frozen=True)
class Seams:
    """The seams of a plant, with the conditions and the equations that go with them."""

    found: tuple[Seam, ...]
    #: The conditions to make the `Boundary` from. No row can state a slope's condition that varies along its seam, so
    #: equal slopes hold its place.
    conditions: Sequence[Written]
    #: The fields' equations, each scaled so that its flux is the one that the conditions keep continuous.
    dynamics: tuple[Equation, ...]

    def joined_in(self, pde: PDE) -> PDE:
        """The plant with these seams. `pde` must have been made from `conditions` and the equations as written."""
        if not self.found:
            return pde
        joined = replace(pde, dynamics=self.dynamics, boundary=replace(pde.boundary, seams=self.found))
        if not all(seam.has_rows for seam in self.found):
            return joined
        # The rows state the conditions in full, so the plant is right with or without its seams. A stored certificate
        # is for the plant without them, wherever there can be one.
        needs_gram_form = self.dynamics != pde.dynamics and _suits_gram_method(pde)
        if _suits_moment_method(pde) or needs_gram_form or not _is_second_order_with_ends(joined):
            return pde
        return joined


def read_seams(
    conditions: Sequence[Written], equations: Sequence[Written], dynamics: tuple[Equation, ...], reader: SignalReader
) -> Seams:
    """The seams that the conditions make. There are none unless every joined field's flux is shown to be continuous.

    `equations` are the fields' equations as written, and `dynamics` is what `reader` has made of them.
    """
    no_seams = Seams((), conditions, dynamics)
    names = replace(reader.scope, budget=Budget())  # This work does not count towards the spec's own limit.
    try:
        links = [link for written in conditions if (link := _link(written, names, reader))]
        joins = [joined for axis in range(len(names.axes)) if (joined := _joined(axis, links, names))]
        scaled = []
        for written, equation in zip(equations, dynamics, strict=True):
            own = _with_continuous_flux(written, [joined for joined in joins if written.name in joined.fields], names)
            if own is None:
                return no_seams
            scaled.append(equation if own is written else reader.equation(own))
    except SpecError:
        return no_seams  # If a condition is at fault, `read_boundary` will report it.

    found = []
    for joined in joins:
        found.append(Seam(joined.axis, tuple(map(names.states.index, joined.fields)), has_rows=joined.is_constant))
        if not joined.is_constant:
            conditions = _with_equal_slopes(conditions, joined, names)
    return Seams(tuple(found), conditions, tuple(scaled))


def _link(written: Written, names: Names, reader: SignalReader) -> _Link | None:
    """The condition as a `_Link`, or None if it is of another kind."""
    terms = written.value.terms(len(names.axes))
    if len({operand.places for operand in terms if operand.name in names.states}) != 2:
        return None
    traces = read_traces(written.value, written.node, names)
    orders = {operand.order[traces.axis] for operand in traces.weights}
    if traces.others or len(orders) > 1:
        return None
    ends = names.axes[traces.axis].interval
    weights = {(o.name, ends.index(o.places[traces.axis])): weight for o, weight in traces.weights.items()}
    first = next(iter(weights.values()))
    if {end for _, end in weights} != {0, 1} or not reader.weights.is_never_zero(first):
        return None
    is_constant = None not in constant_shares(traces, names).values()
    return _Link(written, traces.axis, orders == {1}, weights, is_constant)


def _joined(axis: int, links: Sequence[_Link], names: Names) -> _Joined | None:
    """The fields that are joined along an axis, or None if there are none or they lack conditions on their slopes."""
    on_values = [link for link in links if link.axis == axis and not link.is_on_slopes]
    fields = []
    for field in names.states:
        difference: EndSum = {(field, 0): Fraction(1), (field, 1): MINUS_ONE}
        if any(_implies(link, difference, names) for link in on_values):
            fields.append(field)
    on_slopes = [link for link in links if link.axis == axis and link.is_on_slopes and link.fields <= set(fields)]
    if not fields or len(on_slopes) != len(fields):
        return None
    return _Joined(axis, tuple(fields), tuple(on_slopes))


def _with_continuous_flux(equation: Written, joins: Sequence[_Joined], names: Names) -> Written | None:
    """The equation in a form whose flux the conditions keep continuous across all `joins`, or None if none is found.

    That is the equation itself, or the equation divided by the continuous factors outside its second derivatives. So
    `T_t = div(k*grad(T))/c` becomes `c*T_t = div(k*grad(T))`, which has the same solutions.
    """
    if not joins:
        return equation
    capacity, value = conserved(equation.name, equation.capacity, equation.value, names)
    if all(_keeps_flux(joined, equation.name, value, names) for joined in joins):
        return equation
    factors = continuous_factors(value, [joined.axis for joined in joins], names)
    capacity, value = divided_by(factors, capacity, value)
    if all(_keeps_flux(joined, equation.name, value, names) for joined in joins):
        return replace(equation, capacity=capacity, value=value)
    return None


def _keeps_flux(joined: _Joined, field: str, right_side: Linear, names: Names) -> bool:
    """Whether the conditions on slopes make the flux of a field's equation equal at the two ends.

    Either one condition says so of the whole flux, or each field's part of it has a condition of its own.
    """
    jumps: dict[str, EndSum] = {}
    for other in joined.fields:
        plain = Operand.plain(other, len(names.axes))
        if weight := right_side.weights.get(plain._replace(order=replaced(plain.order, joined.axis, 2))):
            jumps[other] = {(other, 0): weight, (other, 1): multiply(MINUS_ONE, weight)}
    if field not in jumps:
        return False

    def is_zero(jump: EndSum) -> bool:
        return any(_implies(condition, jump, names) for condition in joined.slope_conditions)

    whole = {key: weight for jump in jumps.values() for key, weight in jump.items()}
    return is_zero(whole) or all(map(is_zero, jumps.values()))


def _implies(condition: _Link, total: EndSum, names: Names) -> bool:
    """Whether a sum is shown to be a multiple of the condition's, other than zero, all along the edges.

    The condition's first weight never vanishes, so it is enough that each 2 × 2 determinant with that weight is zero.
    """
    if total.keys() != condition.weights.keys():
        return False
    axis = condition.axis
    joints = replaced(tuple(own.joints for own in names.axes), axis, names.axes[axis].interval)
    for strip in boxes_of(joints):
        given = [_at_end(condition.weights[key], axis, key[1], strip, names) for key in condition.weights]
        wanted = [_at_end(total[key], axis, key[1], strip, names) for key in condition.weights]
        if wanted[0] == 0:
            return False
        for own, other in zip(given[1:], wanted[1:], strict=True):
            determinant = add(multiply(given[0], other), multiply(MINUS_ONE, wanted[0], own))
            if cancelled(determinant, names.budget) != 0:
                return False
    return True


def _at_end(weight: Scalar, axis: int, end: int, strip: Box, names: Names) -> Scalar:
    """A coefficient at one end of an axis, on a strip of tiles that runs all along that axis."""
    at = names.axes[axis].interval[end]
    part = part_on(on_tiles(weight, names), replaced(strip, axis, at))
    assert isinstance(part, Shape)
    return substituted(part.scalar, {"xy"[axis]: at})


def _with_equal_slopes(conditions: Sequence[Written], joined: _Joined, names: Names) -> list[Written]:
    """The conditions, with equal slopes of each joined field in place of those on the fluxes."""
    result = list(conditions)
    for field, condition in zip(joined.fields, joined.slope_conditions, strict=True):
        plain = Operand.plain(field, len(names.axes))
        slope = plain._replace(order=replaced(plain.order, joined.axis, 1))
        low, high = (
            slope._replace(places=replaced(plain.places, joined.axis, at)) for at in names.axes[joined.axis].interval
        )
        equal_slopes = Linear({low: Fraction(1), high: MINUS_ONE})
        result[result.index(condition.written)] = replace(condition.written, value=equal_slopes)
    return result


def _is_second_order_with_ends(pde: PDE) -> bool:
    """Whether the plant is of second order, and each field has its own conditions along each axis."""
    with suppress(NotApplicable):
        check_order(pde)
        ends_of(pde)
        return True
    return False


def _suits_moment_method(pde: PDE) -> bool:
    """Whether the plant has a weak form, or is smooth enough for the gradient storage, which needs none."""
    if not _is_second_order_with_ends(pde):
        return False
    for check in (weak_form, check_smooth):
        with suppress(NotApplicable):
            check(pde.unforced())
            return True
    return False


def _suits_gram_method(pde: PDE) -> bool:
    """Whether the plant is of the paper's class, with polynomial sources and outputs."""
    terms = [term for signal in (*pde.dynamics, *pde.outputs) for term in signal.disturbances]
    terms += [term for output in pde.outputs for term in output.states]
    return not any(pde.departures()) and all(is_polynomial(term, pde.axes) for term in terms)
