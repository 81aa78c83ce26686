"""Grow the modes and the moments until the least γ is near the best, or stops improving."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.errors import NoCertificate, NotApplicable, VerificationError
from pie_cli.model.conditions import ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal
from pie_cli.model.weak_form import check_order
from pie_cli.model.weights import polynomial_degree
from pie_cli.numerics.operators import affordable_degree, count_unknowns
from pie_cli.proof.bound import lower_bound
from pie_cli.proof.bounded import bounded_tests
from pie_cli.proof.charges import charged
from pie_cli.proof.compression import Compressed, compress
from pie_cli.proof.coordinates import Coordinates
from pie_cli.proof.factored import Factored
from pie_cli.proof.inequality import Inequality
from pie_cli.synthesis.moments import search
from pie_cli.synthesis.moments.allowances import check_smooth_enough, leeways_for
from pie_cli.synthesis.moments.choices import Elliptic, boosts, elliptic_storage, low_degree
from pie_cli.synthesis.moments.modes import Modes, ranked_modes, sensor_degree
from pie_cli.synthesis.task import Task

log = logging.getLogger(__name__)

#: For one axis and for two: the modes' degrees as they are tried, each with the most states that can afford it.
_DEGREES = {
    1: ((14, limits.STATES), (26, limits.STATES), (44, 16)),
    2: ((10, limits.STATES), (14, 10), (20, 2), (28, 1)),
}
#: With several tiles, the unknowns that each of these steps may take.
_UNKNOWNS = (400, 800, 1400, 2000)
#: There, the checks on a model with more take longer than this gap is worth.
_COSTLY, _NEAR_IF_COSTLY = 800, 0.014
#: This close to the best, a degree beyond the second is not worth its time.
_NEAR = 6e-4
#: Nor are more modes than this for each state. Their time grows with their cube, and so does the gap that is left.
_MANY_MODES, _WIDEST_GAP = 40, 0.01


@dataclass(frozen=True)
class Candidate:
    gamma: float
    alpha: float
    #: With its charges.
    inequality: Inequality
    compressed: Compressed
    leeways: Array
    elliptic: Elliptic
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
                if chosen.gamma <= max(enough, _enough_after(candidate, pde, task)):
                    return chosen
        except NotApplicable as error:
            log.debug("Storage of order %d: %s", order, error)
            faults += [] if boosted else [str(error)]
        if chosen is not None and chosen.gamma <= enough * (1 + close):
            break
    if chosen is not None:
        return chosen
    ends_of(pde)
    check_order(pde)
    check_smooth_enough(pde)
    if len(faults) == 2:
        raise NotApplicable(faults[0] if faults[0] in faults[1] else "; ".join(faults))
    if unbounded := [
        sensor.name for sensor, share in zip(pde.sensors, _usable(pde, highest, pde.sensors), strict=True) if not share
    ]:
        raise NotApplicable(f"sensor {unbounded[0]} reads more derivatives than the proof can bound")
    advice = (
        "Raise synthesis.modes, or leave it out" if task.settings.modes else "The problem may be close to unsolvable"
    )
    aside = "".join(f" ({fault})" for fault in faults)
    raise NoCertificate(f"the moment method's inequality has no solution at the sizes it tried{aside}. {advice}")


def _enough_after(candidate: Candidate, pde: PDE, task: Task) -> float:
    """A narrow source's γ creeps down for hundreds of modes. Only a fixed γ is worth them."""
    size = len(candidate.compressed.Phi) / (_MANY_MODES * len(pde.states))
    return task.best * (1 + min(_NEAR * size**3, _WIDEST_GAP)) if task.settings.gamma is None else 0.0


def _with_storage(
    pde: PDE, task: Task, elliptic: Elliptic, tolerance: float, rival: Candidate | None
) -> Iterator[Candidate]:
    """Raise the degree while each step closes a fair share of the gap, and an earlier storage is not far ahead."""
    least, modes = np.inf, 0
    for step, degree in enumerate(_degrees(pde)):
        is_costly = len(pde.tiles) > 1 and count_unknowns(pde, degree) > _COSTLY
        if is_costly and task.settings.gamma is None and least <= task.best * (1 + _NEAR_IF_COSTLY):
            return
        before = least
        for candidate in _candidates(
            pde,
            task,
            elliptic,
            degree,
            modes // 2,
            _coarsened(tolerance, min(least, rival.gamma if rival else np.inf), task),
        ):
            if candidate.gamma < least:
                least, modes = candidate.gamma, len(candidate.compressed.Phi)
            yield candidate
        is_behind = rival is not None and least - task.best > 2 * (rival.gamma - task.best)
        is_near = step and task.settings.gamma is None and least <= task.best * (1 + _NEAR)
        if is_behind or is_near or (step and not least - task.best < 0.85 * (before - task.best)):
            return


