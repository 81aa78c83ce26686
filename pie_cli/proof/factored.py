"""The energy's lower bound, made positive by the anchors and factored."""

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
from pie_cli.proof.rounding import ENERGY_SHARE, EPS, MOST_OF_ENERGY
from pie_cli.proof.storage import Storage

#: Up to this size, a dense factor is the quicker.
_DENSE = 1500


class Factored:
    """`yᵀJy + |anchors · y|² ≥ (1 − rounding) |Rᵀy|²`. Any anchors are right; these are the moments of some modes."""

    def __init__(
        self, pde: PDE, J: Any, tails: dict[Component, float], y: Coordinates, storage: Storage, anchors: Array
    ) -> None:
        self.y, self.tails, self.storage = y, tails, storage
        self.anchors = evaluate([inner_products(pde, storage.tests(anchors, y.axes))], y, tails)[0]
        if sparse.issparse(J) and y.size > _DENSE:
            means = _tile_means(y)
            factor = sparse_factor(J, self.anchors, [means[:: -(-len(means) // 8)], means])
        else:
            factor = dense_factor(J.toarray() if sparse.issparse(J) else J, self.anchors)
        if factor is None:
            raise VerificationError("the modes miss a direction in which the energy is negative")
        # J's entries and its factor are right to a few units of the last place, which its condition magnifies.
        if not EPS * factor.condition < MOST_OF_ENERGY:
            raise VerificationError("the energy's lower bound is too ill-conditioned for double precision")
        self.rounding, self.whitened = EPS * factor.condition + ENERGY_SHARE, factor.whitened


def _tile_means(y: Coordinates) -> Array:
    """The coordinates of degree 0, which hold a slow mode in place."""
    means = []
    for lines, kept, at in zip(y.lines, y.kept, y.slices, strict=True):
        is_mean = outer([np.arange(len(line.regularity)) < len(line.axis.pieces) for line in lines]).ravel()
        means.append(at.start + np.flatnonzero(is_mean[kept]))
    return np.concatenate(means)


def inner_products(pde: PDE, tests: Array) -> Block:
    """`⟨𝒦f, u⟩` for each f, from `tests = 𝒦f/m`."""
    readings = [Reading(Term.plain(k, row.capacity, pde.axes), tests[:, k]) for k, row in enumerate(pde.dynamics)]
    return Block("the modes", len(tests), readings)
