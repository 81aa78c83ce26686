"""A cutoff for the squares of Lemma 20. What the fields hold beyond it is paid for by a part of the energy.

Lemma 20 needs a dense matrix on all the moments that it keeps. With a cutoff, that matrix no longer grows with K.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pie_cli import rounding
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import RING
from pie_cli.algebra.series import Degrees, degrees_of, outer
from pie_cli.errors import VerificationError
from pie_cli.model.signals import Term
from pie_cli.proof.coordinates import Coordinates
from pie_cli.proof.functionals import Reading
from pie_cli.proof.lower_bound import LowerBound
from pie_cli.proof.signal_norms import Square


@dataclass(frozen=True)
class Cutoff:
    """The form `N_c(h) = Σ weights[state] ‖h_state beyond the cutoff‖²` (method.md, Lemma 20).

    It is moved from the energy's principal part into the perturbation. Any degrees and positive weights are sound.
    """

    #: The cutoff's degree on each piece: first those of the first axis, and then those of the second.
    degrees: tuple[int, ...]
    #: One positive weight for each state.
    weights: tuple[float, ...]

    @staticmethod
    def applies_to(square: Square) -> bool:
        """Whether a square is of the fields' own values, on the whole domain."""
        return all(at is None for at in square.places) and not any(any(k[1:]) for k in square.factors)

    def is_kept(self, y: Coordinates, degrees: Degrees) -> Array:
        """For each coefficient of a series of these degrees, whether it is within the cutoff and its tile's K."""
        by_axis = np.split(self.degrees, np.cumsum([len(axis.pieces) for axis in y.axes])[:-1])
        masks = []
        for axis, own, K, degree in zip(y.axes, by_axis, y.K, degrees, strict=True):
            masks.append(axis.degrees(degree) <= np.tile(np.minimum(own, axis.piece_degrees(K)), degree + 1))
        return outer(masks) > 0

    def taken_from(self, bound: LowerBound) -> LowerBound:
        """The lower bound on `a₀ − N_c`. Raises a `VerificationError` if that leaves the tails no weight."""
        y, tails, blocks = bound.y, dict(bound.tails), []
        is_beyond = ~self.is_kept(y, y.K).ravel()
        for state, weight in enumerate(self.weights):
            value = (state, *[0] * len(y.axes))
            moments = y.rows(value)[is_beyond]
            blocks.append(weight * moments.T @ moments)
            tails[value] = tails[value] - weight
            if not (tails[value] > 0).all():
                raise VerificationError("the cutoff takes more than the energy's tail has")
        return LowerBound(y, sparse.csr_array(bound.J - sparse.block_diag(blocks)), tails)

    def on_modes(self, Phi: Array, y: Coordinates) -> tuple[list[Reading], Array]:
        """What N_c adds to the two parts of Lemma 16: the readings of `2 N_c(Φ, u)`, and the matrix `N_c(Φ, Φ)`."""
        beyond = Phi * ~self.is_kept(y, degrees_of(Phi, y.axes))
        readings, matrix = [], np.zeros((len(Phi), len(Phi)))
        for state, weight in enumerate(self.weights):
            readings.append(Reading(Term.plain(state, RING.one, y.axes), 2 * weight * beyond[:, state]))
            flat = beyond[:, state].reshape(len(Phi), -1)
            matrix += weight * flat @ flat.T
        return readings, matrix

    def ratio(self, squares: Sequence[Square]) -> float:
        """A number b₂ such that these squares of h, beyond the cutoff, add up to at most `b₂ N_c(h)`."""
        factors = (each for square in squares for each in square.factors.items())
        return sum(factor**2 / self.weights[k[0]] for k, factor in factors) * rounding.UP_AFTER_SUM  # Cauchy–Schwarz
