"""One proposal of the search: the least γ for one choice of the storage, the moments and the modes."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees, degrees_of, within
from pie_cli.errors import VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal
from pie_cli.proof.charges import charged
from pie_cli.proof.coercivity import CoerciveBound, coercive_bound
from pie_cli.proof.compression import Compressed, compress
from pie_cli.proof.coordinates import Coordinates
from pie_cli.proof.defects import Mismatch
from pie_cli.proof.inequality import Inequality
from pie_cli.proof.lower_bound import lower_bound
from pie_cli.proof.truncation import TruncationChoices
from pie_cli.synthesis.moments import lmi
from pie_cli.synthesis.moments.allowances import young_weights_for
from pie_cli.synthesis.moments.functions import cutoff_for
from pie_cli.synthesis.moments.modes import Modes, sensor_degree
from pie_cli.synthesis.moments.shifts import low_degree
from pie_cli.synthesis.moments.storages import Elliptic

log = logging.getLogger(__name__)

#: If the first anchors do not make the energy positive, their weights are raised by about this factor.
_STRONGER_ANCHORS = 10
#: Where shapes are charged, γ is sought to this share of what they cost, and to the next share of γ at worst.
_SHARE_OF_CHARGES, _COARSEST_TOLERANCE = 0.03, 0.01
#: A charge's weight is searched for if the charge costs this many times the tolerance.
_NOTABLE_CHARGE = 10
#: Up to this many such weights are searched for one by one, after they were moved together.
_MOST_SINGLE_WEIGHTS = 4
#: A weight is multiplied by one of these factors, up to so many times.
_WEIGHT_STEPS, _MOST_WEIGHT_STEPS = (2.0, 0.5), 6


@dataclass(frozen=True)
class Stage:
    """A factored lower bound on the energy (Lemma 13), with modes to go with it. It serves any number of them."""

    #: The plant, with the search's own cuts if it has any.
    pde: PDE
    elliptic: Elliptic
    modes: Modes
    shifts: Array
    M: Degrees
    bound: CoerciveBound
    #: The anchors are the first modes, and these are the weights on their squares.
    lifts: Array
    #: The gain to certify, or None if the search chooses one.
    given: Gain | None
    choices: TruncationChoices

    @property
    def K(self) -> Degrees:
        return self.bound.y.K

    def with_tails(self, factor: float) -> "Stage":
        """The stage as if its tails weighed so much more. That proves nothing, but shows what a higher K would give."""
        tails = {component: factor * weights for component, weights in self.bound.tails.items()}
        return replace(self, bound=replace(self.bound, tails=tails))


@dataclass(frozen=True)
class Candidate:
    """The matrix inequality for some of a stage's modes, and the least γ at which it has a solution."""

    gamma: float
    alpha: float
    stage: Stage
    compressed: Compressed
    #: The weights σ of the charges (Lemma 25).
    young_weights: Array
    #: For a given gain, its `P⁻¹W`.
    gains: Array | None

    @cached_property
    def inequality(self) -> Inequality:
        """The inequality that the recheck will test."""
        return charged(self.compressed.inequality, self.compressed.charges, self.young_weights)

    @cached_property
    def posed(self) -> Inequality:
        """The inequality that the search solves. A given gain is already part of its dynamics."""
        return self.inequality if self.gains is None else lmi.closed(self.inequality, self.gains)

    def alpha_at(self, gamma: float) -> float:
        """The α for a higher γ, at the same α/γ."""
        return self.alpha * gamma / self.gamma


def stage_for(pde: PDE, elliptic: Elliptic, modes: Modes, least: Degrees, given: Gain | None) -> Stage | None:
    """The stage at the first M from `least` on that has shifts. None if the modes do not make the energy positive."""
    M, K, shifts = low_degree(elliptic, pde, least)
    y = Coordinates(pde, elliptic.storage.order, K)
    try:
        bound = lower_bound(elliptic.energy, y, shifts, M)
    except VerificationError as error:
        log.debug("K = %s: %s", K, error)
        return None
    if cutoff := cutoff_for(pde, elliptic, bound, M):
        bound = cutoff.taken_from(bound)
    for lifts in (modes.lifts, _STRONGER_ANCHORS * modes.lifts + modes.rate):
        anchors = np.tensordot(np.diag(np.sqrt(lifts)), modes.Phi[: len(lifts)], 1)
        try:
            coercive = coercive_bound(pde, elliptic.storage, bound, anchors, is_proved=False)
        except VerificationError as error:
            log.debug("K = %s: %s", K, error)
        else:
            return Stage(
                pde, elliptic, modes, shifts, M, coercive, lifts, given, TruncationChoices(cutoff, uses_tiles=True)
            )
    return None


