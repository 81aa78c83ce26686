"""Cuts of the search's own, and a degree for each piece. This is the adaptive hp version of the finite element method.

The modes must resolve the plant's responses to its sources, and its adjoint's to the readings. Where those have a thin
layer or a kink, one polynomial needs a very high degree, but a few small pieces do with a low one. So the responses are
computed on the present mesh, and each piece is judged by the energy in its highest degrees. A piece with too much gets
a higher degree if its coefficients fall quickly, and a cut if they do not. One with very little gets a lower degree.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from math import acos, ceil, log, prod

import numpy as np

from pie_cli import limits
from pie_cli.algebra.axis import LEAST_PIECE_DEGREE, Piece
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.spaces import Interval
from pie_cli.model.pde import PDE
from pie_cli.numerics.bases import STIFFEST, piece_rates
from pie_cli.numerics.features import kinks_of
from pie_cli.numerics.mesh import Mesh
from pie_cli.numerics.subspace import slow_rates
from pie_cli.proof.storage import Storage
from pie_cli.synthesis.moments.indicators import slopes_of_responses

logger = logging.getLogger(__name__)

#: One refinement aims to divide the worst piece's error by this many times the gap in γ. A higher factor would save
#: stages, but might buy more pieces than γ needs.
_REDUCTION_PER_GAP = 200
#: That divisor is at least this, by the number of axes. On two axes a cut costs more, as it crosses the whole domain.
_LEAST_REDUCTIONS = {1: 100, 2: 30}
#: The divisor is at most this, however wide the gap is.
_MOST_REDUCTION = 1000
#: A refinement takes at most so many passes, by the number of axes. Each computes the responses and treats every piece.
_MOST_PASSES = {1: 10, 2: 4}
#: If a pass cannot be afforded, it aims at an error that is this many times as large.
_LOOSER_AIM = 3
#: An output's responses count more than a source's or a sensor's, by this many times the gap, within these limits. What
#: the modes miss of a sensor costs at most its own use, but what they miss of an output adds to γ without limit.
_WEIGHT_PER_GAP, _WEIGHTS_OF_OUTPUTS = 6, (20, 150)
#: Below this share of the responses' energy, an error is rounding.
_NEGLIGIBLE_ERROR = 1e-14
#: A piece that would need a degree above this is cut, once it has half that degree. The key is the number of axes.
_MOST_DEGREES = {1: 16, 2: 12}
#: One pass multiplies a piece's degree by at most about this factor, since the degree it needs is only extrapolated.
_LONGEST_DEGREE_STEP = 1.5
#: The degree of a piece's part falls with this power of its share of the length. A higher power would save
#: coordinates, but the small part is where the error was.
_POWER_OF_LENGTH = 0.25
#: A piece's error is the energy in this many of its highest degrees. A symmetry may leave every other one empty.
_LAST = 2
#: A piece gets a lower degree if its error would still be below this share of the aim there.
_SPARE_SHARE = 0.1
#: A cut towards an end takes off this share of the piece.
_SHARE_AT_END = 1 / 6
#: A cut goes to a kink that is within this `_angle` of where the error is.
_NEAR_ERROR = 0.4
#: One also goes to each kink within this share of the piece from that one, such as the other rim of a small sensor.
_NEAR_KINK = 0.1
#: The error is sampled at this many Chebyshev points, to find where it is.
_SAMPLES = 60


@dataclass(frozen=True)
class _Profile:
    """How well one piece of an axis resolves the responses."""

    piece: Piece
    degree: int
    #: The responses' slopes along the axis, as `[degree, anything]`. The sum of their squares is their energy.
    slopes: Array

    @property
    def energies(self) -> Array:
        return (self.slopes**2).sum(1)

    def error_at(self, degree: int) -> float:
        """The energy that a piece of this degree would have in its highest degrees, and beyond them."""
        return float(self.energies[max(degree - _LAST, 1) :].sum())

    @property
    def error(self) -> float:
        return self.error_at(self.degree)

    def degree_for(self, aim: float) -> float:
        """The degree at which the error would be `aim`, if the coefficients go on falling as they do."""
        before = self.energies[max(self.degree - 2 * _LAST, 0) : self.degree - _LAST].sum()
        if before <= self.error:
            return np.inf
        return self.degree + _LAST * log(self.error / aim) / log(before / self.error)

    def place_of_error(self) -> float:
        """Where the part in the highest degrees is largest, from 0 at the piece's low end to 1 at its high end."""
        angles = np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        first = self.degree // 2
        values = self.piece.values(-np.cos(angles), len(self.slopes) - 1)[:, first:] @ self.slopes[first:]
        # With the sine, the square of one polynomial of a high degree is level along the piece, but for its ripples.
        density = (values**2).sum(1) * np.sin(angles) * self.piece.density(self._position(-np.cos(angles)))
        smoothed = np.convolve(density, np.ones(_SAMPLES // self.degree + 1), "same")
        return float(1 - np.cos(angles[smoothed.argmax()])) / 2

    def _position(self, scaled: Array) -> Array:
        return self.piece.legendre.lo + self.piece.legendre.length * (scaled + 1) / 2


class Refiner:
    """Finds finer and finer meshes for one plant and one L2 storage."""

    def __init__(self, pde: PDE, storage: Storage) -> None:
        self._pde, self._storage = pde, storage

    def refined(self, mesh: Mesh, gap: float, can_afford: Callable[[Mesh], bool]) -> Mesh | None:
        """A mesh on which the responses' error is much lower, as far as that can be afforded. None if there is none.

        `gap` is the share by which γ lay above the best on the present mesh.
        """
        finer, dimension = mesh, len(mesh.axes)
        aim = 0.0  # The first pass sets it, and later ones can only loosen it.
        reduction = np.clip(_REDUCTION_PER_GAP * gap, _LEAST_REDUCTIONS[dimension], _MOST_REDUCTION)
        of_outputs = float(np.clip(_WEIGHT_PER_GAP * gap, *_WEIGHTS_OF_OUTPUTS))
        for _ in range(_MOST_PASSES[dimension]):
            profiles = self._profiles(finer, of_outputs)
            worst = max(profile.error for own in profiles for profile in own)
            aim = aim or max(worst / reduction, _NEGLIGIBLE_ERROR)
            while aim < worst:
                trial = self._adapted(finer, profiles, aim)
                if prod(len(axis.pieces) for axis in trial.axes) <= limits.TILES and can_afford(trial):
                    break
                aim *= _LOOSER_AIM
            if aim >= worst or trial == finer:
                break
            finer = trial
        for axis, degree in zip(finer.axes, finer.degrees, strict=True):
            logger.debug("Joints %s, degrees %s", [*map(float, axis.joints)], axis.piece_degrees(degree))
        return None if finer == mesh else finer

    def _profiles(self, mesh: Mesh, of_outputs: float) -> list[list[_Profile]]:
        """For each axis, the profile of each of its pieces."""
        profiles = []
        pde, rates = mesh.holding(self._pde), slow_rates(self._pde)
        by_axis = slopes_of_responses(pde, mesh.degrees, self._storage, rates, of_outputs)
        for axis, degree, slopes in zip(mesh.axes, mesh.degrees, by_axis, strict=True):
            by_piece = enumerate(zip(axis.pieces, axis.piece_degrees(degree).tolist(), strict=True))
            profiles.append([_Profile(piece, n, slopes[k :: len(axis.pieces)][:n]) for k, (piece, n) in by_piece])
        return profiles

    def _adapted(self, mesh: Mesh, profiles: Sequence[Sequence[_Profile]], aim: float) -> Mesh:
        """The mesh after one pass, in which each piece aims at this error."""
        axes, degrees = [], []
        for k, (axis, own) in enumerate(zip(mesh.axes, profiles, strict=True)):
            rates = np.array([piece_rates(mesh.holding(self._pde), s, k) for s in range(len(self._pde.states))])
            # A piece may shrink until its rate at the least degree is the stiffest that a model can hold.
            # That rate grows with the degree's fourth power, and with the inverse square of the length.
            least_shares = (STIFFEST / LEAST_PIECE_DEGREE**4 * rates.min(1, keepdims=True) / rates).min(0) ** -0.5
            pieces = []
            for profile, least_share in zip(own, least_shares, strict=True):
                pieces += self._pieces(k, profile, aim, least_share)
            degree = max(n for _, n in pieces)
            joints = [axis.joints[0], *(hi for (_, hi), _ in pieces)]
            axes.append(axis.with_joints(joints, [degree - n for _, n in pieces]))
            degrees.append(degree)
        return Mesh(tuple(axes), tuple(degrees))

    def _pieces(self, k: int, profile: _Profile, aim: float, least_share: float) -> list[tuple[Interval, int]]:
        """What becomes of one piece of axis k: its parts, with their degrees (search.md, "Cuts").

        No part is shorter than `least_share` of the piece.
        """
        interval, degree = profile.piece.interval, max(profile.degree, LEAST_PIECE_DEGREE)
        if profile.error <= aim:
            enough = (n for n in range(LEAST_PIECE_DEGREE, degree) if profile.error_at(n) <= _SPARE_SHARE * aim)
            return [(interval, next(enough, degree))]
        most, needed = _MOST_DEGREES[len(self._pde.axes)], profile.degree_for(aim)
        place = profile.place_of_error()
        cuts = _at_kinks(interval, place, kinks_of(self._pde)[k], least_share)
        is_beyond_degrees = needed > most and degree >= most // 2
        if not cuts and is_beyond_degrees:
            cuts = _graded(interval, place, least_share)
        if not cuts:
            return [(interval, ceil(min(needed, _LONGEST_DEGREE_STEP * degree + 1)))]
        length = interval[1] - interval[0]
        parts = []
        for lo, hi in pairwise([interval[0], *cuts, interval[1]]):
            of_part = ceil(min(degree, most) * float((hi - lo) / length) ** _POWER_OF_LENGTH)
            parts.append(((lo, hi), max(of_part, LEAST_PIECE_DEGREE + 1)))
        return parts


def _at_kinks(interval: Interval, place: float, kinks: Sequence[Fraction], least_share: float) -> list[Fraction]:
    """The kinks inside a piece that are the likely cause of an error at this place.

    Here a kink is a point that is read or driven, or the rim of a patch. `place` is a share of the piece's length.
    """
    lo, hi = interval
    shares = {kink: float((kink - lo) / (hi - lo)) for kink in kinks}
    shares = {kink: share for kink, share in shares.items() if least_share < share < 1 - least_share}
    nearest = min(shares.values(), key=lambda share: abs(_angle(share) - _angle(place)), default=None)
    if nearest is None or abs(_angle(nearest) - _angle(place)) > _NEAR_ERROR:
        return []
    cuts: list[Fraction] = []
    for kink, share in sorted(shares.items()):
        if abs(share - nearest) <= _NEAR_KINK and (not cuts or share - shares[cuts[-1]] > least_share):
            cuts.append(kink)
    return cuts


def _angle(share: float) -> float:
    """A position in a piece as an angle from 0 to π. A polynomial resolves equal steps in that angle equally well."""
    return acos(1 - 2 * share)


def _graded(interval: Interval, place: float, least_share: float) -> list[Fraction]:
    """A cut towards the end of a piece at which its error lies, or else through its middle."""
    lo, hi = interval
    share = _SHARE_AT_END if min(place, 1 - place) < _SHARE_AT_END else 1 / 2
    if share < least_share:
        return []
    length = Fraction(f"{share * float(hi - lo):.2g}")  # A round number is easier to read in `joints`.
    return [lo + length if place < 1 / 2 else hi - length]
