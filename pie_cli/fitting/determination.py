"""What the logs determine: which parameters, which products of the others, and which outputs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from math import gcd, log

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.fitting.objective import Slopes
from pie_cli.fitting.parameters import WIDEST_FACTOR, Parameter
from pie_cli.fitting.search import Minimum
from pie_cli.fitting.uncertainty import Uncertainty

#: A coordinate this near to a limit has ended on it.
_AT_LIMIT = 1e-4
#: Standard errors within this share of each other count as equal.
_TIE = 0.05
#: A named product has up to this many factors, with these powers, from this many of the undetermined parameters.
_MOST_FACTORS, _POWERS, _MOST_CANDIDATES = 4, (1, -1, 2, -2), 10
#: A product is far better known than a factor if its interval is this share of the factor's.
_FAR_BETTER = 0.05
#: An interval that is too wide still says something if its coordinates span less than this.
WORTH_QUOTING = 4.0
#: An output depends notably on a parameter if doubling that moves it by this share of its own variation.
_NOTABLE = 0.05
#: An output's margin is wide if it is above this share of the output's own variation.
_WIDE_MARGIN = 0.2
#: A change below this share of an output's size is rounding.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Linearisation:
    """A minimum, with the derivatives by all the parameters, also by those that were held."""

    minimum: Minimum
    slopes: Slopes
    uncertainty: Uncertainty

    @classmethod
    def at(cls, minimum: Minimum) -> "Linearisation":
        slopes = minimum.objective.slopes(minimum.trial, range(len(minimum.trial.point)), is_central=True)
        return cls(minimum, slopes, Uncertainty.of(minimum, slopes))

    @property
    def point(self) -> Array:
        return self.minimum.trial.point

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.minimum.objective.parameters

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the coordinates if all are free."""
        return self.uncertainty.covariance(range(len(self.point)))

    def interval(self, weights: Array, covariance: Array | None = None) -> tuple[float, float]:
        """The interval of a weighted sum of the coordinates."""
        variance = weights @ (self.covariance if covariance is None else covariance) @ weights
        middle, half = weights @ self.point, self.uncertainty.quantile * np.sqrt(max(variance, 0))
        return float(middle - half), float(middle + half)

    def is_on_limit(self, k: int) -> bool:
        """Whether a parameter has ended on a bound, or where the spec stops being valid."""
        distance = min(abs(self.point[k] - limit) for limit in self.parameters[k].limits)
        return bool(distance < _AT_LIMIT or self.slopes.is_blocked[k])

    def to_hold(self, free: Sequence[int]) -> list[int]:
        """As few of the free parameters as must be held, so that the logs determine the others."""
        held = [k for k in free if self.is_on_limit(k)]
        while rest := [k for k in free if k not in held]:
            covariance = self.uncertainty.covariance(rest)
            each = np.eye(len(self.point))
            wide = [k for k in rest if not self.parameters[k].is_narrow(*self.interval(each[k], covariance))]
            if not wide:
                break
            errors = np.sqrt(np.diag(covariance))
            # Of those that are equally uncertain, the one that the user named last is held.
            held.append(max(k for k in wide if errors[k] >= (1 - _TIE) * errors[wide].max()))
        return held


