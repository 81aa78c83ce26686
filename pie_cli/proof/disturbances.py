"""The disturbances as finitely many coordinates."""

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
from pie_cli.proof.densities import Density, root, row_basis, split
from pie_cli.proof.functionals import Block, Reading, applied, reading_degree, sample_reading, with_rows
from pie_cli.proof.pieces import parts_of
from pie_cli.proof.readings import rules_for
from pie_cli.proof.storage import Storage

#: A reading of one disturbance, and the rows that it adds to.
Placed = tuple[Reading, Array]
Sampler = Callable[[Sequence[Rule]], Array]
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
    #: The disturbances that the first sources are, each a number.
    scalars: list[int]


def finite_disturbances(
    pde: PDE, storage: Storage, forcing: Sequence[Pairing], blocks: Sequence[Block], whole: Sequence[int]
) -> Finite:
    """The scalars in `whole` count as sources, whether they enter the fields or not."""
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
    degrees = [_degree(placed[k] if any(pde.disturbances[k].space) else (), pde.axes) for k in indices]
    low = [_low_part(placed[k], pde.axes, pde.disturbances[k].space, degrees[k], count) for k in indices]

    def joined(group: Sequence[int]) -> Array:
        return np.hstack([np.zeros((count, 0)), *(low[k] for k in group)])

    # Only the span of the rows' densities matters, so each group of disturbances is cut down to a basis of it.
    # A scalar that enters the plant stays whole.
    entering = sorted({pairing.term.operand for pairing in forcing} | {*whole})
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
            at, _, remainders = split(densities, within(pde.axes, w.space), within(degrees[k], w.space))
            gram[np.ix_(at, at)] += remainders
    b = Block("a source", basis.shape[1], readings)
    return Finite(joined([*scalars, *functions]) @ basis, others @ row_basis(others), root(gram), b, scalars)


def _degree(placed: Sequence[Placed], axes: Axes) -> Degrees:
    """High enough that no polynomial term leaves a remainder."""
    extras = [_SHAPE_EXTRA if shapes_in(each.term.weight) else piece_degree(each.term.weight) for each, _ in placed]
    needed = (per_axis(degrees_of(each.tests, axes), axes, n) for (each, _), n in zip(placed, extras, strict=True))
    return highest(per_axis(0, axes), *needed)


def _low_part(placed: Sequence[Placed], axes: Axes, space: Extent, degree: Degrees, count: int) -> Array:
    """The rows on one disturbance's coefficients."""
    result = np.zeros((count, prod(shape_of(axes, degree, space))))
    for reading, rows in placed:
        result[rows] += applied(reading, axes, space, degree)
    return result


def _forcing(pde: PDE, storage: Storage, pairing: Pairing, degree: Degrees, coefficients: Array) -> Iterator[Reading]:
    """One term of `⟨𝒦u, B w⟩`, for each w whose coefficients are a row of `coefficients`."""
    term, space = pairing.term, pde.disturbances[pairing.term.operand].space
    shape = shape_of(pde.axes, degree, space)
    spread = [
        np.eye(size) if varies or place is not None else axis.one()[:, None]
        for axis, size, varies, place in zip(pde.axes, shape, space, term.places, strict=True)
    ]
    tests = along(coefficients.reshape(len(coefficients), *shape), spread)
    for state in np.flatnonzero(storage.omega[pairing.equation]).tolist():
        for own, weight in storage.terms:
            order = tuple(i + j for i, j in zip(own, pairing.test, strict=True))
            factor = storage.omega[pairing.equation, state] * weight
            yield Reading(replace(term, operand=state, order=order), factor * tests)


def _shaped(placed: Sequence[Placed], axes: Axes, space: Extent) -> Iterator[Density]:
    """Functions of the disturbance's own axes."""
    for reading, rows in placed:
        if shapes_in((term := reading.term).weight) or not is_polynomial(replace(term, weight=RING.one), axes):
            spans = [at if isinstance(at, tuple) else axis.interval for at, axis in zip(term.places, axes, strict=True)]
            own = tuple(span for span, varies in zip(spans, space, strict=True) if varies)
            for panels, sample in _parts(reading, axes, space):
                yield Density(
                    rows, panels, partial(_within, own, sample), own, within(reading_degree(reading, axes), space)
                )


def _within(spans: Sequence[Interval], sample: Sampler, rules: Sequence[Rule]) -> Array:
    return sample(rules) * outer([rule.inside(span) for rule, span in zip(rules, spans, strict=True)])


def _parts(reading: Reading, axes: Axes, space: Extent) -> Iterator[tuple[Panels | None, Sampler]]:
    """Integrated along an axis that the disturbance lacks, or taken on its edge."""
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
        yield from ((own, partial(sample, weights)) for own, weights in integrated(panels, k, across))
