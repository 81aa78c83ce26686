"""Linear functionals of u, as rows on the coordinates y plus a remainder on the tails."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import isqrt

import numpy as np

from pie_cli.algebra.legendre import Array, Axis, axes_of, series_of
from pie_cli.algebra.spaces import Rectangle
from pie_cli.errors import NotApplicable
from pie_cli.model.pde import Place, Signal, Term, is_polynomial
from pie_cli.proof.densities import Density, split
from pie_cli.proof.edges import Component, Coordinates
from pie_cli.proof.readings import sample_weight, weight_cuts, weight_degree

#: What rounding may leave of a row on a coordinate that is not kept, relative to the term's own size.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Reading:
    """For each test function, the term times the test, integrated along every axis that has no place."""

    term: Term
    #: `[row, i, j]`: series. Along an axis that has a place they are constant.
    tests: Array


@dataclass(frozen=True)
class Block:
    """Some rows of ℓ, each a sum of readings."""

    name: str
    count: int
    readings: Sequence[Reading]


def signal_tests(signal: Signal, term: Term, tests: Array, domain: Rectangle) -> Array:
    """The tests of one term of a signal, from `tests[row, i, j]` on the signal's own coefficients."""
    for k, axis in enumerate(axes_of(domain)):
        if not signal.space[k]:  # The series of 1. Along an axis with no place the integral must become a mean.
            tests = tests * axis.length ** (-0.5 if term.places[k] is None else 0.5)
        elif term.places[k] is not None:  # The term is constant along this axis, so it meets the test's integral.
            tests = tests.take([0], axis=1 + k) * axis.length
    return tests


def signal_block(signal: Signal, tests: Array, domain: Rectangle) -> Block:
    readings = [Reading(term, signal_tests(signal, term, tests, domain)) for term in signal.states]
    return Block(signal.name, len(tests), readings)


def unbounded_part(block: Block, y: Coordinates) -> Array:
    """`[row, anything]`: zero for a combination of rows that the energy bounds. Terms may not cancel each other."""
    parts = [np.zeros((block.count, 0))]
    for reading in block.readings:
        if (rows := _exact_rows(reading, y)) is not None:
            parts.append(_dropped(reading, rows, y))
        elif _order_needed(reading.term) > y.order:
            parts.append(reading.tests.reshape(block.count, -1) / (np.abs(reading.tests).max() or 1))
    return np.hstack(parts)


def evaluate(blocks: Sequence[Block], y: Coordinates, tails: dict[Component, float]) -> tuple[Array, Array]:
    """`L` and `Γ` with `ℓ(u) = L y + Γ^½ e`, for some e with `|e|² ≤ Σ τ_k ‖tail of ξ_k‖²`."""
    total = sum(block.count for block in blocks)
    L, gram, start = np.zeros((total, y.size)), np.zeros((total, total)), 0
    densities: dict[Component, list[Density]] = defaultdict(list)
    for block in blocks:
        at, start = np.arange(start, start + block.count), start + block.count
        for reading in block.readings if block.count else ():
            state, rows = reading.term.operand, _exact_rows(reading, y)
            if rows is not None and np.abs(_dropped(reading, rows, y)).max(initial=0) <= _ROUNDING:
                L[at, y.slices[state]] += rows[:, y.kept[state]]
            elif rows is None and _order_needed(reading.term) <= y.order:
                for component, density in _densities(reading, at, y):
                    densities[component].append(density)
            elif reading.tests.any():
                raise NotApplicable(f"the energy's {y.order} derivative{'s' * (y.order > 1)} cannot bound {block.name}")
    for component, parts in densities.items():
        at, series, remainders = split(parts, y.domain, y.K)
        L[at, y.slices[component[0]]] += series.reshape(len(at), -1) @ y.rows(component)
        gram[np.ix_(at, at)] += remainders / tails[component]
    return L, gram


