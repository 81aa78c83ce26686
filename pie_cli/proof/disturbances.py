"""The disturbances as finitely many coordinates, and a bound on what their rest w⊥ adds to the signals."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np
from scipy import linalg

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.panels import Panels
from pie_cli.algebra.polynomial import RING
from pie_cli.algebra.quadrature import Rule, integrated
from pie_cli.algebra.series import Degrees, Extent, along, degrees_of, highest, outer, per_axis, shape_of, within
from pie_cli.algebra.spaces import Interval
from pie_cli.model.pde import PDE
from pie_cli.model.signals import is_polynomial
from pie_cli.model.weak_form import Pairing
from pie_cli.model.weights import piece_degree, shapes_in
from pie_cli.proof.densities import Density, expand, root, row_basis
from pie_cli.proof.derivative import DerivativeTerms
from pie_cli.proof.functionals import Block, Reading, applied, reading_degree, sample_reading, with_rows
from pie_cli.proof.readings import rules_for
from pie_cli.proof.shapes import parts_of
from pie_cli.proof.storage import Storage

#: A reading of one disturbance, and the indices of the signals' rows that it adds to.
Placed = tuple[Reading, Array]
Sampler = Callable[[Sequence[Rule]], Array]
#: Under a shape, a disturbance is expanded this many degrees further than the tests. Any number is sound.
_SHAPE_EXTRA = 8


@dataclass(frozen=True)
class FiniteDisturbances:
    """How the signals (f, g, z̃) depend on w: through its orthonormal coordinates, and through the rest, w⊥."""

    #: The signals as rows on the sources, which are the coordinates that enter the plant.
    sources: Array
    #: The signals as rows on the noises, which are the coordinates that enter no field.
    noises: Array
    #: What w⊥ adds to the signals is this matrix times a vector whose length is at most `‖w⊥‖`.
    remainders: Array
    #: The functionals `⟨𝒦u, Bw⟩`, with each source in turn as w.
    forcing: Block
    #: The number of scalar sources, which come before the others. They end with the lumped states and their rates.
    scalar_count: int


def finite_disturbances(terms: DerivativeTerms, storage: Storage) -> FiniteDisturbances:
    """Choose finitely many coordinates of w, and bound what the rest adds to the signals (method.md, Lemma 18)."""
    pde, pairings, count = terms.plant.pde, terms.form.disturbances, terms.layout.size
    placed: list[list[Placed]] = [[] for _ in pde.disturbances]
    for block, rows in with_rows(terms.signals):
        for reading in block.disturbances:
            placed[reading.term.operand].append((reading, rows))
    is_function = [any(w.space) for w in pde.disturbances]
    degrees = [_degree(own if varies else (), pde.axes) for own, varies in zip(placed, is_function, strict=True)]
    low = [_on_coefficients(placed[k], pde.axes, w.space, degrees[k], count) for k, w in enumerate(pde.disturbances)]

    def side_by_side(group: Sequence[int]) -> Array:
        return np.hstack([np.zeros((count, 0)), *(low[k] for k in group)])

    # The lumped states and their rates count as sources, whether they enter a field or not.
    entering = sorted({pairing.term.operand for pairing in pairings} | {*range(terms.plant.first, len(placed))})
    scalars = [k for k in entering if not is_function[k]]
    functions = [k for k in entering if is_function[k]]
    noises = side_by_side([k for k in range(len(placed)) if k not in entering])

    # Only the span of the signals' rows matters, so the functions and the noises are each cut down to a basis of it.
    basis = linalg.block_diag(np.eye(len(scalars)), row_basis(side_by_side(functions)))
    by_disturbance = np.split(basis, np.cumsum([low[k].shape[1] for k in (*scalars, *functions)]))
    forcing: list[Reading] = []
    for k, columns in zip((*scalars, *functions), by_disturbance, strict=False):
        for pairing in pairings:
            if pairing.term.operand == k:
                forcing += _forcing(pde, storage, pairing, degrees[k], columns.T)

    return FiniteDisturbances(
        sources=side_by_side([*scalars, *functions]) @ basis,
        noises=noises @ row_basis(noises),
        remainders=root(_remainder_gram(pde, placed, degrees, count)),
        forcing=Block("a source", basis.shape[1], forcing),
        scalar_count=len(scalars),
    )


def _degree(placed: Sequence[Placed], axes: Axes) -> Degrees:
    """The degrees of one disturbance's series. They are so high that no polynomial term leaves a remainder."""
    needed = []
    for reading, _ in placed:
        weight = reading.term.weight
        extra = _SHAPE_EXTRA if shapes_in(weight) else piece_degree(weight)
        needed.append(per_axis(degrees_of(reading.tests, axes), axes, extra))
    return highest(per_axis(0, axes), *needed)


