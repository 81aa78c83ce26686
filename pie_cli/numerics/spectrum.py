"""The slow and the unstable modes of a finite plant."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.numerics.galerkin import Plant


@dataclass(frozen=True)
class Spectrum:
    poles: Array
    #: A typical rate of the slow modes, which is positive even where one of them stands still.
    rate: float
    #: Orthonormal columns that span the modes which do not decay as fast as asked, and A on them.
    basis: Array
    block: Array

    @property
    def growth(self) -> float:
        growth = float(self.poles.real.max())
        return 0.0 if abs(growth) < 1e-9 * self.rate else growth


def spectrum_of(A: Array, decay_rate: float = 0.0) -> Spectrum:
    T, U = linalg.schur(A)
    poles = _poles(T)
    sizes = np.sort(np.abs(poles - poles[poles.real.argmax()]))
    distinct = sizes[sizes > 1e-9 * sizes[-1]]
    rate = float(distinct[min(2, len(distinct) - 1)] / 4 if len(distinct) else abs(poles[0]) or 1)
    slow = poles.real > -decay_rate - 1e-9 * rate
    if slow.any():
        T, U, *_ = linalg.lapack.dtrsen(slow.astype(np.int32), T, U, job="N")
    return Spectrum(poles, rate, U[:, : slow.sum()], T[: slow.sum(), : slow.sum()])


def _poles(T: Array) -> Array:
    """Of a real Schur form, in its order."""
    twist = np.sqrt(np.abs(np.diag(T, 1) * np.diag(T, -1)))
    return np.diag(T) + 1j * (np.append(twist, 0) - np.append(0, twist))


def least_seen(plant: Plant, spectrum: Spectrum) -> tuple[complex, float]:
    """Of the modes that decay too slowly, the one that the sensors see least, and how well: 0 is not at all."""
    if not len(spectrum.block):
        return 0j, np.inf
    shift = spectrum.growth + spectrum.rate
    # Each sensor is measured against its own response, so that its units do not matter.
    sizes = linalg.norm(linalg.solve((shift * np.eye(len(plant.A)) - plant.A).T, plant.Cq.T), axis=0) * spectrum.rate
    seen = (plant.Cq @ spectrum.basis)[sizes > 1e-10 * sizes.max(initial=0)]
    seen = seen / sizes[sizes > 1e-10 * sizes.max(initial=0), None]
    eye = np.eye(len(spectrum.block))
    tests = [  # Hautus's test, which also finds an unseen mix of modes with one eigenvalue
        (complex(pole), float(linalg.svdvals(np.vstack([(spectrum.block - pole * eye) / spectrum.rate, seen]))[-1]))
        for pole in sorted(_poles(spectrum.block), key=lambda pole: -pole.real)[:60]
    ]
    least = min(sight for _, sight in tests)
    return next(test for test in tests if test[1] <= max(least, 1e-9))
