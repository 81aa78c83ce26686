"""Poles, frequency response and H∞ norm of a finite system."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.numerics.galerkin import System

#: The grid has this many frequencies in each decade, from two decades below the slowest pole to one above the fastest.
_PER_DECADE = 12
#: At most this many resonances are sampled, from the lowest up.
_MOST_RESONANCES = 200
#: This many of the highest peaks are refined, each by so many halvings of its bracket.
_REFINED_PEAKS, _HALVINGS = 3, 8
#: A matrix counts as large from this many rows and columns on.
_LARGE = 20


@dataclass(frozen=True)
class Response:
    """A system's poles, its gain at sampled frequencies, and its H∞ norm."""

    poles: Array
    #: The frequencies in radians per unit of time, rising from 0, and the largest singular value at each.
    frequencies: Array
    gains: Array
    #: The H∞ norm. It is infinite for an unstable system, which a frequency sweep alone would not reveal.
    norm: float

    @property
    def decay_rate(self) -> float:
        return float(-self.poles.real.max())


def frequency_response(system: System) -> Response:
    """The system's poles, gains and H∞ norm. The norm is the peak of samples, so it is no upper bound.

    The samples lie on a logarithmic grid and at the resonances, and are refined around the three highest peaks.
    """
    T, U = linalg.rsf2csf(*linalg.schur(system.A))
    poles = np.diag(T).copy()
    if poles.real.max() >= 0:
        return Response(poles, np.zeros(0), np.zeros(0), np.inf)
    B, C, D = U.conj().T @ system.B, system.C @ U, system.D
    shifted = np.asfortranarray(-T)  # `gain` overwrites the diagonal, which makes this `iω − T`.

    def gain(frequency: float) -> float:
        np.fill_diagonal(shifted, 1j * frequency - poles)
        if B.shape[1] < len(C):  # The solve goes to the side with the fewer signals.
            return _largest_singular_value(C @ linalg.solve_triangular(shifted, B, check_finite=False) + D)
        return _largest_singular_value(linalg.solve_triangular(shifted, C.T, trans="T", check_finite=False).T @ B + D)

    low = np.log10(np.abs(poles).min()) - 2
    high = np.log10(np.abs(poles).max()) + 1
    resonances = poles.imag[poles.imag > -poles.real / 2]
    grid = np.unique(
        [0, *np.logspace(low, high, int(_PER_DECADE * (high - low))), *np.sort(resonances)[:_MOST_RESONANCES]]
    )
    samples = {float(frequency): gain(frequency) for frequency in grid}
    values = np.array([-np.inf, *samples.values(), -np.inf])
    peaks = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
    for peak in sorted(peaks, key=lambda i: -values[i + 1])[:_REFINED_PEAKS]:
        if 0 < peak < len(grid) - 1:
            left, middle, right = grid[peak - 1 : peak + 2]
            for _ in range(_HALVINGS):
                trials = [left, (left + middle) / 2, middle, (middle + right) / 2, right]
                samples |= {float(frequency): gain(frequency) for frequency in trials[1::2]}
                best = 1 + int(np.argmax([samples[frequency] for frequency in trials[1:4]]))
                left, middle, right = trials[best - 1 : best + 2]
    frequencies, gains = np.array(sorted(samples.items())).T
    return Response(poles, frequencies, gains, max(float(gains.max()), float(np.linalg.norm(system.D, 2))))


def _largest_singular_value(matrix: Array) -> float:
    """The largest singular value. For a large matrix, one eigenvalue is several times quicker than an SVD."""
    if min(matrix.shape) < _LARGE or not (scale := np.abs(matrix).max()):
        return float(np.linalg.norm(matrix, 2))
    wide = (matrix if len(matrix) < len(matrix.T) else matrix.T) / scale
    return float(scale * np.sqrt(linalg.eigvalsh(wide @ wide.conj().T, subset_by_index=(len(wide) - 1,) * 2)[0]))
