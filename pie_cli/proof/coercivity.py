"""Gårding's inequality: the energy is coercive once the squares of a few functionals, the anchors, are added to it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pie_cli import rounding
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import is_held, outer
from pie_cli.errors import VerificationError
from pie_cli.model.pde import PDE
from pie_cli.proof.cholesky import Factor, cholesky
from pie_cli.proof.coordinates import Coordinates
from pie_cli.proof.functionals import evaluate, inner_products
from pie_cli.proof.lower_bound import LowerBound
from pie_cli.proof.storage import Storage
from pie_cli.proof.tails import TailWeights

# Any values of these constants are sound.
#: Up to this order, a dense factor is quicker than a sparse one.
_DENSE_IS_QUICKER = 700
#: A dense factor is also the quicker one if J has this many entries in an average row.
_FULL_ROW = 130
#: Above this order, a dense factor takes too much memory.
_DENSE_IS_AFFORDABLE = 6000
#: The first sparse rows that stand in for the anchors are the means over at most this many tiles.
_FIRST_STAND_INS = 8
#: The later ones are the means over all tiles, and this many further moments for each anchor.
_MOMENTS_PER_ANCHOR = (0, 3, 12)
#: Each such row gets this length, in coordinates in which the matrix has a unit diagonal.
_STAND_IN_LENGTH = 4


@dataclass(frozen=True)
class CoerciveBound:
    """`a₀(u) + |Sy|² ≥ (1 − rounding) |Rᵀy|² + Σ ‖tail of ξ_k‖²_τ`, with an invertible R."""

    storage: Storage
    y: Coordinates
    tails: TailWeights
    #: S, as rows on y.
    anchors: Array
    #: It takes rows on y, and gives the same functionals as rows on Rᵀy.
    whitened: Callable[[Array], Array]
    #: ν, the share of the energy that is given up for rounding.
    rounding: float


def coercive_bound(
    pde: PDE, storage: Storage, bound: LowerBound, anchor_functions: Array, is_proved: bool = True
) -> CoerciveBound:
    """Prove `J + SᵀS` positive definite, and factor it (method.md, Lemma 13).

    The anchors S are the rows on y of `⟨𝒦φ, u⟩`, for each φ in `anchor_functions[φ, state, i, j]`. Any rows would be
    sound, so their remainders are dropped. Raises a `VerificationError` if the sum is not positive definite, or is too
    ill-conditioned. Only the search, whose results are all rechecked, turns `is_proved` off; see `cholesky`.
    """
    y, J = bound.y, bound.J
    anchors, _ = evaluate([inner_products(pde, storage.tests(anchor_functions, y.axes))], y, bound.tails)
    can_be_dense = y.size <= _DENSE_IS_AFFORDABLE
    prefers_dense = y.size <= _DENSE_IS_QUICKER or (can_be_dense and J.nnz >= _FULL_ROW * y.size)
    factor = None if prefers_dense else sparse_factor(J, anchors, _stand_ins(y, len(anchors)), is_proved)
    if factor is None and can_be_dense:
        factor = dense_factor(J, anchors, is_proved)
    if factor is None:
        raise VerificationError("the modes miss a direction in which the energy is negative")
    for_solving = rounding.SOLVE_SHARE * factor.condition
    if not for_solving < rounding.MOST_OF_ENERGY:
        raise VerificationError("the energy's lower bound is too ill-conditioned for double precision")
    return CoerciveBound(storage, y, bound.tails, anchors, factor.whitened, for_solving + rounding.ENERGY_SHARE)


def dense_factor(J: Any, S: Array, is_proved: bool = True) -> Factor | None:
    """A dense R with `J + SᵀS ⪰ RRᵀ` for a sparse J, or None if the sum is not proved positive definite."""
    total = S.T @ S
    total += J.toarray()
    return cholesky(total, is_proved)


def sparse_factor(J: Any, S: Array, stand_ins: Iterable[Any], is_proved: bool = True) -> Factor | None:
    """As `dense_factor`, but without forming the sum, which the dense rows S would fill in.

    J is factored with sparse rows in the place of S: the first of `stand_ins` that makes it positive definite. The two
    sets of rows are then exchanged.
    """
    diagonal = np.abs(J.diagonal()) + (S**2).sum(0)
    if not diagonal.all():
        return None
    for rows in stand_ins:
        rows = sparse.csr_array(rows * (_STAND_IN_LENGTH / np.sqrt(rows.power(2) @ (1 / diagonal)))[:, None])
        factor = cholesky(J + rows.T @ rows, is_proved)
        if factor is not None:
            return _exchanged(factor, added=S, removed=rows.toarray())
    return None


def _exchanged(factor: Factor, added: Array, removed: Array) -> Factor | None:
    """From a factor of some matrix, one of that matrix plus `addedᵀadded − removedᵀremoved`, if that is positive."""
    # With the old factor R₀, the new matrix is at least R₀YR₀ᵀ, where Y is the identity except on the span of these
    # few rows. On that span, `values` are Y's eigenvalues, and `correction` is its inverse square root less I.
    span, coefficients = linalg.qr(factor.whitened(np.vstack([added, removed])).T, mode="economic")
    plus, minus = np.split(coefficients, [len(added)], axis=1)
    values, vectors = linalg.eigh(np.eye(len(coefficients)) + plus @ plus.T - minus @ minus.T)
    if not values[0] > 0:
        return None
    correction = vectors / np.sqrt(values) @ vectors.T - np.eye(len(values))
    condition = (factor.condition + len(values)) * max(values[-1], 1) / min(values[0], 1)
    return Factor(partial(_whitened_and_corrected, factor, span, correction), condition)


def _whitened_and_corrected(factor: Factor, span: Array, correction: Array, rows: Array) -> Array:
    rows = factor.whitened(rows)
    return rows + rows @ span @ correction @ span.T


def _stand_ins(y: Coordinates, anchors: int) -> Iterator[sparse.csr_array]:
    """Larger and larger sets of the states' lowest moments, as sparse rows on y.

    The energy is negative only on smooth functions, which the low moments see, so their squares can make J positive.
    """
    # A moment's rank is the product of 1 + its degree along each axis, so the means have the rank 1.
    ranks = outer([1 + axis.degrees(K) for axis, K in zip(y.axes, y.K, strict=True)]).ravel()
    means, lowest_first = np.flatnonzero(ranks == 1), np.argsort(ranks, kind="stable")
    lowest_first = lowest_first[is_held(y.axes, y.K).ravel()[lowest_first]]
    choices = [means[:: -(-len(means) // _FIRST_STAND_INS)]]
    choices += [lowest_first[: len(means) + count * anchors] for count in _MOMENTS_PER_ANCHOR]
    moments = [y.rows(component) for component in y.xi if not any(component[1:])]
    for chosen in choices:
        yield sparse.block_diag([rows[chosen] for rows in moments], "csr")
