"""Grow the modes and moments until γ is near the best, then solve the LMI at the γ to deliver."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import degree as degree_of
from pie_cli.errors import NoCertificate, NotApplicable, VerificationError
from pie_cli.model.pde import PDE
from pie_cli.numerics.readings import weight_degree
from pie_cli.synthesis.moments import search
from pie_cli.synthesis.moments.bound import lower_bound
from pie_cli.synthesis.moments.certificate import MomentCertificate
from pie_cli.synthesis.moments.choices import Elliptic, elliptic_storage, shifts_for
from pie_cli.synthesis.moments.edges import Coordinates
from pie_cli.synthesis.moments.inequality import Factored, Inequality, compress
from pie_cli.synthesis.moments.modes import Modes, ranked_modes, sensor_tests
from pie_cli.synthesis.moments.sdp import largest_storage
from pie_cli.synthesis.moments.storage import Storage
from pie_cli.synthesis.task import Task

log = logging.getLogger(__name__)

#: The modes' polynomial degrees in the order in which they are tried, each with the most states that can afford it.
_DEGREES = ((10, limits.STATES), (14, 10), (20, 2), (28, 1))
#: How far above the best γ the growth stops: for an estimator, and for the plant's own gain.
_CLOSE, _CLOSE_FOR_GAIN = 0.01, 2e-4
#: The least back-off, which pays for the recheck's margin.
_LEAST_BACKOFF = 1e-4
_MARGINS = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
#: The SDP's time grows with the sixth power of the modes. Beyond this many, the Riccati point is delivered as it is.
_MOST_MODES_FOR_SDP = 16


@dataclass(frozen=True)
class _Candidate:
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


def synthesize(task: Task) -> Iterator[MomentCertificate]:
    """Certificates to recheck, the best first."""
    pde, fixed = task.pde.shifted(task.settings.decay_rate), task.settings.gamma
    close = _CLOSE if pde.sensors else _CLOSE_FOR_GAIN
    if fixed is not None:
        close = float(np.clip((fixed / task.best - 1) / 2, 1e-5, close))
    enough = max(task.best * (1 + close), 0 if fixed is None else fixed / 1.5)
    chosen = _grow(pde, task, enough, close)
    if fixed is None:
        gamma = chosen.gamma * (1 + max(task.settings.backoff if pde.sensors else 0, _LEAST_BACKOFF))
    elif (gamma := fixed) <= chosen.gamma:
        raise NoCertificate(f"the least γ that could be proved is {chosen.gamma:.6g}, above the {fixed:g} asked for")
    yield from _certificates(chosen, gamma, task.settings.solver)


def _grow(pde: PDE, task: Task, enough: float, close: float) -> _Candidate:
    chosen, faults = None, []
    for order in _orders(pde):
        try:
            for candidate in _with_storage(pde, task, elliptic_storage(pde, order), close / 10, chosen):
                if chosen is None or candidate.gamma < chosen.gamma:
                    chosen = candidate
                if chosen.gamma <= enough:
                    return chosen
        except NotApplicable as error:
            log.debug("Storage of order %d: %s", order, error)
            faults.append(str(error))
        if chosen is not None and chosen.gamma <= enough * (1 + close):
            break
    if chosen is not None:
        return chosen
    if unbounded := [sensor.name for sensor, share in zip(pde.sensors, _usable(pde, 2), strict=True) if not share]:
        raise NotApplicable(f"sensor {unbounded[0]} reads more derivatives than the proof can bound")
    if len(faults) == 2:
        raise NotApplicable(faults[0] if faults[0] in faults[1] else "; ".join(faults))
    advice = (
        "Raise synthesis.modes, or leave it out" if task.settings.modes else "The problem may be close to unsolvable"
    )
    aside = "".join(f" ({fault})" for fault in faults)
    raise NoCertificate(f"the moment method's inequality has no solution at the sizes it tried{aside}. {advice}")


def _with_storage(
    pde: PDE, task: Task, elliptic: Elliptic, tolerance: float, rival: _Candidate | None
) -> Iterator[_Candidate]:
    """Raise the degree while each step closes a fair share of the gap, and the other storage is not far ahead."""
    least, modes, n = np.inf, 0, len(pde.states)
    degrees = [degree for degree, most_states in _DEGREES if n <= most_states]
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
) -> Iterator[_Candidate]:
    """With more and more modes of one degree."""
    storage, M = elliptic.storage, degree + (4 if len(pde.states) < 4 else 2)
    reach = max(
        [1, elliptic.energy.degree, *(degree_of(p) for each in pde.coefficients.values() for p in each.values())]
    )
    while (shifts := shifts_for(elliptic, pde, M)) is None or len(pde.states) * (M + reach + 3) ** 2 > limits.MOMENTS:
        if len(pde.states) * (M + reach + 3) ** 2 > limits.MOMENTS or M > 70:
            raise NotApplicable(
                "reaction, drift or the coefficients' degree is so large beside the diffusion that the proof would "
                f"pass the limit of {limits.MOMENTS:,} moments"
            )
        M += max(2, M // 8)
    y = Coordinates(pde, storage.order, M + reach)
    modes = ranked_modes(pde, storage, degree, task.settings.modes or limits.MODES // 2)
    if (factored := _factor(elliptic, y, shifts, M, modes)) is None:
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
        found = search.least_gamma(search.tightened(inequality, alpha, task.best, _MARGINS[-1]), task.best, tolerance)
        log.debug("Order %d, degree %d, K = %d, %d modes: %s", storage.order, degree, y.K, count, found)
        if found is None:
            if count > 4 * first:
                return
            continue
        yield _Candidate(*found, inequality, storage, Phi, Psi, anchors, shifts, M, y.K)
        # Stop once more modes have twice failed to close a quarter of the gap.
        stalls += found[0] - task.best > 0.75 * (previous - task.best)
        previous = found[0]
        if stalls == 2:
            return


def _factor(elliptic: Elliptic, y: Coordinates, shifts: Array, M: int, modes: Modes) -> tuple[Factored, Array] | None:
    J, tails = lower_bound(elliptic.energy, y, shifts, M)
    for lifts in (modes.lifts, 10 * modes.lifts + modes.rate):
        anchors = modes.Phi[: len(lifts)] * np.sqrt(lifts)[:, None, None, None]
        try:
            return Factored(J, tails, y, elliptic.storage, anchors), lifts
        except VerificationError as error:
            log.debug("K = %d: %s", y.K, error)
    return None


def _certificates(chosen: _Candidate, gamma: float, solver: str) -> Iterator[MomentCertificate]:
    """From the widest margin that γ has room for: the SDP's solution, then the Riccati point that it started from."""
    wants_sdp = len(chosen.Phi) <= _MOST_MODES_FOR_SDP and len(chosen.inequality.G) > 0  # It makes the gain small.
    for margin in _MARGINS:
        tight = search.tightened(chosen.inequality, chosen.alpha * gamma / chosen.gamma, gamma, margin)
        # The margin may use only part of the back-off. The rest is there to make the gain small.
        probe = chosen.gamma + 0.3 * (gamma - chosen.gamma)
        if margin > _MARGINS[-1] and not search.solve_at(tight, chosen.alpha * probe / chosen.gamma, probe):
            continue
        if (start := search.smallest_gain(tight, chosen.alpha * gamma / chosen.gamma, gamma)) is None:
            continue
        solved, wants_sdp = largest_storage(tight, start, solver) if wants_sdp else None, False
        for point in filter(None, (solved, start)):
            problem = search.filter_at(tight, point.alpha, gamma)
            values, rotation = linalg.eigh(point.Y)
            if problem is None or values[0] <= 0:
                continue
            log.debug("Margin %g, α = %g, %s", margin, point.alpha, "SDP" if point is solved else "Riccati")
            # With P diagonal, the recheck's scaling takes out the range of its eigenvalues.
            yield MomentCertificate(
                gamma=float(gamma),
                gamma_min=chosen.gamma,
                alpha=point.alpha,
                P=np.diag(1 / values),
                W=rotation.T @ problem.gain(point.Y) / values[:, None],
                Phi=np.tensordot(rotation.T, chosen.Phi, 1),
                Psi=chosen.Psi,
                storage=chosen.storage,
                anchors=chosen.anchors @ rotation,
                shifts=chosen.shifts,
                M=chosen.M,
                K=chosen.K,
            )
