"""The disturbances as finitely many coordinates, with a bound on what acts outside them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg

from pie_cli.algebra.bernstein import range_of
from pie_cli.algebra.legendre import Array, axes_of
from pie_cli.algebra.spaces import REAL, Rectangle, Space
from pie_cli.model.pde import PDE, Shape, Signal, is_polynomial
from pie_cli.proof.densities import Density, root, row_basis, split
from pie_cli.proof.functionals import Block, Reading, place_cuts, sample_reading, signal_tests
from pie_cli.proof.readings import term_matrix, weight_cuts, weight_degree
from pie_cli.proof.storage import Storage

#: A signal, tests `[row, i, j]` on its coefficients, and the rows that they add to.
Tested = tuple[Signal, Array, Array]
#: A disturbance under a shape is expanded this much further than the tests.
_SHAPE_EXTRA = 8


@dataclass(frozen=True)
class Inputs:
    #: The rows' dependence on w's coordinates, which are orthonormal.
    matrix: Array
    #: The same for further coordinates, which stand for the remainders of shapes.
    remainders: Array
    #: The functionals `⟨𝒦u, B w⟩` for the first of w's coordinates. The others do not enter the PDE.
    b: Block
    #: By state: `‖B* g‖² ≤ Σ reach_s ‖g_s‖²`, for the part of B that acts on functions.
    reach: Array


def finite_inputs(pde: PDE, storage: Storage, tested: Sequence[Tested]) -> Inputs:
    count = 1 + max(rows.max(initial=0) for _, _, rows in tested)
    entering = {term.operand for equation in pde.dynamics for term in equation.disturbances}
    degrees = [_degree(k, tested) if w.space != REAL else 0 for k, w in enumerate(pde.disturbances)]
    low = [_low_part(pde, k, degree, tested, count) for k, degree in enumerate(degrees)]

    # Only the span of the rows' densities matters, so each group of disturbances is cut down to a basis of it.
    # A scalar that enters the PDE stays whole.
    scalars = [k for k in sorted(entering) if pde.disturbances[k].space == REAL]
    groups = scalars, sorted(entering - set(scalars)), sorted(set(range(len(low))) - entering)
    joined = [np.hstack([np.zeros((count, 0)), *(low[k] for k in group)]) for group in groups]
    bases = [np.eye(len(scalars)), *map(row_basis, joined[1:])]
    acting = linalg.block_diag(*bases[:2]) if groups[1] else bases[0]
    parts = np.split(acting, np.cumsum([low[k].shape[1] for k in (*groups[0], *groups[1])]))
    readings = [
        reading
        for k, part in zip((*groups[0], *groups[1]), parts, strict=False)
        for reading in _forcing(pde, storage, k, degrees[k], part.T)
    ]

    gram = np.zeros((count, count))
    for k, w in enumerate(pde.disturbances):
        if w.space != REAL and (densities := list(_shaped(pde, k, tested))):
            at, _, remainders = split(densities, pde.domain, degrees[k])
            gram[np.ix_(at, at)] += remainders
    matrix = np.hstack([rows @ basis for rows, basis in zip(joined, bases, strict=True)])
    return Inputs(matrix, root(gram), Block("a source", acting.shape[1], readings), _reach(pde, groups[1]))


def _terms(k: int, tested: Sequence[Tested]) -> Iterator[tuple]:
    return ((s, term, tests, rows) for s, tests, rows in tested for term in s.disturbances if term.operand == k)


def _degree(k: int, tested: Sequence[Tested]) -> int:
    """High enough that no polynomial term leaves a remainder."""
    return max(
        (
            max(tests.shape[1:]) - 1 + (_SHAPE_EXTRA if isinstance(term.weight, Shape) else weight_degree(term.weight))
            for _, term, tests, _ in _terms(k, tested)
        ),
        default=0,
    )


def _low_part(pde: PDE, k: int, degree: int, tested: Sequence[Tested], count: int) -> Array:
    """The rows on one disturbance's Legendre coefficients."""
    space = pde.disturbances[k].space
    result = np.zeros((count, (degree + 1) ** sum(space)))
    for signal, term, tests, rows in _terms(k, tested):
        block = term_matrix(term, pde.domain, signal.space, space, max(tests.shape[1:]) - 1, degree)
        result[rows] += tests.reshape(len(tests), len(block)) @ block
    return result


def _forcing(pde: PDE, storage: Storage, k: int, degree: int, coefficients: Array) -> Iterator[Reading]:
    """The terms of `⟨𝒦u, B w⟩`, for each w whose coefficients are a row of `coefficients`."""
    space = pde.disturbances[k].space
    tests = coefficients.reshape(len(coefficients), *(degree + 1 if has else 1 for has in space))
    tests = tests * np.sqrt(_lacking(space, pde.domain))
    for row, equation in enumerate(pde.dynamics):
        for term in (term for term in equation.disturbances if term.operand == k):
            for state in np.flatnonzero(storage.omega[row]):
                for order, weight in storage.terms:
                    yield Reading(
                        replace(term, operand=int(state), order=order), storage.omega[row, state] * weight * tests
                    )


def _lacking(space: Space, domain: Rectangle) -> float:
    """The measure of the axes that a disturbance lacks."""
    return float(np.prod([axis.length for axis, has in zip(axes_of(domain), space, strict=True) if not has]))


def _shaped(pde: PDE, k: int, tested: Sequence[Tested]) -> Iterator[Density]:
    for signal, term, tests, rows in _terms(k, tested):
        if not is_polynomial(term, pde.domain) and len(rows):
            x_cuts, y_cuts = ((*weight_cuts(term.weight, axis), *place_cuts(term.places[axis])) for axis in (0, 1))
            reading = Reading(term, signal_tests(signal, term, tests, pde.domain))
            degree = weight_degree(term.weight) + max(tests.shape[1:])
            sample = partial(_sample, reading, pde.disturbances[k].space, pde.domain, (x_cuts, y_cuts), degree)
            yield Density(rows, sample, (x_cuts, y_cuts), degree)


def _sample(reading: Reading, space: Space, domain: Rectangle, cuts: tuple, degree: int, x: Array, y: Array) -> Array:
    """Integrated along an axis that the disturbance lacks, then spread over it so as to keep the norm."""
    if all(space):
        return sample_reading(reading, domain, x, y)
    lacking = space.index(False)
    points, weights = axes_of(domain)[lacking].quadrature(degree, cuts[lacking])
    values = sample_reading(reading, domain, *((points, y) if lacking == 0 else (x, points)))
    along = np.tensordot(values, weights, (1 + lacking, 0)) / np.sqrt(_lacking(space, domain))
    return np.expand_dims(along, 1 + lacking)


def _reach(pde: PDE, functions: Sequence[int]) -> Array:
    """By Cauchy–Schwarz, from a proved bound on each weight."""
    reach = np.zeros(len(pde.states))
    for k in functions:
        weights = [
            (s, term.weight) for s, row in enumerate(pde.dynamics) for term in row.disturbances if term.operand == k
        ]
        for state, weight in weights:
            bound = weight.bound if isinstance(weight, Shape) else max(map(abs, range_of(weight, pde.domain)))
            reach[state] += len(weights) * bound**2 * _lacking(pde.disturbances[k].space, pde.domain)
    return reach
