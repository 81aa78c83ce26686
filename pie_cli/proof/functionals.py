"""Linear functionals of u, as rows on the coordinates y plus a remainder that the tails bound."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import product

import numpy as np

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array, resized, series_of
from pie_cli.algebra.quadrature import Rule
from pie_cli.algebra.series import (
    Degree,
    Degrees,
    Extent,
    along,
    degrees_of,
    derivative,
    domain_of,
    highest,
    outer,
    per_axis,
    shape_of,
)
from pie_cli.errors import NotApplicable
from pie_cli.model.pde import PDE
from pie_cli.model.points import order_needed
from pie_cli.model.signals import Signal, Term, is_polynomial
from pie_cli.model.weak_form import Pairing
from pie_cli.model.weights import polynomial_degree
from pie_cli.proof.coordinates import Component, Coordinates
from pie_cli.proof.densities import Density, expand
from pie_cli.proof.point_values import Kernel, is_thin, kernels
from pie_cli.proof.readings import on_grid, term_integral
from pie_cli.proof.shapes import parts_of
from pie_cli.proof.tails import TailWeights


@dataclass(frozen=True)
class Reading:
    """A batch of functionals: a term times each of some tests, integrated along every axis that it has no place on."""

    term: Term
    #: `[row, i, j]`: a series along each axis that the term has no place on, and one plain factor along each other.
    tests: Array


@dataclass(frozen=True)
class Block:
    """A batch of `count` functionals. Each is a sum of readings of the states, and of readings of the disturbances."""

    #: What an error message calls these functionals.
    name: str
    count: int
    states: Sequence[Reading]
    disturbances: Sequence[Reading] = ()
    #: Whether the tests come from `bounded_tests`. Then the rows are zero on every coordinate that is not kept.
    is_bounded: bool = False


def signal_block(signal: Signal, tests: Array, axes: Axes) -> Block:
    """The moments of a sensor, an output or a lumped equation against `tests[row, i, j]`, a series on its own axes."""

    def reading(term: Term) -> Reading:
        changes: list[Array | None] = []
        for axis, varies, place, size in zip(axes, signal.space, term.places, tests.shape[1:], strict=True):
            if varies == (place is None):
                changes.append(None)
            elif varies:  # The term is constant along this axis, so it meets the test's integral.
                changes.append(np.pad(axis.one(), (0, size - axis.size(0)))[None])
            else:  # Nothing varies along this axis, so the integral must become a mean.
                changes.append(axis.one()[:, None] / float(axis.measure()))
        return Reading(term, along(tests, changes))

    return Block(signal.name, len(tests), [*map(reading, signal.states)], [*map(reading, signal.disturbances)])


def inner_products(pde: PDE, tests: Array) -> Block:
    """The functionals `⟨𝒦φ, u⟩`, from `tests[φ, state, i, j]`, which holds `𝒦φ/m`."""
    readings = [Reading(Term.plain(k, row.capacity, pde.axes), tests[:, k]) for k, row in enumerate(pde.dynamics)]
    return Block("the modes", len(tests), readings)


def paired(pairing: Pairing, tests: Array, axes: Axes) -> Reading:
    """A term of the weak form, as a functional for each test function in `tests[row, state, i, j]`."""
    return Reading(pairing.term, traced(derivative(tests[:, pairing.equation], axes, pairing.test), pairing.term, axes))


def traced(series: Array, term: Term, axes: Axes) -> Array:
    """The series on the term's edge or corner. If the term has none, they stay as they are."""
    by_axis = zip(axes, term.places, degrees_of(series, axes), strict=True)
    return along(series, [Rule.at(axis, at).values(n) if isinstance(at, Fraction) else None for axis, at, n in by_axis])


def applied(reading: Reading, axes: Axes, space: Extent, degree: Degree) -> Array:
    """The reading as rows on the coefficients, up to `degree`, of an operand that varies along the axes in `space`."""
    tested, test_degrees = tuple(at is None for at in reading.term.places), degrees_of(reading.tests, axes)
    tests = resized(reading.tests, *(size - 1 for size in shape_of(axes, test_degrees, tested)))
    integral = term_integral(reading.term, axes, tested, space, test_degrees, degree)
    return integral.T.applied(tests.reshape(len(tests), -1))


def evaluate(blocks: Sequence[Block], y: Coordinates, tails: TailWeights) -> tuple[Array, Array]:
    """Write the blocks' functionals of u as `ℓ(u) = Λy + Γ^½ e` (method.md, Lemma 14). Returns Λ and Γ.

    For each u that meets the conditions, this holds with some e that has `|e|² ≤ Σ ‖tail of ξ_k‖²_τ`. Raises
    `NotApplicable` for a functional that the energy does not bound.
    """
    total = sum(block.count for block in blocks)
    on_y, gram = np.zeros((total, y.size)), np.zeros((total, total))
    densities: dict[Component, list[Density]] = defaultdict(list)
    for block, at in with_rows(blocks):
        for reading in block.states:
            state, rows = reading.term.operand, _exact_rows(reading, y)
            is_bounded = order_needed(reading.term, y.axes) <= y.order
            if rows is not None and (is_bounded or block.is_bounded):
                on_y[at, y.slices[state]] += rows[:, y.kept[state]]
            elif is_bounded:
                for component, density in _densities(reading, at, y):
                    densities[component].append(density)
            else:
                raise cannot_bound(block.name, y)
    for component, parts in densities.items():
        at, series, remainders = expand(parts, y.axes, y.K, 1 / tails[component])
        on_y[at, y.slices[component[0]]] += series.reshape(len(at), -1) @ y.rows(component)
        gram[np.ix_(at, at)] += remainders
    return on_y, gram


