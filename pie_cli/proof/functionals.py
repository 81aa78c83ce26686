"""Linear functionals of u, as rows on the coordinates y plus a remainder on the tails."""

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
from pie_cli.model.points import order_needed
from pie_cli.model.signals import Signal, Term, is_polynomial
from pie_cli.model.weak_form import Pairing
from pie_cli.model.weights import polynomial_degree
from pie_cli.proof.coordinates import Component, Coordinates
from pie_cli.proof.densities import Density, split
from pie_cli.proof.pieces import parts_of
from pie_cli.proof.profiles import Profile, is_thin, profiles
from pie_cli.proof.readings import on_grid, term_integral


@dataclass(frozen=True)
class Reading:
    """For each test function, the term times the test, integrated along every axis that has no place."""

    term: Term
    #: `[row, i, j]`: series along the axes that have no place, and one plain factor along the others.
    tests: Array


@dataclass(frozen=True)
class Block:
    """Some rows of ℓ, each a sum of readings of the state, and their readings of the disturbances."""

    name: str
    count: int
    states: Sequence[Reading]
    disturbances: Sequence[Reading] = ()
    #: Whether the tests come from `bounded_tests`. Then the rows are zero on every coordinate that is not kept.
    is_bounded: bool = False


def signal_block(signal: Signal, tests: Array, axes: Axes) -> Block:
    """From `tests[row, i, j]` on the signal's own coefficients."""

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


def paired(pairing: Pairing, tests: Array, axes: Axes) -> Reading:
    """A term of the weak form, for each φ in `tests[row, state, i, j]`."""
    return Reading(pairing.term, traced(derivative(tests[:, pairing.equation], axes, pairing.test), pairing.term, axes))


def traced(series: Array, term: Term, axes: Axes) -> Array:
    """On the term's edge, if it has one."""
    each = zip(axes, term.places, degrees_of(series, axes), strict=True)
    return along(
        series,
        [Rule.at(axis, at).values(n) if isinstance(at, Fraction) else None for axis, at, n in each],
    )


def applied(reading: Reading, axes: Axes, space: Extent, degree: Degree) -> Array:
    """The rows on the coefficients of an operand with this extent."""
    tested, test_degrees = tuple(at is None for at in reading.term.places), degrees_of(reading.tests, axes)
    tests = resized(reading.tests, *(size - 1 for size in shape_of(axes, test_degrees, tested)))
    integral = term_integral(reading.term, axes, tested, space, test_degrees, degree)
    return integral.T.applied(tests.reshape(len(tests), -1))


def evaluate(blocks: Sequence[Block], y: Coordinates, tails: dict[Component, float]) -> tuple[Array, Array]:
    """`L` and `Γ` with `ℓ(u) = L y + Γ^½ e`, for some e with `|e|² ≤ Σ τ_k ‖tail of ξ_k‖²`."""
    total = sum(block.count for block in blocks)
    L, gram = np.zeros((total, y.size)), np.zeros((total, total))
    densities: dict[Component, list[Density]] = defaultdict(list)
    for block, at in with_rows(blocks):
        for reading in block.states:
            state, rows = reading.term.operand, _exact_rows(reading, y)
            is_bounded = order_needed(reading.term, y.axes) <= y.order
            if rows is not None and (is_bounded or block.is_bounded):
                L[at, y.slices[state]] += rows[:, y.kept[state]]
            elif is_bounded:
                for component, density in _densities(reading, at, y):
                    densities[component].append(density)
            else:
                raise cannot_bound(block.name, y)
    for component, parts in densities.items():
        at, series, remainders = split(parts, y.axes, y.K)
        L[at, y.slices[component[0]]] += series.reshape(len(at), -1) @ y.rows(component)
        gram[np.ix_(at, at)] += remainders / tails[component]
    return L, gram


def with_rows(blocks: Sequence[Block]) -> Iterator[tuple[Block, Array]]:
    """Each block that has rows, and where they lie among those of all."""
    stops = np.cumsum([block.count for block in blocks])
    return (
        (block, np.arange(stop - block.count, stop)) for block, stop in zip(blocks, stops, strict=True) if block.count
    )


def _exact_rows(reading: Reading, y: Coordinates) -> Array | None:
    """Rows on all products of the axes' coordinates, if these give the term and its density is within degree K."""
    term, tests = reading.term, reading.tests
    if not is_polynomial(term, y.axes):
        return None
    weight, factors = series_of(term.weight, domain_of(y.axes)), []
    for k, (line, test_degree) in enumerate(zip(y.lines[term.operand], degrees_of(tests, y.axes), strict=True)):
        axis, place, degree = line.axis, term.places[k], weight.shape[k] - 1
        rows = line.rows(term.order[k], axis.joints.index(place) if isinstance(place, Fraction) else None)
        if rows is None or degree + test_degree > line.K:
            return None
        if isinstance(place, Fraction):
            products = Rule.at(axis, place).legendre(degree).T[:, :, None]
        else:
            products = axis.products(degree, test_degree, line.K)
            products = products if place is None else axis.one(place)[None] @ products
        factors.append((products @ rows).transpose(0, 2, 1))  # [weight, coordinate, test]
    last = np.tensordot(weight, factors[-1], 1)
    parts = [
        along(tests, [*(factor[a] for factor, a in zip(factors, index, strict=False)), last[index]])
        for index in np.ndindex(weight.shape[:-1])
    ]
    return np.sum(parts, axis=0).reshape(len(tests), -1)


def _densities(reading: Reading, rows: Array, y: Coordinates) -> Iterator[tuple[Component, Density]]:
    term, panels = reading.term, parts_of(reading.term.weight, y.axes)[0]

    def sample(each: Sequence[Profile], rules: Sequence[Rule]) -> Array:
        factors = [profile.sample(rule) for profile, rule in zip(each, rules, strict=True)]
        return sample_reading(reading, rules) * outer(factors)

    by_parts = [isinstance(place, Fraction) for place in term.places]
    for k, axis in enumerate(y.axes):
        is_level = panels is None and not any(powers[k] for powers in parts_of(term.weight, y.axes)[1])
        by_parts[k] |= is_level and is_thin(term.places[k], axis) and sum(term.order) + sum(by_parts) < y.order
    for each in product(*map(profiles, y.K, y.axes, term.places, by_parts)):
        component = (term.operand, *(order + profile.order for order, profile in zip(term.order, each, strict=True)))
        degree = highest(reading_degree(reading, y.axes), tuple(profile.degree for profile in each))
        yield component, Density(rows, panels, partial(sample, each), tuple(p.cuts for p in each), degree)


def reading_degree(reading: Reading, axes: Axes) -> Degrees:
    return per_axis(degrees_of(reading.tests, axes), axes, polynomial_degree(reading.term.weight))


def sample_reading(reading: Reading, rules: Sequence[Rule]) -> Array:
    """`[row, x, y]`: each test, times the weight's polynomial part."""
    axes, weight = tuple(rule.axis for rule in rules), reading.term.weight
    factors = [
        rule.values(degree) if place is None else np.ones((len(rule.weights), 1))
        for rule, degree, place in zip(rules, degrees_of(reading.tests, axes), reading.term.places, strict=True)
    ]
    return along(reading.tests, factors) * on_grid(parts_of(weight, axes)[1], rules)


def cannot_bound(name: str, y: Coordinates) -> NotApplicable:
    return NotApplicable(f"the energy's {y.order} derivative{'s' * (y.order > 1)} cannot bound {name}")