def _exact_rows(reading: Reading, y: Coordinates) -> Array | None:
    """Rows on all (K + 3)² products of coordinates, if the density is a polynomial within degree K."""
    term, tests = reading.term, reading.tests
    if not is_polynomial(term, y.domain):
        return None
    weight, factors = series_of(term.weight, y.domain), []
    for k, line in enumerate(y.lines[term.operand]):
        degrees = weight.shape[k] - 1, tests.shape[1 + k] - 1
        if sum(degrees) > y.K:
            return None
        place = term.places[k]
        if place is None or isinstance(place, tuple):
            rows = line.moments[term.order[k]]
        else:
            rows = line.axis.values(float(place), y.K).T @ line.rows(term.order[k], y.domain[k].index(place))
        factors.append(line.axis.products(*degrees, y.K) @ rows)  # [weight, test, coordinate]
    along_y = np.tensordot(weight, factors[1], 1)
    parts = [a.T @ tests @ b for a, b in zip(factors[0], along_y, strict=True)]
    return np.sum(parts, axis=0).reshape(len(tests), -1)


def _dropped(reading: Reading, rows: Array, y: Coordinates) -> Array:
    """The entries on coordinates that are not kept, relative to the largest entry, in units of the rectangle."""
    units = [
        line.axis.length ** (-np.array([-0.5] * (y.K + 1) + [order - 1 for order in line.ends.regularity]))
        for line in y.lines[reading.term.operand]
    ]
    rows = rows * np.outer(*units).ravel()
    return rows[:, ~y.kept[reading.term.operand]] / (np.abs(rows).max(initial=0) or 1)


def _order_needed(term: Term) -> int:
    """A value at a point takes one more derivative along that axis."""
    return sum(term.order) + sum(place is not None and not isinstance(place, tuple) for place in term.places)


def _densities(reading: Reading, rows: Array, y: Coordinates) -> Iterator[tuple[Component, Density]]:
    term, axes = reading.term, axes_of(y.domain)
    x_cuts, y_cuts = ((*weight_cuts(term.weight, k), *place_cuts(term.places[k])) for k in (0, 1))
    degree = weight_degree(term.weight) + max(reading.tests.shape[1:]) - 1

    def sample(along_x: Callable, along_y: Callable, x: Array, y_points: Array) -> Array:
        return sample_reading(reading, y.domain, x, y_points) * np.outer(along_x(x), along_y(y_points))

    for (i, along_x), (j, along_y) in product(*map(partial(_profiles, y.K), axes, term.places)):
        component = (term.operand, term.order[0] + i, term.order[1] + j)
        yield component, Density(rows, partial(sample, along_x, along_y), (x_cuts, y_cuts), degree)


def sample_reading(reading: Reading, domain: Rectangle, x: Array, y: Array) -> Array:
    """`[row, x, y]`: the weight times each test, and zero outside a patch."""
    factors = []
    for axis, points, length, place in zip(
        axes_of(domain), (x, y), reading.tests.shape[1:], reading.term.places, strict=True
    ):
        inside = (float(place[0]) < points) & (points < float(place[1])) if isinstance(place, tuple) else True
        factors.append(axis.values(points, length - 1).T * inside)
    return factors[0].T @ reading.tests @ factors[1] * sample_weight(reading.term.weight, domain, x, y)


def place_cuts(place: Place) -> tuple[float, ...]:
    return () if place is None else tuple(map(float, place)) if isinstance(place, tuple) else (float(place),)


def _profiles(K: int, axis: Axis, place: Place) -> list[tuple[int, Callable[[Array], Array]]]:
    """Kernels for f and f′. At a point, `f(x₀) = ∫ δ_N f + ∫ (∫δ_N − step) f′`, with δ_N the projection of δ.

    Any N is right. At an end a low one keeps the remainder small. The weight is constant along such an axis.
    """
    if place is None or isinstance(place, tuple):
        return [(0, np.ones_like)]
    x0 = float(place)
    N = isqrt(K) if x0 in (axis.lo, axis.hi) else K - 1
    delta = axis.values(x0, N)[0]
    return [
        (0, lambda x: axis.values(x, N) @ delta),
        (1, lambda x: axis.values(x, N + 1) @ axis.integral(N) @ delta - (x > x0)),
    ]