def candidate_at(stage: Stage, count: int, best: float, tolerance: float, near: Candidate | None) -> Candidate | None:
    """The candidate with the stage's first `count` modes, or None if its inequality has no solution.

    `best` is about the least that γ can be, and `tolerance` is γ's relative one. The search starts from `near`.
    """
    pde, elliptic, modes = stage.pde, stage.elliptic, stage.modes
    assert elliptic.reserve is not None
    degrees = degrees_of(modes.Phi, pde.axes)
    read = [_degree_read(pde, sensor, degrees, stage.given) for sensor in pde.sensors]
    Phi, perturbation = modes.Phi[:count], elliptic.energy.perturbation
    compressed = compress(pde, stage.bound, perturbation, elliptic.reserve, Phi, modes.units, read, stage.choices)
    try:
        gains = None if stage.given is None else Mismatch.of(pde, elliptic.storage, compressed, stage.given).gains
    except VerificationError:  # This storage cannot bound all that the gain reads.
        return None
    young_weights, costs = young_weights_for(compressed.inequality, compressed.charges, best)
    unsolved = Candidate(np.inf, np.nan, stage, compressed, young_weights, gains)
    tolerance = max(tolerance, min(_SHARE_OF_CHARGES * costs.sum(), _COARSEST_TOLERANCE))
    candidate = _solved(unsolved, best, tolerance, near)
    for group in _groups_of_weights(costs > _NOTABLE_CHARGE * tolerance):
        candidate = _with_better_weights(candidate, group, best, tolerance, near)
    pieces = [len(axis.pieces) for axis in pde.axes]
    sizes = elliptic.storage.name, pieces, degrees, stage.K, count
    log.debug(
        "%s storage, %s pieces, degrees %s, K = %s, %d modes: γ = %g, α = %g", *sizes, candidate.gamma, candidate.alpha
    )
    return candidate if candidate.gamma < np.inf else None


def _degree_read(pde: PDE, sensor: Signal, degrees: Degrees, given: Gain | None) -> int | None:
    """The degree up to which the gain reads a sensor's moments. None if a given gain does not read that sensor."""
    if given is None:
        return sensor_degree(pde, sensor, degrees)
    if not (kernel := given.kernels[sensor.name]).any():
        return None
    # Along a radius, the kernel holds the measure too, which raises its degree.
    axes = within(pde.axes, sensor.space)
    return min((n - axis.power for axis, n in zip(axes, degrees_of(kernel, axes), strict=True)), default=0)


def _solved(candidate: Candidate, best: float, tolerance: float, near: Candidate | None) -> Candidate:
    """The candidate with the least γ for its weights of the charges. That γ is infinite if there is no solution."""
    inequality, found = candidate.posed, None
    if inequality.share_of_w > 0:
        alpha = next(iter(lmi.alphas(inequality, best)), 1.0)
        tight = lmi.tightened(inequality, alpha, best, lmi.MARGINS[-1])
        found = lmi.least_gamma(tight, best, tolerance, (near.gamma, near.alpha) if near else None)
    gamma, alpha = found or (np.inf, np.nan)
    return replace(candidate, gamma=gamma, alpha=alpha)


def _groups_of_weights(is_notable: Array) -> Iterator[Array]:
    """Masks of the charges whose weights are moved together: first all the notable ones, and then each of a few."""
    if is_notable.any():
        yield is_notable
    if 1 < is_notable.sum() <= _MOST_SINGLE_WEIGHTS:
        yield from np.diag(is_notable)[is_notable]


def _with_better_weights(
    candidate: Candidate, group: Array, best: float, tolerance: float, near: Candidate | None
) -> Candidate:
    """Move the weights of a group of charges up and then down, for as long as that lowers γ."""
    for step in _WEIGHT_STEPS:
        for _ in range(_MOST_WEIGHT_STEPS):
            moved = replace(candidate, young_weights=candidate.young_weights * step**group)
            trial = _solved(moved, best, tolerance, candidate if candidate.gamma < np.inf else near)
            if not trial.gamma < candidate.gamma * (1 - tolerance):
                break
            candidate = trial
    return candidate
