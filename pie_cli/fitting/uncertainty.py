"""How well the logs determine the parameters, from the misfit and its derivatives at the minimum.

Real misfits are correlated in time, so the textbook `σ² (JᵀJ)⁻¹` is far too small. The jackknife allows for that: it
cuts the logs into a few blocks of time, leaves out each in turn, and sees how far the minimum moves. Blocks are
correlated with their neighbours too, so its errors are widened by the misfit's correlation time over a block's length.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import stdtrit

from pie_cli.algebra.legendre import Array
from pie_cli.fitting.objective import Setup, Slopes
from pie_cli.fitting.search import Minimum, variation

#: The share of fits whose interval should hold the true value.
_CONFIDENCE = 0.95
#: The logs are cut into about this many blocks. Fewer give wider intervals, and more are correlated with each other.
_BLOCKS = 8
#: The errors grow by this factor times the correlation time in blocks, and by at most the next. A fit absorbs the
#: slowest part of the noise, so the misfit understates that time. Both numbers come from simulated logs.
_WIDENING, _MOST_WIDENING = 2.0, 1.6
#: The model is never trusted to less than this share of the signals' variation, even on exact logs.
_LEAST_ERROR = 1e-4
#: Where a filter has no channel to spare, this share of the misfit counts as an error of the model.
_SATURATED_SHARE = 0.5
#: This share of the move that curves between the samples would cause counts as a standard error. So an interval
#: reaches about 1.4 times as far as that move.
_SAMPLING_SHARE = 0.6
#: A filter passes the noise on to the derivatives, where it looks like information. If all of a coordinate's
#: information is of that kind, its standard error is at least this.
_ERROR_OF_NOISE_ALONE = 0.5
#: The standard error of a coordinate on which nothing depends.
_UNKNOWN = 30.0


@dataclass(frozen=True)
class Uncertainty:
    """The sums from which the covariance of any set of free coordinates follows."""

    #: For each block, `JᵀJ` and `Jᵀr` over its samples, with the misfit r and its derivatives J.
    information: Array
    gradients: Array
    #: The variance of one sample's misfit, and the norm of the error that the finite model may leave in all of them.
    variance: float
    model_error: float
    #: The factor on the jackknife's standard errors that allows for the correlation between blocks.
    widening: float
    #: `Jᵀe`, where e is the change of the misfit if the signals are curves between their samples, and not lines.
    sampling_gradient: Array
    #: The part of `JᵀJ` that the noise alone would give.
    noise_information: Array

    @classmethod
    def of(cls, minimum: Minimum, slopes: Slopes) -> "Uncertainty":
        J = slopes.misfit
        misfit = minimum.misfit
        blocks = _blocks(minimum.objective.setups, J)
        parts = [(J[blocks == k], misfit[blocks == k]) for k in np.unique(blocks)]
        scale = max(variation(minimum.objective, minimum.trial), float(np.linalg.norm(J)))
        model_error = max(minimum.mesh_error, _LEAST_ERROR) * scale
        if any(setup.is_saturated for setup in minimum.objective.setups):
            # The innovations then depend on the parameters even where the logs say nothing about them. So a parameter
            # must change them by far more than their own size.
            model_error = max(model_error, _SATURATED_SHARE * float(np.linalg.norm(misfit)))
        from_noise = minimum.objective.slopes_from_noise(minimum.trial, slopes)
        return cls(
            information=np.array([own.T @ own for own, _ in parts]),
            gradients=np.array([own.T @ rest for own, rest in parts]),
            variance=minimum.cost / max(len(misfit) - J.shape[1], 1),
            model_error=model_error,
            widening=min(1 + _WIDENING * _correlation_time(minimum.objective.setups, misfit), _MOST_WIDENING),
            sampling_gradient=J.T @ minimum.objective.sampling_error(minimum.trial),
            noise_information=from_noise.T @ from_noise,
        )

    @property
    def quantile(self) -> float:
        """The half-width of an interval in standard errors, by Student's distribution for this number of blocks."""
        return float(stdtrit(max(len(self.gradients) - 1, 1), (1 + _CONFIDENCE) / 2))

    def covariance(self, free: Sequence[int]) -> Array:
        """The covariance of all coordinates if only these are free. The others' rows and columns are zero."""
        own = np.ix_(free, free)
        count = len(self.gradients)
        whole = self._normal_matrix[own]
        inverse = np.linalg.inv(whole)
        gradients = self.gradients[:, free]
        moves = np.array(
            [
                np.linalg.solve(whole - information[own], gradient - gradients.mean(axis=0))
                for information, gradient in zip(self.information, gradients, strict=True)
            ]
        )
        jackknife = self.widening**2 * (count - 1) / count * moves.T @ moves
        # A few blocks may agree by chance, but the logs never tell more than they would with white noise.
        shortfall = np.maximum(self.variance * np.diag(inverse) - np.diag(jackknife), 0)
        white = np.max(shortfall / np.diag(inverse), initial=0)
        sampling = _SAMPLING_SHARE * inverse @ self.sampling_gradient[list(free)]
        spurious = _ERROR_OF_NOISE_ALONE * inverse @ self.noise_information[own]
        biases = np.outer(sampling, sampling) + spurious @ spurious.T
        covariance = np.zeros(self.information.shape[1:])
        covariance[own] = jackknife + (white + self.model_error**2) * inverse + biases
        return covariance

    def compensated(self, held: int, free: Sequence[int]) -> Array:
        """The change of all coordinates if a held one rises by 1, and the free ones are fitted again."""
        matrix = self._normal_matrix
        change = np.zeros(self.gradients.shape[1])
        change[held] = 1
        change[list(free)] = -np.linalg.solve(matrix[np.ix_(free, free)], matrix[list(free), held])
        return change

    @property
    def _normal_matrix(self) -> Array:
        """`JᵀJ`, with just enough added to its diagonal that it can be inverted."""
        total = self.information.sum(axis=0)
        return np.asarray(total + (self.model_error / _UNKNOWN) ** 2 * np.eye(len(total)))