@dataclass(frozen=True)
class Determination:
    """The minima of a fit: first with all parameters free, and last with those `held` at their start."""

    rounds: Sequence[Linearisation]
    held: Sequence[int]

    @property
    def final(self) -> Linearisation:
        return self.rounds[-1]

    @property
    def converged(self) -> bool:
        return all(each.minimum.converged for each in self.rounds)

    def interval(self, weights: Array) -> tuple[float, float]:
        """The span of the intervals at all the minima. So it allows for what is not known of the held parameters."""
        lows, highs = zip(*(each.interval(weights) for each in self.rounds), strict=True)
        return min(lows), max(highs)

    def interval_of(self, k: int) -> tuple[float, float]:
        """The interval of one coordinate."""
        return self.interval(np.eye(len(self.final.point))[k])

    def is_determined(self, k: int) -> bool:
        return self.converged and k not in self.held and self.final.parameters[k].is_narrow(*self.interval_of(k))

    def products(self) -> list[Array]:
        """The powers of the simplest independent products that are determined, or far better known than any factor."""
        count = len(self.final.point)
        each = enumerate(self.final.parameters)
        # A parameter that has merely ended on a bound is well known, and would make any product with it look so.
        widths = {k: np.ptp(self.rounds[0].interval(np.eye(count)[k])) for k, own in each if own.is_logarithmic}
        candidates = [k for k, width in widths.items() if width > log(WIDEST_FACTOR)] if self.converged else []
        found: list[Array] = []
        for powers in _simple_powers(candidates[:_MOST_CANDIDATES], count):
            of_factors = min(widths[k] for k in np.flatnonzero(powers).tolist())
            widest = max(log(WIDEST_FACTOR), min(_FAR_BETTER * of_factors, WORTH_QUOTING))
            if np.ptp(self.interval(powers)) <= widest and np.linalg.matrix_rank([*found, powers]) > len(found):
                found.append(powers)
        return found

    def following(self, held: int) -> Array:
        """The change of all coordinates if a held one rises by 1. If the fit did not converge, no other follows."""
        return self.final.uncertainty.compensated(held, self._free)

    def parameters_behind(self, rows: slice) -> list[int]:
        """The undetermined parameters on which an output depends notably, under the inputs of these logs.

        `rows` are the output's coefficients. The other parameters follow each one as the logs demand.
        """
        count = len(self.final.point)
        notable = self._share_of_variation(rows, _NOTABLE)
        unknown = self.held if self.converged else range(count)
        changes = {k: self.final.slopes.outputs[rows] @ self.following(k) for k in unknown}
        return [k for k, change in changes.items() if log(WIDEST_FACTOR) * _rms(change) > notable]

    def wide_margin(self, rows: slice) -> float | None:
        """The RMS by which the free parameters' intervals leave an output open, or None if that is little."""
        if not self._free:
            return None
        covariance = self.final.uncertainty.covariance(self._free)
        slopes = self.final.slopes.outputs[rows]
        variance = np.sum(slopes @ covariance * slopes) / slopes.shape[1]
        margin = self.final.uncertainty.quantile * float(np.sqrt(max(variance, 0)))
        return margin if margin > self._share_of_variation(rows, _WIDE_MARGIN) else None

    @property
    def _free(self) -> list[int]:
        """The parameters that the last search fitted. None counts if the fit did not converge."""
        return [k for k in range(len(self.final.point)) if k not in self.held and self.converged]

    def _share_of_variation(self, rows: slice, share: float) -> float:
        """This share of an output's RMS about its mean, but no less than rounding."""
        outputs = self.final.minimum.trial.outputs[rows]
        return max(share * _rms(outputs - outputs.mean(axis=1, keepdims=True)), _NEGLIGIBLE * _rms(outputs))


def _rms(coefficients: Array) -> float:
    """The root mean square over time of a signal's norm, from `[coefficient, time]`."""
    return float(np.linalg.norm(coefficients) / np.sqrt(coefficients.shape[1]))


def _simple_powers(candidates: Sequence[int], count: int) -> Iterator[Array]:
    """Vectors of small whole powers for two or more of the candidates, the simplest first."""
    patterns = [
        own
        for factors in range(2, _MOST_FACTORS + 1)
        for own in product(_POWERS, repeat=factors)
        if own[0] > 0 and gcd(*own) == 1
    ]
    for own in sorted(patterns, key=lambda own: (len(own), sum(map(abs, own)))):
        for places in combinations(candidates, len(own)):
            powers = np.zeros(count)
            powers[list(places)] = own
            yield powers
