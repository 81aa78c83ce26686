"""The disturbances as finitely many coordinates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np
from scipy import linalg

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array, resized
from pie_cli.algebra.series import Extent, along, degrees_of, shape_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import is_polynomial
from pie_cli.model.weak_form import Pairing
from pie_cli.model.weights import Shape, weight_cuts, weight_degree
from pie_cli.proof.densities import Density, root, row_basis, split
from pie_cli.proof.functionals import Block, Reading, reading_degree, sample_reading, with_rows
from pie_cli.proof.readings import rule_for, term_matrix
from pie_cli.proof.storage import Storage

#: A reading of one disturbance, and the rows that it adds to.
Placed = tuple[Reading, Array]
#: A disturbance under a shape is expanded this much further than the tests.
_SHAPE_EXTRA = 8


@dataclass(frozen=True)
class Finite:
    """The dependence of some rows on w's coordinates, which are orthonormal."""

    #: On those that enter the plant, and on those that only sensors and outputs see.
    sources: Array
    noises: Array
    #: On further coordinates, which stand for the remainders of shapes.
    remainders: Array
    #: The functionals `⟨𝒦u, B w⟩`, one for each source.
    b: Block


def finite_disturbances(pde: PDE, storage: Storage, forcing: Sequence[Pairing], blocks: Sequence[Block]) -> Finite:
    count, indices = sum(block.count for block in blocks), range(len(pde.disturbances))
    placed = [
        [
            (reading, rows)
            for block, rows in with_rows(blocks)
            for reading in block.disturbances
            if reading.term.operand == k
        ]
        for k in indices
    ]
    degrees = [_degree(placed[k], pde.axes) if any(pde.disturbances[k].space) else 0 for k in indices]
    low = [_low_part(placed[k], pde.axes, pde.disturbances[k].space, degrees[k], count) for k in indices]

    def joined(group: Sequence[int]) -> Array:
        return np.hstack([np.zeros((count, 0)), *(low[k] for k in group)])

    # Only the span of the rows' densities matters, so each group of disturbances is cut down to a basis of it.
    # A scalar that enters the plant stays whole.
    entering = sorted({pairing.term.operand for pairing in forcing})
    scalars, functions = ([k for k in entering if any(pde.disturbances[k].space) == flag] for flag in (False, True))
    others = joined([k for k in indices if k not in entering])
    basis = linalg.block_diag(np.eye(len(scalars)), row_basis(joined(functions)))
    parts = np.split(basis, np.cumsum([low[k].shape[1] for k in (*scalars, *functions)]))
    readings = [
        reading
        for k, part in zip((*scalars, *functions), parts, strict=False)
        for pairing in forcing
        if pairing.term.operand == k
        for reading in _forcing(pde, storage, pairing, degrees[k], part.T)
    ]

    gram = np.zeros((count, count))
    for k, w in enumerate(pde.disturbances):
        if any(w.space) and (densities := list(_shaped(placed[k], pde.axes, w.space))):
            own = tuple(axis for axis, varies in zip(pde.axes, w.space, strict=True) if varies)
            at, _, remainders = split(densities, own, degrees[k])
            gram[np.ix_(at, at)] += remainders
    b = Block("a source", basis.shape[1], readings)
    return Finite(joined([*scalars, *functions]) @ basis, others @ row_basis(others), root(gram), b)


def _degree(placed: Sequence[Placed], axes: Axes) -> int:
    """High enough that no polynomial term leaves a remainder."""
    return max(
        (
            max(degrees_of(each.tests, axes))
            + (_SHAPE_EXTRA if isinstance(each.term.weight, Shape) else weight_degree(each.term.weight))
            for each, _ in placed
        ),
        default=0,
    )


def _low_part(placed: Sequence[Placed], axes: Axes, space: Extent, degree: int, count: int) -> Array:
    """The rows on one disturbance's coefficients."""
    result = np.zeros((count, prod(shape_of(axes, degree, space))))
    for reading, rows in placed:
        tested, test_degree = tuple(at is None for at in reading.term.places), max(degrees_of(reading.tests, axes))
        tests = resized(reading.tests, *(size - 1 for size in shape_of(axes, test_degree, tested)))
        result[rows] += tests.reshape(len(rows), -1) @ term_matrix(
            reading.term, axes, tested, space, test_degree, degree
        )
    return result


def _forcing(pde: PDE, storage: Storage, pairing: Pairing, degree: int, coefficients: Array) -> Iterator[Reading]:
    """One term of `⟨𝒦u, B w⟩`, for each w whose coefficients are a row of `coefficients`."""
    term, space = pairing.term, pde.disturbances[pairing.term.operand].space
    shape = shape_of(pde.axes, degree, space)
    spread = [
        np.eye(size) if varies or place is not None else axis.one()[:, None]
        for axis, size, varies, place in zip(pde.axes, shape, space, term.places, strict=True)
    ]
    tests = along(coefficients.reshape(len(coefficients), *shape), spread)
    for state in np.flatnonzero(storage.omega[pairing.equation]).tolist():
        for order, weight in storage.terms:
            factor = storage.omega[pairing.equation, state] * weight
            yield Reading(replace(term, operand=state, order=order), factor * tests)


def _shaped(placed: Sequence[Placed], axes: Axes, space: Extent) -> Iterator[Density]:
    """Functions of the disturbance's own axes."""
    for reading, rows in placed:
        if not is_polynomial(term := reading.term, axes):
            spans = [place if isinstance(place, tuple) else () for place in term.places]
            cuts = tuple((*weight_cuts(term.weight, k), *map(float, spans[k])) for k in range(len(axes)) if space[k])
            yield Density(rows, partial(_sample, reading, axes, space), cuts, reading_degree(reading, axes))


def _sample(reading: Reading, axes: Axes, space: Extent, points: Sequence[Array]) -> Array:
    """Integrated along an axis that the disturbance lacks, or taken on its edge."""
    if all(space):
        return sample_reading(reading, axes, points)
    k = space.index(False)
    across, weights = rule_for(reading.term, k, axes[k], max(degrees_of(reading.tests, axes)))
    return np.tensordot(sample_reading(reading, axes, (*points[:k], across, *points[k:])), weights, (1 + k, 0))