def _blocks_in_each(setups: Sequence[Setup]) -> int:
    return -(-_BLOCKS // len(setups))


def _correlation_time(setups: Sequence[Setup], misfit: Array) -> float:
    """The time over which the misfit is correlated, in lengths of a block. Each channel counts by its sum of squares.

    It is the integral of the autocorrelation up to its first zero.
    """
    counts = [len(times) for setup in setups for times in setup.times]
    total = 0.0
    for own in (each for each in np.split(misfit, np.cumsum(counts)[:-1]) if len(each)):
        padded = next_fast_len(2 * len(own), real=True)
        products = np.fft.irfft(np.abs(np.fft.rfft(own, padded)) ** 2, padded)[: len(own)]
        positive = products[np.logical_and.accumulate(products > 0)]
        total += positive[1:].sum() / len(own)
    return _blocks_in_each(setups) * total / (float(misfit @ misfit) or 1.0)


def _blocks(setups: Sequence[Setup], J: Array) -> Array:
    """The number of each sample's block. A block is a span of time within one experiment.

    The spans are short where the samples tell the most, so that no one block holds all that is known of a parameter.
    """
    basis, sizes, _ = np.linalg.svd(J, full_matrices=False)
    leverages = np.sum(basis[:, sizes > _LEAST_ERROR * sizes.max()] ** 2, axis=1)
    weights = leverages + (leverages.mean() or 1.0)
    count = _blocks_in_each(setups)
    numbers = []
    first = 0
    for k, setup in enumerate(setups):
        _, moments = np.unique(np.concatenate(setup.times), return_inverse=True)
        of_moments = np.bincount(moments, weights[first : first + len(moments)])
        shares = (np.cumsum(of_moments) - of_moments / 2) / of_moments.sum()
        numbers.append(k * count + (count * shares).astype(int)[moments])
        first += len(moments)
    return np.concatenate(numbers)