def _on_coefficients(placed: Sequence[Placed], axes: Axes, space: Extent, degree: Degrees, count: int) -> Array:
    """All `count` signals, as rows on the coefficients of one disturbance's series."""
    result = np.zeros((count, prod(shape_of(axes, degree, space))))
    for reading, rows in placed:
        result[rows] += applied(reading, axes, space, degree)
    return result


def _forcing(pde: PDE, storage: Storage, pairing: Pairing, degree: Degrees, coefficients: Array) -> Iterator[Reading]:
    """One term of `⟨𝒦u, Bw⟩` as readings of u, for each w whose series is a row of `coefficients`."""
    term, space = pairing.term, pde.disturbances[pairing.term.operand].space
    shape = shape_of(pde.axes, degree, space)
    # Along an axis that the term runs along and w lacks, w is a constant function.
    extensions = [
        np.eye(size) if varies or place is not None else axis.one()[:, None]
        for axis, size, varies, place in zip(pde.axes, shape, space, term.places, strict=True)
    ]
    tests = along(coefficients.reshape(len(coefficients), *shape), extensions)
    for state in np.flatnonzero(storage.omega[pairing.equation]).tolist():
        for stencil_order, weight in storage.terms:
            order = tuple(i + j for i, j in zip(stencil_order, pairing.test, strict=True))
            factor = storage.omega[pairing.equation, state] * weight
            yield Reading(replace(term, operand=state, order=order), factor * tests)


def _remainder_gram(pde: PDE, placed: Sequence[Sequence[Placed]], degrees: Sequence[Degrees], count: int) -> Array:
    """An upper bound on the Gram matrix of what the signals' densities on w hold beyond the `degrees`."""
    gram = np.zeros((count, count))
    for w, readings, degree in zip(pde.disturbances, placed, degrees, strict=True):
        if any(w.space) and (densities := list(_densities(readings, pde.axes, w.space))):
            # The coordinates of w have the same degree on every piece.
            axes = tuple(axis.with_joints(axis.joints) for axis in within(pde.axes, w.space))
            rows, _, remainders = expand(densities, axes, within(degree, w.space))
            gram[np.ix_(rows, rows)] += remainders
    return gram


def _densities(placed: Sequence[Placed], axes: Axes, space: Extent) -> Iterator[Density]:
    """The densities, on one disturbance's own axes, of the readings that hold a shape or end inside a tile."""
    for reading, rows in placed:
        term = reading.term
        if is_polynomial(replace(term, weight=RING.one), axes) and not shapes_in(term.weight):
            continue
        box = [at if isinstance(at, tuple) else axis.interval for at, axis in zip(term.places, axes, strict=True)]
        spans = tuple(span for span, varies in zip(box, space, strict=True) if varies)
        degrees = within(reading_degree(reading, axes), space)
        for panels, sample in _on_own_axes(reading, axes, space):
            yield Density(rows, panels, partial(_restricted, spans, sample), spans, degrees)


def _restricted(spans: Sequence[Interval], sample: Sampler, rules: Sequence[Rule]) -> Array:
    """The samples, with zeros outside the spans."""
    return sample(rules) * outer([rule.inside(span) for rule, span in zip(rules, spans, strict=True)])


def _on_own_axes(reading: Reading, axes: Axes, space: Extent) -> Iterator[tuple[Panels | None, Sampler]]:
    """The summands of the reading's density. Along an axis that w lacks, it is integrated or evaluated."""
    panels = parts_of(reading.term.weight, axes)[0]
    if all(space):
        yield panels, partial(sample_reading, reading)
        return
    k = space.index(False)
    across = rules_for(axes, reading.term.places, reading_degree(reading, axes), panels is not None)[k]

    def sample(weights: Array, rules: Sequence[Rule]) -> Array:
        return np.tensordot(sample_reading(reading, (*rules[:k], across, *rules[k:])), weights, (1 + k, 0))

    if panels is None:
        yield None, partial(sample, across.weights)
    else:
        for own_panels, weights in integrated(panels, k, across):
            yield own_panels, partial(sample, weights)
