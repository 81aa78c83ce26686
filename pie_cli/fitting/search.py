"""The search for the least misfit, on a mesh that is fine enough for these logs."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from pie_cli.algebra.legendre import Array
from pie_cli.fitting.discretisation import level_count
from pie_cli.fitting.objective import Objective, Trial
from pie_cli.fitting.parameters import is_a_place, spec_at

log = logging.getLogger(__name__)

#: The search ends when a step changes the sum of squares by less than this share, or the coordinates by less than that.
_COST_TOLERANCE, _STEP_TOLERANCE = 1e-6, 1e-5
#: A change of 1 in a coordinate costs this share of the first misfit. That keeps a parameter in place if the logs say
#: nothing about it, and does not move one that they determine.
_TETHER = 1e-5
#: The next mesh need not be searched if it changes the misfit by less than this share of the signals' variation.
_SMALL_CORRECTION = 5e-3
#: The finer of two meshes that nearly agree is taken to be off by this share of their difference.
_LEFT_BY_FINER_MESH = 0.1
#: Other starts are tried if the misfit's RMS is above this many times the noise.
_WELL_ABOVE_NOISE = 3.0
#: They are drawn within a reach of the spec's values, in coordinates, that grows between these over this many points.
#: A place stays within the first, since the plant ends not far away.
_RESTART_REACH, _RESTART_POINTS = (1.0, 6.0), 32
#: The most searches from them, the most trial points of each, and the share of the sum of squares at which each ends.
_MOST_RESTARTS, _RESTART_EVALUATIONS, _RESTART_TOLERANCE = 8, 15, 0.02
#: A minimum stands once this many of them have ended within this share of its sum of squares.
_CONFIRMATIONS, _SAME_COST = 2, 0.05
#: A drive's bandwidth is doubled at most this many times.
_MOST_DOUBLINGS = 20


@dataclass(frozen=True)
class Minimum:
    """Where a search ended."""

    objective: Objective
    trial: Trial
    converged: bool
    #: What the next finer mesh adds to the misfit. It is part of `misfit`.
    correction: Array | float = 0.0
    #: An estimate of the error that the mesh still leaves in the misfit, as a share of the signals' variation.
    mesh_error: float = 0.0

    @property
    def misfit(self) -> Array:
        return self.trial.misfit + self.correction

    @property
    def cost(self) -> float:
        return float(self.misfit @ self.misfit)


def variation(objective: Objective, trial: Trial) -> float:
    """The norm of all measured values, each less its channel's mean and in units of its noise."""
    squares = [
        len(values) * np.var(values) / noise**2
        for setup, prediction in zip(objective.setups, trial.predictions, strict=True)
        for values, noise in zip(prediction.measured, setup.experiment.noises, strict=True)
        if len(values)
    ]
    return max(float(np.sqrt(sum(squares))), 1.0)


def minimise(
    objective: Objective,
    start: Trial,
    free: Sequence[int],
    evaluations: int,
    correction: Array | float = 0.0,
    tolerance: float = _COST_TOLERANCE,
) -> Minimum:
    """Search over the free coordinates by SciPy's trust-region method, trying at most `evaluations` points.

    `correction` is added to every misfit. The search ends when a step gains less than the share `tolerance`.
    """
    if not free:
        return Minimum(objective, start, True, correction)
    free = list(free)
    size = float(np.linalg.norm(start.misfit + correction)) or 1.0
    # The unknowns start at 1, since SciPy takes its first trust radius from their size.
    origin = start.point[free] - 1
    latest = best = start

    def trial_at(unknowns: Array) -> Trial | None:
        nonlocal latest
        point = start.point.copy()
        point[free] = origin + unknowns
        if not np.allclose(point, latest.point, rtol=0, atol=1e-12):
            if (trial := objective.attempt(point)) is None:
                return None
            latest = trial
        return latest

    def residuals(unknowns: Array) -> Array:
        if (trial := trial_at(unknowns)) is None:  # SciPy then shortens its step.
            return np.full(len(start.misfit) + len(free), np.inf)
        return np.append((trial.misfit + correction) / size, _TETHER * (unknowns - 1))

    def jacobian(unknowns: Array) -> Array:
        nonlocal best
        best = trial_at(unknowns) or best  # SciPy asks for derivatives at each point that it accepts.
        log.debug("At %s the misfit is %.6g", best.point, np.linalg.norm(best.misfit + correction))
        return np.vstack([objective.slopes(best, free).misfit[:, free] / size, _TETHER * np.eye(len(free))])

    lowest, highest = np.array([objective.parameters[k].limits for k in free]).T - origin
    found = least_squares(
        residuals,
        np.clip(1, lowest, highest),
        jacobian,
        (lowest, highest),
        ftol=tolerance,
        xtol=_STEP_TOLERANCE,
        gtol=_TETHER**3,
        max_nfev=evaluations,
    )
    return Minimum(objective, best, found.status > 0, correction)


