"""The weak form of the equations: `⟨φ, m u_t⟩` as a sum of integrals, in exact arithmetic.

φ is a test function with one component for each field, and m is the capacity.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from pie_cli.algebra.axis import Axis
from pie_cli.algebra.polynomial import VARIABLES, Poly
from pie_cli.errors import NotApplicable
from pie_cli.model.conditions import Ends, ends_of, flux_advice, slope_on
from pie_cli.model.pde import PDE
from pie_cli.model.scalars import substituted
from pie_cli.model.signals import Order, Signal, Term, replaced
from pie_cli.model.weights import Shape, Weight, fixed, is_poly, slope_of, times


@dataclass(frozen=True)
class Pairing:
    """One integral of the weak form: a term times a derivative of the test function φ.

    It runs over the domain, or along the term's edge. `equation` is the component of φ, and `test` its derivative.
    """

    equation: int
    test: Order
    term: Term


@dataclass(frozen=True)
class Form:
    """The integrals whose sum is `⟨φ, m u_t⟩`, split into those of the states and those of the disturbances."""

    states: tuple[Pairing, ...]
    disturbances: tuple[Pairing, ...]


def pointwise_form(pde: PDE) -> Form:
    """The equations times φ, with no integration by parts. The plant must have no radius and no driven edge."""
    check_order(pde)
    return Form(*(tuple(_inside(pde, part)) for part in ("states", "disturbances")))


def weak_form(pde: PDE) -> Form:
    """The equations with first derivatives only (method.md, Lemma 2).

    They hold for every φ that meets the Dirichlet and the periodic conditions.
    """
    check_order(pde)
    ends, zero = ends_of(pde), pde.across(0, 0)
    states = [pairing for pairing in _inside(pde, "states") if sum(pairing.term.order) < 2]
    disturbances = list(_inside(pde, "disturbances"))
    for pairing in _inside(pde, "states"):
        # The term is g times a derivative of state s, in equation r.
        r, s = pairing.equation, pairing.term.operand
        order, g = pairing.term.order, pairing.term.weight
        if sum(order) < 2:
            continue
        # ∫ φ g f′ = −∫ φ′ g f − ∫ φ g′ f + [φ g f]
        k = _axis_for_parts(pde, ends, r, s, order, g)
        minus_g = times(g, Fraction(-1))
        f = Term(s, minus_g, replaced(order, k, order[k] - 1), (None,) * len(order))
        slopes = [divergence(minus_g, k, pde.axes[k])] if order[k] == 1 and pde.axes[k].power else slope_of(minus_g, k)
        states += [Pairing(r, pde.across(k, 1), f), *(Pairing(r, zero, replace(f, weight=each)) for each in slopes)]
        for end, beta in enumerate(ends[s][k].robin):
            if order[k] == 2 and beta is not None and not ends[r][k].is_dirichlet(end):
                flux = through_edge(pde, k, end, g, slope_on(pde, s, k, end, beta))
                states += [Pairing(r, zero, term) for term in flux.states]
                disturbances += [Pairing(r, zero, term) for term in flux.disturbances]
    return Form(*(tuple(each for each in pairings if each.term.weight) for pairings in (states, disturbances)))


def through_edge(pde: PDE, axis: int, end: int, diffusivity: Weight, slope: Signal) -> Signal:
    """The flux into the domain through an edge on which `u′` equals `slope`.

    The outward normal points down the axis at its low end, and up it at its high end.
    """
    at = pde.domain[axis][end]
    factor = times(fixed(diffusivity, axis, at), (2 * end - 1) * pde.axes[axis].density(at))
    return slope.mapped(lambda term: replace(term, weight=times(term.weight, factor)))


def divergence(g: Poly, k: int, axis: Axis) -> Poly:
    """The divergence `(g r^p)′ / r^p` along axis k, whose measure has the power p.

    Along a radius, `has_divergence` must hold.
    """
    return g.diff(VARIABLES[k]) + (axis.power * g.exquo(VARIABLES[k]) if axis.power else 0)


def has_divergence(g: Weight, k: int, axis: Axis) -> bool:
    """Whether `divergence` needs no 1/r: the axis is straight, or g is a polynomial with the factor r."""
    return not axis.power or (is_poly(g) and all(powers[k] for powers in g))


def check_order(pde: PDE) -> None:
    """Raise `NotApplicable` if an equation has a derivative of total order above two."""
    for term in (term for row in pde.dynamics for term in row.states):
        if sum(order := term.order) > 2:
            name = pde.derivative_name(term.operand, order)
            raise NotApplicable(
                f"{name} is a derivative of order {sum(order)}, and the moment method takes two at most"
            )


def _inside(pde: PDE, part: str) -> Iterator[Pairing]:
    """The equations' terms in one kind of operand, each paired with φ itself over the domain."""
    for row, equation in enumerate(pde.dynamics):
        yield from (Pairing(row, pde.across(0, 0), term) for term in getattr(equation, part))


def _axis_for_parts(pde: PDE, ends: list[tuple[Ends, ...]], r: int, s: int, order: Order, g: Weight) -> int:
    """An axis along which integration by parts leaves only edge terms that vanish or that a condition gives.

    The term is g times the derivative `order` of state s, in equation r. Raises `NotApplicable` if there is none.
    """
    for k, axis in enumerate(pde.axes):
        if not order[k] or (order[k] == 1 and not has_divergence(g, k, axis)):
            continue
        test, trial = ends[r][k], ends[s][k]
        weights = [times(fixed(g, k, at), axis.density(at)) for at in axis.interval]
        # A Robin condition gives the normal derivative; a tangential one is zero where the value is.
        is_zero = [trial.is_dirichlet(end) and not trial.driven[end] for end in (0, 1)]
        known = [beta is not None for beta in trial.robin] if order[k] == 2 else is_zero
        if test.periodic and trial.periodic:
            # On a `Seam`, the terms at the two ends add up to the jump in this equation's flux, which is zero.
            # Otherwise the derivative that is left is the same at both ends, so the weight must be too.
            leaves_jumping_slope = order[k] == 2 and trial.slope_jumps
            if test.slope_jumps if leaves_jumping_slope else _is_seamless(*weights):
                return k
        elif all(test.is_dirichlet(end) or not weights[end] or known[end] for end in (0, 1)):
            return k
    first, second = pde.states[r], pde.states[s]
    advice = ""
    if order == (1, 1):
        cause = f"{pde.derivative_name(s, order)} meets a corner where neither edge is Dirichlet"
    elif r == s:
        cause = f"the diffusivity of {second} jumps across a periodic seam while its slope does not"
        advice = f" ({flux_advice(pde, s, order.index(2))})"
    else:
        cause = f"{second} diffuses into {first}, but their boundary conditions differ"
    raise NotApplicable(f"{cause}, so integration by parts leaves a derivative on an edge{advice}")


def _is_seamless(low: Weight, high: Weight) -> bool:
    """Whether a weight has the same value at both ends of a periodic axis.

    Shapes are compared as a spec reads them: with each function of numbers rounded, so that cos(2π) is 1.
    """
    if isinstance(low, Shape) and isinstance(high, Shape):
        return (substituted(low.scalar, {}), low.factor) == (substituted(high.scalar, {}), high.factor)
    return bool(low == high)
