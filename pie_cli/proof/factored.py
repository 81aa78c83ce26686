"""The energy's lower bound, made positive by the anchors and factored."""

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.errors import VerificationError
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Term
from pie_cli.proof.coordinates import Component, Coordinates
from pie_cli.proof.functionals import Block, Reading, evaluate
from pie_cli.proof.rounding import ENERGY_SHARE, EPS, MOST_OF_ENERGY
from pie_cli.proof.storage import Storage


class Factored:
    """`yᵀJy + |anchors · y|² ≥ (1 − rounding) |Rᵀy|²`. Any anchors are right; these are the moments of some modes."""

    def __init__(
        self, pde: PDE, J: Array, tails: dict[Component, float], y: Coordinates, storage: Storage, anchors: Array
    ) -> None:
        self.y, self.tails, self.storage = y, tails, storage
        self.anchors = evaluate([inner_products(pde, storage.tests(anchors, y.axes))], y, tails)[0]
        lifted = self.anchors.T @ self.anchors
        lifted += J
        if not (np.diag(lifted) > 0).all():
            raise VerificationError("the modes miss a direction in which the energy is negative")
        self._scale = np.diag(lifted) ** -0.5
        lifted *= self._scale
        lifted *= self._scale[:, None]
        norm = linalg.norm(lifted.T, 1, check_finite=False)
        self._factor, failed = linalg.lapack.dpotrf(lifted.T, lower=True, overwrite_a=True)
        if failed:
            raise VerificationError("the modes miss a direction in which the energy is negative")
        # J's entries and its factor are right to a few units of the last place, which its condition magnifies.
        reciprocal = float(linalg.lapack.dpocon(self._factor, norm, uplo="L")[0])
        if not MOST_OF_ENERGY * reciprocal > EPS:
            raise VerificationError("the energy's lower bound is too ill-conditioned for double precision")
        self.rounding = EPS / reciprocal + ENERGY_SHARE

    def whitened(self, rows: Array) -> Array:
        """Rows on y, as rows on Rᵀy."""
        return linalg.solve_triangular(self._factor, (rows * self._scale).T, lower=True, check_finite=False).T


def inner_products(pde: PDE, tests: Array) -> Block:
    """`⟨𝒦f, u⟩` for each f, from `tests = 𝒦f/m`."""
    readings = [Reading(Term.plain(k, row.capacity, pde.axes), tests[:, k]) for k, row in enumerate(pde.dynamics)]
    return Block("the modes", len(tests), readings)