def with_rows(blocks: Sequence[Block]) -> Iterator[tuple[Block, Array]]:
    """Each block that has rows, with the indices of its rows among those of all the blocks."""
    stops = np.cumsum([block.count for block in blocks])
    return (
        (block, np.arange(stop - block.count, stop)) for block, stop in zip(blocks, stops, strict=True) if block.count
    )


def _exact_rows(reading: Reading, y: Coordinates) -> Array | None:
    """The reading as rows on all products of the axes' coordinates, kept or not. None if these do not give it."""
    term, tests = reading.term, reading.tests
    if not is_polynomial(term, y.axes):
        return None
    weight, factors = series_of(term.weight, domain_of(y.axes)), []
    joints, test_degrees = y.joints_at(term.places), degrees_of(tests, y.axes)
    for k, axis in enumerate(y.axes):
        place, degree, test_degree = term.places[k], weight.shape[k] - 1, test_degrees[k]
        rows = y.by_axis[term.operand][k].rows(term.order[k], joints[k])
        if rows is None or degree + test_degree > y.K[k] or _passes_a_piece(reading, k, degree, y):
            return None
        if isinstance(place, Fraction):
            products = Rule.at(axis, place).legendre(degree).T[:, :, None]
        else:
            products = axis.products(degree, test_degree, y.K[k])
            products = products if place is None else axis.one(place)[None] @ products
        factors.append((products @ rows).transpose(0, 2, 1))  # [weight, coordinate, test]
    # Sum over the weight's polynomials: at once along the last axis, and one by one along the other.
    last = np.tensordot(weight, factors[-1], 1)
    parts = [
        along(tests, [*(factor[a] for factor, a in zip(factors, index, strict=False)), last[index]])
        for index in np.ndindex(weight.shape[:-1])
    ]
    return np.sum(parts, axis=0).reshape(len(tests), -1)


def _passes_a_piece(reading: Reading, k: int, weight_degree: int, y: Coordinates) -> bool:
    """Whether, along axis k, a test times a weight of this degree passes the own K of some piece."""
    axis = y.axes[k]
    room = axis.piece_degrees(y.K[k]) - weight_degree
    if reading.term.places[k] is not None:
        return bool((room < 0).any())
    test_degree = degrees_of(reading.tests, y.axes)[k]
    is_beyond = axis.degrees(test_degree) > np.tile(room, test_degree + 1)
    return bool(reading.tests.compress(is_beyond, 1 + k).any())


def _densities(reading: Reading, rows: Array, y: Coordinates) -> Iterator[tuple[Component, Density]]:
    """The reading as a sum of integrals `⟨density, ξ_k⟩` over the domain, each with its entry of ξ."""
    term = reading.term
    panels, polynomial = parts_of(term.weight, y.axes)

    # A point takes one more derivative along its axis. So may a thin interval, while the energy bounds that.
    by_parts = [isinstance(place, Fraction) for place in term.places]
    for k, axis in enumerate(y.axes):
        is_constant = panels is None and not any(powers[k] for powers in polynomial)
        if is_constant and is_thin(term.places[k], axis) and sum(term.order) + sum(by_parts) < y.order:
            by_parts[k] = True

    def sample(factors: Sequence[Kernel], rules: Sequence[Rule]) -> Array:
        values = [kernel.sample(rule) for kernel, rule in zip(factors, rules, strict=True)]
        return sample_reading(reading, rules) * outer(values)

    for factors in product(*map(kernels, y.K, y.axes, term.places, by_parts)):
        orders = (order + kernel.order for order, kernel in zip(term.order, factors, strict=True))
        degrees = highest(reading_degree(reading, y.axes), tuple(kernel.degree for kernel in factors))
        cuts = tuple(kernel.cuts for kernel in factors)
        yield (term.operand, *orders), Density(rows, panels, partial(sample, factors), cuts, degrees)


def reading_degree(reading: Reading, axes: Axes) -> Degrees:
    """Along each axis, the degree of the tests times the weight's polynomial factor."""
    return per_axis(degrees_of(reading.tests, axes), axes, polynomial_degree(reading.term.weight))


def sample_reading(reading: Reading, rules: Sequence[Rule]) -> Array:
    """`[row, x, y]`: each test times the weight's polynomial factor, on the grid of the rules."""
    axes, weight = tuple(rule.axis for rule in rules), reading.term.weight
    factors = [
        rule.values(degree) if place is None else np.ones((len(rule.weights), 1))
        for rule, degree, place in zip(rules, degrees_of(reading.tests, axes), reading.term.places, strict=True)
    ]
    return along(reading.tests, factors) * on_grid(parts_of(weight, axes)[1], rules)


def cannot_bound(name: str, y: Coordinates) -> NotApplicable:
    """The error for a signal that reads more derivatives than the energy bounds."""
    derivatives = "1 derivative" if y.order == 1 else f"{y.order} derivatives"
    return NotApplicable(f"the energy's {derivatives} cannot bound {name}")