def _degrees(pde: PDE) -> list[int]:
    degrees = [degree for degree, most_states in _DEGREES[len(pde.axes)] if len(pde.states) <= most_states]
    if len(pde.tiles) == 1:
        return degrees
    return sorted({affordable_degree(pde, unknowns, most) for unknowns, most in zip(_UNKNOWNS, degrees, strict=False)})


def _coarsened(tolerance: float, gamma: float, task: Task) -> float:
    """While the gap is wide, a few percent of it is precision enough."""
    return (
        float(np.clip(0.01 * (gamma / task.best - 1), tolerance, max(tolerance, 0.01))) if gamma < np.inf else tolerance
    )


def _orders(pde: PDE) -> tuple[int, ...]:
    """The gradient storage goes first if the paper's cannot use every sensor and lumped state in full."""
    return (1, 2) if all(share == 1 for share in _usable(pde, 1, (*pde.sensors, *pde.lumped))) else (2, 1)


def _usable(pde: PDE, order: int, signals: Sequence[Signal]) -> list[float]:
    """For each, the share of its first moments that a storage can use."""
    y = Coordinates(pde, order, 6 + max((polynomial_degree(t.weight) for q in signals for t in q.states), default=0))
    each = (bounded_tests(signal, y, sensor_degree(pde, signal, 6)) for signal in signals)
    return [len(tests) / np.prod(tests.shape[1:]) for tests in each]


def _candidates(
    pde: PDE, task: Task, elliptic: Elliptic, degree: int, fewest: int, tolerance: float
) -> Iterator[Candidate]:
    """With more and more modes of one degree."""
    storage = elliptic.storage
    M, K, shifts = low_degree(elliptic, pde, degree + (4 if len(pde.states) < 4 and degree >= 10 else 2))
    y = Coordinates(pde, storage.order, K)
    modes = ranked_modes(pde, storage, degree, task.settings.modes or limits.MODES // 2, elliptic.energy.leftover)
    if (factored := _factor(pde, elliptic, y, shifts, M, modes)) is None:
        return
    bound, lifts = factored
    assert elliptic.reserve is not None
    first = min(max(modes.notable, len(modes.lifts) + 6), len(modes.lifts) + 6 + 5 * len(pde.states))
    first = max(first, fewest)
    counts = [task.settings.modes] if task.settings.modes else [round(first * 1.6**step) for step in range(8)]
    previous, stalls, degrees = np.inf, 0, [sensor_degree(pde, sensor, degree) for sensor in pde.sensors]
    for count in sorted({min(max(count, len(lifts)), len(modes.Phi)) for count in counts}):
        Phi, anchors = modes.Phi[:count], np.eye(len(lifts), count) * np.sqrt(lifts)[:, None]
        compressed = compress(pde, bound, elliptic.energy.leftover, elliptic.reserve, Phi, modes.units, degrees)
        found, leeways = _least(compressed, task.best, _coarsened(tolerance, previous, task))
        inequality = charged(compressed.inequality, compressed.charges, leeways)
        log.debug("Order %d, degree %d, K = %d, %d modes: %s", storage.order, degree, y.K, count, found)
        if found is None:
            if count > 4 * first:
                return
            continue
        yield Candidate(*found, inequality, compressed, leeways, elliptic, anchors, shifts, M, y.K)
        # Stop once more modes have twice failed to close a quarter of the gap.
        stalls += found[0] - task.best > 0.75 * (previous - task.best)
        previous = found[0]
        if stalls == 2:
            return


def _least(compressed: Compressed, best: float, tolerance: float) -> tuple[tuple[float, float] | None, Array]:
    """The least γ with its α, and the leeways. Where a charge matters, its leeway is searched for too."""

    def least(leeways: Array) -> tuple[float, float] | None:
        inequality = charged(compressed.inequality, compressed.charges, leeways)
        if inequality.share_of_w <= 0:
            return None
        alpha = next(iter(search.alphas(inequality, best)), 1.0)
        return search.least_gamma(search.tightened(inequality, alpha, best, search.MARGINS[-1]), best, tolerance)

    leeways, shares = leeways_for(compressed.inequality, compressed.charges, best)
    tolerance = max(tolerance, min(0.03 * shares.sum(), 0.01))
    found, notable = least(leeways), shares > 10 * tolerance
    for group in (notable, *(np.diag(notable)[notable] if 1 < notable.sum() < 5 else ())) if notable.any() else ():
        for step in (2.0, 0.5):
            for _ in range(6):
                trial = least(leeways * step**group)
                if trial is None or (found is not None and trial[0] > found[0] * (1 - tolerance)):
                    break
                found, leeways = trial, leeways * step**group
    return found, leeways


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
