"""Grow the modes and the moments until the least γ is near the best, or stops improving."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.errors import NoCertificate, NotApplicable, VerificationError
from pie_cli.model.pde import PDE
from pie_cli.model.weights import weight_degree
from pie_cli.proof.bound import lower_bound
from pie_cli.proof.coordinates import Coordinates
from pie_cli.proof.factored import Factored
from pie_cli.proof.inequality import Inequality, compress
from pie_cli.proof.storage import Storage
from pie_cli.synthesis.moments import search
from pie_cli.synthesis.moments.choices import Elliptic, boosts, elliptic_storage, low_degree
from pie_cli.synthesis.moments.modes import Modes, ranked_modes, sensor_tests
from pie_cli.synthesis.task import Task

log = logging.getLogger(__name__)

#: For one axis and for two: the modes' degrees as they are tried, each with the most states that can afford it.
_DEGREES = {
    1: ((14, limits.STATES), (26, limits.STATES), (44, 16)),
    2: ((10, limits.STATES), (14, 10), (20, 2), (28, 1)),
}


@dataclass(frozen=True)
class Candidate:
    gamma: float
    alpha: float
    inequality: Inequality
    storage: Storage
    Phi: Array
    Psi: tuple[Array, ...]
    anchors: Array
    shifts: Array
    M: int
    K: int


def grow(pde: PDE, task: Task, enough: float, close: float) -> Candidate:
    """Stop at a γ that is low `enough`. Within the share `close` of that, another storage is not worth a try."""
    chosen, faults, highest = None, [], 1
    for order, (boosted, boost) in product(_orders(pde), enumerate([np.ones(1), *boosts(pde)])):
        try:
            elliptic, highest = elliptic_storage(pde, order, boost), max(highest, order)
            for candidate in _with_storage(pde, task, elliptic, close / 10, chosen):
                if chosen is None or candidate.gamma < chosen.gamma:
                    chosen = candidate
                if chosen.gamma <= enough:
                    return chosen
        except NotApplicable as error:
            log.debug("Storage of order %d: %s", order, error)
            faults += [] if boosted else [str(error)]
        if chosen is not None and chosen.gamma <= enough * (1 + close):
            break
    if chosen is not None:
        return chosen
    if len(faults) == 2:
        raise NotApplicable(faults[0] if faults[0] in faults[1] else "; ".join(faults))
    if unbounded := [
        sensor.name for sensor, share in zip(pde.sensors, _usable(pde, highest), strict=True) if not share
    ]:
        raise NotApplicable(f"sensor {unbounded[0]} reads more derivatives than the proof can bound")
    advice = (
        "Raise synthesis.modes, or leave it out" if task.settings.modes else "The problem may be close to unsolvable"
    )
    aside = "".join(f" ({fault})" for fault in faults)
    raise NoCertificate(f"the moment method's inequality has no solution at the sizes it tried{aside}. {advice}")


def _with_storage(
    pde: PDE, task: Task, elliptic: Elliptic, tolerance: float, rival: Candidate | None
) -> Iterator[Candidate]:
    """Raise the degree while each step closes a fair share of the gap, and an earlier storage is not far ahead."""
    least, modes, n = np.inf, 0, len(pde.states)
    degrees = [degree for degree, most_states in _DEGREES[len(pde.axes)] if n <= most_states]
    for step, degree in enumerate(degrees):
        before = least
        for candidate in _candidates(pde, task, elliptic, degree, modes // 2, tolerance):
            if candidate.gamma < least:
                least, modes = candidate.gamma, len(candidate.Phi)
            yield candidate
        is_behind = rival is not None and least - task.best > 2 * (rival.gamma - task.best)
        if is_behind or (step and not least - task.best < 0.85 * (before - task.best)):
            return


def _orders(pde: PDE) -> tuple[int, ...]:
    """The gradient storage goes first if the paper's cannot use every sensor in full."""
    return (1, 2) if all(share == 1 for share in _usable(pde, 1)) else (2, 1)


def _usable(pde: PDE, order: int) -> list[float]:
    """For each sensor, the share of its first moments that a storage can use."""
    y = Coordinates(pde, order, 6 + max((weight_degree(t.weight) for q in pde.sensors for t in q.states), default=0))
    return [len(tests) / max(tests.shape[1:]) for tests in (sensor_tests(sensor, y, 6) for sensor in pde.sensors)]


def _candidates(
    pde: PDE, task: Task, elliptic: Elliptic, degree: int, fewest: int, tolerance: float
) -> Iterator[Candidate]:
    """With more and more modes of one degree."""
    storage = elliptic.storage
    M, K, shifts = low_degree(elliptic, pde, degree + (4 if len(pde.states) < 4 else 2))
    y = Coordinates(pde, storage.order, K)
    modes = ranked_modes(pde, storage, degree, task.settings.modes or limits.MODES // 2)
    if (factored := _factor(pde, elliptic, y, shifts, M, modes)) is None:
        return
    bound, lifts = factored
    Psi = tuple(sensor_tests(sensor, y, degree) for sensor in pde.sensors)
    first = min(max(modes.notable, len(modes.lifts) + 6), len(modes.lifts) + 6 + 5 * len(pde.states))
    first = max(first, fewest)
    counts = [task.settings.modes] if task.settings.modes else [round(first * 1.6**step) for step in range(8)]
    previous, stalls = np.inf, 0
    for count in sorted({min(max(count, len(lifts)), len(modes.Phi)) for count in counts}):
        Phi, anchors = modes.Phi[:count], np.eye(len(lifts), count) * np.sqrt(lifts)[:, None]
        inequality = compress(pde, bound, Phi, Psi, anchors)
        alpha = next(iter(search.alphas(inequality, task.best)), 1.0)
        found = search.least_gamma(
            search.tightened(inequality, alpha, task.best, search.MARGINS[-1]), task.best, tolerance
        )
        log.debug("Order %d, degree %d, K = %d, %d modes: %s", storage.order, degree, y.K, count, found)
        if found is None:
            if count > 4 * first:
                return
            continue
        yield Candidate(*found, inequality, storage, Phi, Psi, anchors, shifts, M, y.K)
        # Stop once more modes have twice failed to close a quarter of the gap.
        stalls += found[0] - task.best > 0.75 * (previous - task.best)
        previous = found[0]
        if stalls == 2:
            return


def _factor(
    pde: PDE, elliptic: Elliptic, y: Coordinates, shifts: Array, M: int, modes: Modes
) -> tuple[Factored, Array] | None:
    bound = cache(lambda: lower_bound(elliptic.energy, y, shifts, M))
    for lifts in (modes.lifts, 10 * modes.lifts + modes.rate):
        anchors = np.tensordot(np.diag(np.sqrt(lifts)), modes.Phi[: len(lifts)], 1)
        try:
            return Factored(pde, *bound(), y, elliptic.storage, anchors), lifts
        except VerificationError as error:
            log.debug("K = %d: %s", y.K, error)
    return None
