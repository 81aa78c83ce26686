"""The slow and the unstable modes of a finite plant."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.numerics.galerkin import Plant

#: A rate below this share of the typical one counts as zero.
_STILL = 1e-9
#: The plant's growth rate counts as zero only if it is also below this share of the fastest rate.
_ROUNDING = 3e-15
#: Two poles count as one if their distance is below this share of the greatest distance.
_SAME_POLE = 1e-12
#: A sensor reads nothing if its response is below this share of the largest.
_SILENT_SENSOR = 1e-10
#: The observability of at most this many modes is tested, from the fastest growing down.
_MOST_TESTED = 60
#: Any observability below this counts as zero, so that the fastest growing of such modes is the one named.
_UNOBSERVABLE = 1e-9


@dataclass(frozen=True)
class Split:
    """A change of coordinates that decouples a plant's `held` slowest modes from the rest.

    `A` is `left @ (the plant's A) @ right`. It is block diagonal, with those modes in its first block.
    """

    left: Array
    right: Array
    held: int
    A: Array


class Spectrum:
    """The poles of a matrix A, with their largest real part (`growth`) and a typical slow rate (`rate`)."""

    def __init__(self, A: Array) -> None:
        self._T, self._U = linalg.schur(A)
        self.poles = _poles(self._T)
        gaps = np.sort(np.abs(self.poles - self.poles[self.poles.real.argmax()]))
        gaps = gaps[gaps > _SAME_POLE * gaps[-1]]
        #: A typical rate of the slow modes, which is positive even where one of them stands still.
        self.rate = float(abs(self.poles[0]) or 1)
        if len(gaps):  # Take a quarter of the distance from the slowest pole to the third nearest.
            self.rate = float(gaps[min(2, len(gaps) - 1)] / 4)
        growth = float(self.poles.real.max())
        self.growth = 0.0 if abs(growth) < min(_STILL * self.rate, _ROUNDING * np.abs(self.poles).max()) else growth

    def split(self, decay_rate: float) -> Split:
        """The coordinates that decouple the modes that decay no faster than the given rate from the others."""
        slow = self.poles.real > -decay_rate - _STILL * self.rate
        T, U, held = self._T.copy(), self._U, int(slow.sum())
        left, right = U.T, U
        if 0 < held < len(T):
            T, U, *_ = linalg.lapack.dtrsen(slow.astype(np.int32), T, U, job="N")
            mixing, scale, _ = linalg.lapack.dtrsyl(T[:held, :held], T[held:, held:], -T[:held, held:], isgn=-1)
            left, right, T[:held, held:] = U.T.copy(), U.copy(), 0
            right[:, held:] += U[:, :held] @ mixing / scale
            left[:held] -= mixing @ U[:, held:].T / scale
        return Split(left, right, held, T)


def _poles(T: Array) -> Array:
    """The eigenvalues of a real Schur form, in the order of its diagonal."""
    imaginary = np.sqrt(np.abs(np.diag(T, 1) * np.diag(T, -1)))
    return np.diag(T) + 1j * (np.append(imaginary, 0) - np.append(0, imaginary))


def least_seen(plant: Plant, spectrum: Spectrum, decay_rate: float) -> tuple[complex, float]:
    """The least observable of the modes that decay no faster than `decay_rate`: its pole, and its observability.

    An observability of 0 means that the sensors do not see it at all. With no such mode, the measure is infinite.
    """
    split = spectrum.split(decay_rate)
    if not split.held:
        return 0j, np.inf
    block = split.A[: split.held, : split.held]
    shift = spectrum.growth + spectrum.rate
    # Each sensor is measured against its own response, so that its units do not matter.
    response = linalg.lu_solve(linalg.lu_factor(shift * np.eye(len(plant.A)) - plant.A), plant.Cq.T, trans=1)
    sizes = linalg.norm(response, axis=0) * spectrum.rate
    reads = sizes > _SILENT_SENSOR * sizes.max(initial=0)
    seen = plant.Cq[reads] @ split.right[:, : split.held] / sizes[reads, None]
    tests = [  # Hautus's test, which also finds an unseen mix of modes with one eigenvalue
        (complex(pole), linalg.svdvals(np.vstack([(block - pole * np.eye(len(block))) / spectrum.rate, seen]))[-1])
        for pole in sorted(_poles(block), key=lambda pole: -pole.real)[:_MOST_TESTED]
    ]
    least = min(observability for _, observability in tests)
    return next(test for test in tests if test[1] <= max(least, _UNOBSERVABLE))
