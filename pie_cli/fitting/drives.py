"""The disturbances without which the model cannot run, such as an unlogged power, and the gain that follows them.

A Kalman filter's innovations shrink as its gain grows. So a fit that merely minimised them would prefer parameters that
magnify the unlogged signals, whatever the truth. To prevent that, each drive's weight is set anew at each trial point,
so that its bandwidth stays the same.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.optimize import brentq

from pie_cli.algebra.legendre import Array
from pie_cli.fitting.discretisation import Discretised
from pie_cli.fitting.schedule import Schedule
from pie_cli.numerics import riccati
from pie_cli.numerics.input_responses import transfer
from pie_cli.numerics.spectrum import Spectrum

#: The number of frequencies at which a drive's response is sampled.
_FREQUENCIES = 40
#: A weight is searched within this factor of the spec's, as a natural logarithm.
_WIDEST_LOG_WEIGHT = 60.0


def drives_among_disturbances(plant: Discretised, duration: float) -> list[int]:
    """The indices of the disturbances that drive a lumped state, or of all that act on the state if it is unstable."""
    model = plant.model
    if Spectrum(model.A).growth > 1 / duration:
        return [k for k, columns in enumerate(model.disturbances) if model.B[:, columns].any()]
    return sorted({term.operand for row in plant.pde.lumped for term in row.disturbances})


@dataclass(frozen=True)
class DriveResponses:
    """How strongly each drive shows in the channels, at the frequencies that an experiment holds."""

    frequencies: Array
    #: By the disturbance's index, the squared size of its response at the spec's weight, in units of the noise.
    powers: Mapping[int, Array]

    @classmethod
    def of(cls, plant: Discretised, C: Array, drives: list[int], schedule: Schedule) -> "DriveResponses":
        """The responses of the channels `C x`, up to the Nyquist frequency."""
        model = plant.model
        slowest = 1 / schedule.duration
        frequencies = np.append(0, np.geomspace(slowest, np.pi / schedule.step, _FREQUENCIES))
        squares = np.abs(transfer(model.A, model.B, C, slowest + 1j * frequencies)) ** 2
        return cls(frequencies, {k: squares[:, :, model.disturbances[k]].sum(axis=(1, 2)) for k in drives})

    def bandwidth(self, drive: int, weight: float = 1.0) -> float:
        """The rate at which a Kalman filter follows this drive alone, if its weight is this multiple of the spec's.

        By Bode's integral, that is `∫ log(1 + |G|²) dω / π` for the drive's response G.
        """
        return float(np.trapezoid(np.log1p(weight**2 * self.powers[drive]), self.frequencies) / np.pi)

    def weight(self, drive: int, bandwidth: float) -> float:
        """The multiple of the spec's weight that gives this bandwidth, or 0 if no channel shows the drive."""

        def excess(log_weight: float) -> float:
            return self.bandwidth(drive, np.exp(log_weight)) - bandwidth

        if not excess(-_WIDEST_LOG_WEIGHT) < 0 < excess(_WIDEST_LOG_WEIGHT):
            return 0.0
        return float(np.exp(brentq(excess, -_WIDEST_LOG_WEIGHT, _WIDEST_LOG_WEIGHT)))


def kalman_gain(A: Array, B: Array, C: Array, slowest: float) -> Array:
    """The steady gain K in `x̂′ = A x̂ + K (y − C x̂)`, for white disturbances through B and white noise of size 1.

    A mode that grows more slowly than the rate `slowest` counts as stable, so an undamped one needs no disturbance.
    Raises `LinAlgError` if the channels cannot stabilise the others.
    """
    count = len(C)
    size = len(A)
    sources = np.hstack([B, np.zeros((size, count))])
    noises = np.hstack([np.zeros((count, B.shape[1])), np.eye(count)])
    problem = riccati.Filter(A - slowest * np.eye(size), sources, C, noises, np.zeros_like(A), np.eye(count))
    if (covariance := problem.least_covariance()) is None:
        raise linalg.LinAlgError("no Kalman filter on these measurements follows the plant")
    return -problem.gain(covariance)
