"""Rewrites a plant on straight axes, since PI operators know only plain derivatives and integrals."""

from dataclasses import replace
from fractions import Fraction

from pie_cli.algebra.axis import Axis
from pie_cli.algebra.polynomial import RING, Poly, X, constant
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Equation, S, Term, replaced
from pie_cli.model.weights import times


def straightened(pde: PDE) -> PDE:
    """The same equations and signals, with the geometry written out in their weights."""
    radius = pde.axes[0]
    axes = tuple(Axis(axis.name, axis.interval) for axis in pde.axes)
    if not radius.power:
        return replace(pde, axes=axes)
    return replace(
        pde,
        axes=axes,
        dynamics=tuple(_multiplied_through(equation, radius.power) for equation in pde.dynamics),
        lumped=tuple(_with_density(equation, radius) for equation in pde.lumped),
        outputs=tuple(_with_density(output, radius) for output in pde.outputs),
        sensors=tuple(_with_density(sensor, radius) for sensor in pde.sensors),
    )


def _multiplied_through(equation: Equation, power: int) -> Equation:
    """The equation with each `u_rr + p u_r/r` written out, and multiplied by r if that is needed to clear a 1/r."""
    over_r: dict[tuple, Poly] = {}
    for term in equation.states:
        if term.order[0] == 2:
            slope = term.operand, replaced(term.order, 0, 1), term.places
            over_r[slope] = over_r.get(slope, RING.zero) + times(term.weight, Fraction(power))
    factor = X if any(weight % X for weight in over_r.values()) else RING.one
    scaled = equation.mapped(lambda term: replace(term, weight=times(term.weight, factor)))
    slopes = (Term(state, factor * weight // X, order, places) for (state, order, places), weight in over_r.items())
    return replace(scaled, states=(*scaled.states, *slopes), capacity=factor * equation.capacity)


def _with_density(signal: S, radius: Axis) -> S:
    """The signal with the density 2πr or 4πr² put into the weight of each integral along the radius."""
    density = constant(radius.density(Fraction(1))) * X**radius.power
    return signal.mapped(
        lambda term: replace(term, weight=times(term.weight, density)) if isinstance(term.places[0], tuple) else term
    )
