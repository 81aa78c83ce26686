"""The energy's lower bound, made positive by the anchors and factored."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import outer
from pie_cli.errors import VerificationError
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Term
from pie_cli.proof.coordinates import Component, Coordinates
from pie_cli.proof.factors import dense_factor, sparse_factor
from pie_cli.proof.functionals import Block, Reading, evaluate
from pie_cli.proof.rounding import ENERGY_SHARE, MOST_OF_ENERGY, SOLVE_SHARE
from pie_cli.proof.storage import Storage

#: Up to the first size a dense factor is the quicker, and up to the second it is affordable.
_DENSE, _DENSE_IF_NEED_BE = 700, 6000
#: So it is with more entries than this in a row of J.
_BAND = 130


class Factored:
    """`yᵀJy + |anchors · y|² ≥ (1 − rounding) |Rᵀy|²`. Any anchors are right; these are the moments of some modes."""

    def __init__(
        self, pde: PDE, J: Any, tails: dict[Component, float], y: Coordinates, storage: Storage, anchors: Array
    ) -> None:
        self.y, self.tails, self.storage = y, tails, storage
        self.anchors = evaluate([inner_products(pde, storage.tests(anchors, y.axes))], y, tails)[0]
        factor = None
        if y.size > _DENSE and (J.nnz < _BAND * y.size or y.size > _DENSE_IF_NEED_BE):
            factor = sparse_factor(J, self.anchors, _pins(y, len(anchors)))
        if factor is None and y.size <= _DENSE_IF_NEED_BE:
            factor = dense_factor(J.toarray(), self.anchors)
        if factor is None:
            raise VerificationError("the modes miss a direction in which the energy is negative")
        if not (share := SOLVE_SHARE * factor.condition) < MOST_OF_ENERGY:
            raise VerificationError("the energy's lower bound is too ill-conditioned for double precision")
        self.rounding, self.whitened = share + ENERGY_SHARE, factor.whitened


def _pins(y: Coordinates, anchors: int) -> Iterator[sparse.csr_array]:
    """More and more of the states' lowest moments, which hold the slow modes in place."""
    ranks = outer([1 + axis.degrees(K) for axis, K in zip(y.axes, y.K, strict=True)]).ravel()
    moments, means = [y.rows(k) for k in y.xi if not any(k[1:])], np.flatnonzero(ranks == 1)
    more = (np.argsort(ranks, kind="stable")[: len(means) + share * anchors] for share in (0, 3, 12))
    for picked in (means[:: -(-len(means) // 8)], *more):
        yield sparse.block_diag([rows[picked] for rows in moments], "csr")


def inner_products(pde: PDE, tests: Array) -> Block:
    """`⟨𝒦f, u⟩` for each f, from `tests = 𝒦f/m`."""
    readings = [Reading(Term.plain(k, row.capacity, pde.axes), tests[:, k]) for k, row in enumerate(pde.dynamics)]
    return Block("the modes", len(tests), readings)