def best_of_restarts(found: Minimum, evaluations: int) -> Minimum:
    """The best of this minimum and those from other starts. These are tried while the misfit is well above noise.

    A probe's place or a region's side often has several minima. So every second start moves only such places, away
    from the best point so far, and no number of confirmations is enough. The starts are the same in every run.
    """
    objective = found.objective
    generator = np.random.default_rng(0)
    free = range(len(found.trial.point))
    lowest, highest = np.array([each.limits for each in objective.parameters]).T
    is_place = np.array([is_a_place(objective.spec, each) for each in objective.parameters])
    searches = confirmations = 0
    for reach in np.linspace(*_RESTART_REACH, _RESTART_POINTS):
        is_at_noise = found.cost <= _WELL_ABOVE_NOISE**2 * len(found.misfit)
        is_confirmed = confirmations == _CONFIRMATIONS and not is_place.any()
        if is_at_noise or is_confirmed or not found.converged or searches == _MOST_RESTARTS:
            break
        reaches = np.where(is_place, _RESTART_REACH[0], reach)
        point = generator.uniform(np.maximum(lowest, -reaches), np.minimum(highest, reaches))
        if is_place.any() and searches % 2 == 0:
            point = np.where(is_place, point, found.trial.point)
        if start := objective.attempt(point):
            most = min(evaluations, _RESTART_EVALUATIONS)
            other = minimise(objective, start, free, most, tolerance=_RESTART_TOLERANCE)
            searches += 1
            if other.cost < (1 - _SAME_COST) * found.cost:
                found = minimise(objective, other.trial, free, evaluations)
                confirmations = 0
            elif other.cost < (1 + _SAME_COST) * found.cost:
                confirmations += 1
    return found


def with_likeliest_bandwidths(objective: Objective, near: Trial) -> tuple[Objective, Trial]:
    """The objective whose drives' bandwidths have the greatest likelihood at the point of `near`, and its trial there.

    A weight in a spec is often too low for a power that is switched on and off. None is ever lowered.
    """
    drives = sorted({k for setup in objective.setups for k in setup.bandwidths})
    best = objective, objective.trial(near.point, near)
    for drive in drives:
        candidate = best[0]
        for _ in range(_MOST_DOUBLINGS):
            setups = [setup.faster(drive, 2) for setup in candidate.setups]
            if all(new.bandwidths == old.bandwidths for new, old in zip(setups, candidate.setups, strict=True)):
                break
            candidate = replace(candidate, setups=setups)
            if (trial := candidate.attempt(near.point, near)) and _deviance(candidate, trial) < _deviance(*best):
                best = candidate, trial
    return best


def _deviance(objective: Objective, trial: Trial) -> float:
    """Minus twice the logarithm of the likelihood, up to a constant, if the size of the noise is free."""
    of_filters = sum(sum(setup.bandwidths.values()) * setup.schedule.duration for setup in objective.setups)
    return float(len(trial.misfit) * np.log(trial.misfit @ trial.misfit + np.finfo(float).tiny) + of_filters)


def refined(found: Minimum, free: Sequence[int], evaluations: int) -> Minimum:
    """The minimum on the first mesh that nearly agrees with the next one, corrected by their difference.

    That difference hardly depends on the parameters, so the search need not run on the finer mesh, which is slower.
    """
    objective = found.objective
    levels = level_count(spec_at(objective.spec, objective.parameters, found.trial.point))
    while objective.level + 1 < levels and (finer := objective.finer().attempt(found.trial.point)):
        correction = finer.misfit - found.trial.misfit
        share = float(np.linalg.norm(correction)) / variation(objective, finer)
        log.debug("Mesh %d changes the misfit by %.2g of the signals' variation", objective.level + 1, share)
        if share <= _SMALL_CORRECTION:
            corrected = minimise(objective, found.trial, free, evaluations, correction)
            return replace(corrected, mesh_error=share * _LEFT_BY_FINER_MESH)
        objective = objective.finer()
        found = replace(minimise(objective, finer, free, evaluations), mesh_error=share)
    return found
