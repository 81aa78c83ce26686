"""Grow what limits γ, until it is near the best or stops improving: the modes' number, their degrees, or K."""

import logging
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from pie_cli import limits
from pie_cli.algebra.series import Degrees, highest, per_axis
from pie_cli.errors import NoCertificate, NotApplicable
from pie_cli.model.conditions import ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal
from pie_cli.model.weak_form import check_order
from pie_cli.model.weights import polynomial_degree
from pie_cli.numerics.bases import affordable_degree, first_degree
from pie_cli.numerics.refinement import raised
from pie_cli.proof.bounded import bounded_tests
from pie_cli.proof.coordinates import Coordinates
from pie_cli.synthesis.moments.allowances import check_smooth_enough
from pie_cli.synthesis.moments.candidates import Candidate, Stage, candidate_at, stage_for
from pie_cli.synthesis.moments.choices import Elliptic, boosts, elliptic_storage, stiffer
from pie_cli.synthesis.moments.modes import emphases, ranked_modes, sensor_degree
from pie_cli.synthesis.task import Task

log = logging.getLogger(__name__)

#: The modes' first degree, on one axis and on two; and with several tiles, the most unknowns that it may take.
_FIRST, _FIRST_UNKNOWNS = (14, 10), 400
#: The search chooses no J with more entries than this. Beyond the second, it is content with a wider gap.
_ENTRIES, _COSTLY, _NEAR_IF_COSTLY = 3e7, 3e6, 0.014
#: This close to the best, a degree beyond the second is not worth its time.
_NEAR = 6e-4
#: Nor are more modes than this for each state. Their time grows with their cube, and so does the gap that is left.
_MANY_MODES, _WIDEST_GAP = 40, 0.01
#: About what twice the coordinates make of the tails' weights.
_TAILS = 6


@dataclass(frozen=True)
class Goal:
    task: Task
    #: The search stops at a γ that is this low. Within the share `close` of that, no other storage is tried.
    enough: float
    close: float

    def gap(self, gamma: float) -> float:
        return float(np.log(max(gamma / self.task.best, 1 + 1e-9)))

    def tolerance(self, gamma: float) -> float:
        """While the gap is wide, a few percent of it is precision enough."""
        finest = self.close / 10
        return float(np.clip(0.02 * self.gap(gamma), finest, max(finest, 0.02))) if gamma < np.inf else finest

    def allows(self, gap: float, gamma: float) -> bool:
        """Only a fixed γ is worth any effort."""
        return self.task.settings.gamma is None and gamma <= self.task.best * (1 + gap)


def grow(pde: PDE, goal: Goal) -> Iterator[Candidate]:
    """Each is better than the one before."""
    least, faults, top = np.inf, [], 1
    for order, (boosted, boost) in product(_orders(pde), enumerate([np.ones(1), *boosts(pde)])):
        try:
            elliptic, top = elliptic_storage(pde, order, boost), max(top, order)
            for candidate in _with_storage(pde, goal, elliptic, least):
                if candidate.gamma < least:
                    least = candidate.gamma
                    yield candidate
                # A narrow source's γ creeps down for hundreds of modes.
                size = len(candidate.compressed.Phi) / (_MANY_MODES * len(pde.states))
                if least <= goal.enough or goal.allows(min(_NEAR * size**3, _WIDEST_GAP), least):
                    return
        except NotApplicable as error:
            log.debug("Storage of order %d: %s", order, error)
            faults += [] if boosted else [str(error)]
        if least <= goal.enough * (1 + goal.close):
            return
    if least == np.inf:
        raise _cause(pde, goal.task, faults, top)


def _cause(pde: PDE, task: Task, faults: Sequence[str], order: int) -> NoCertificate:
    ends_of(pde)
    check_order(pde)
    check_smooth_enough(pde)
    if len(faults) == 2:
        return NotApplicable(faults[0] if faults[0] in faults[1] else "; ".join(faults))
    for sensor, share in zip(pde.sensors, _usable(pde, order, pde.sensors), strict=True):
        if not share:
            return NotApplicable(f"sensor {sensor.name} reads more derivatives than the proof can bound")
    advice = (
        "Raise synthesis.modes, or leave it out" if task.settings.modes else "The problem may be close to unsolvable"
    )
    aside = "".join(f" ({fault})" for fault in faults)
    return NoCertificate(f"the moment method's inequality has no solution at the sizes it tried{aside}. {advice}")


def _with_storage(pde: PDE, goal: Goal, elliptic: Elliptic, rival: float) -> Iterator[Candidate]:
    """Go on while the steps close a fair share of the gap, and an earlier storage is not far ahead."""
    degrees: Degrees | None = _first_degrees(pde, goal.task)
    least, count, stalls, M = np.inf, 0, 0, per_axis(1, pde.axes)
    weights, most = emphases(pde)[0], goal.task.settings.modes or limits.MODES // 2
    for step in range(12):
        assert degrees is not None
        if not step or degrees != built:
            modes, built = (
                ranked_modes(pde, elliptic.storage, degrees, most, elliptic.energy.leftover, weights),
                degrees,
            )
        M = highest(M, per_axis(degrees, pde.axes, 4 if len(pde.states) < 4 and min(degrees) >= 10 else 2))
        if step and (
            _entries(pde, M) > _ENTRIES or (_entries(pde, M) > _COSTLY and goal.allows(_NEAR_IF_COSTLY, least))
        ):
            return
        before, wants_moments = least, False
        if (stage := stage_for(pde, elliptic, modes, M)) is not None:
            found, used, wants_moments = yield from _with_stage(stage, goal, count, min(least, rival))
            least, count, M = min(least, found), used or count, stage.M
        stalls = stalls + 1 if step and not goal.gap(least) < 0.85 * goal.gap(before) else 0
        is_behind = step and goal.gap(least) > 2 * goal.gap(rival) and not goal.gap(least) < 0.5 * goal.gap(before)
        if stalls == 2 or is_behind or (step and goal.allows(_NEAR, least)):
            return
        if wants_moments and _entries(pde, more := _more_moments(pde, M)) <= _ENTRIES:
            M = more
        elif (degrees := raised(pde, degrees, modes.needs, 1.4 if pde.axes[1:] else 1.8)) is None:
            return
        else:
            count = round(count / 1.6)


def _with_stage(
    stage: Stage, goal: Goal, fewest: int, known: float
) -> Generator[Candidate, None, tuple[float, int, bool]]:
    """With more and more modes. Returns the least γ, its number of modes, and whether K is what limits it."""
    modes, fixed, best = stage.modes, goal.task.settings.modes, goal.task.best
    first = min(max(modes.notable, len(modes.lifts) + 6), len(modes.lifts) + 6 + 5 * len(stage.pde.states))
    first = max(first, fewest)
    counts = [fixed] if fixed else [round(first * 1.6**step) for step in range(8)]
    counts = sorted({min(max(count, len(stage.lifts)), len(modes.Phi)) for count in counts})
    least, used, stalls = np.inf, 0, 0
    for count in counts:
        candidate = candidate_at(stage, count, best, goal.tolerance(min(least, known)))
        if candidate is None:
            if count > 4 * first:
                break
            continue
        yield candidate
        gap, before = goal.gap(candidate.gamma), goal.gap(least)
        is_stalled = gap > 0.75 * before
        if gap < 0.9 * before:
            used = count
        least = min(least, candidate.gamma)
        if is_stalled or count == counts[-1]:
            guess = candidate_at(stage.with_tails(_TAILS), count, best, goal.tolerance(least))
            if guess is not None and goal.gap(guess.gamma) < 0.7 * gap:
                return least, used, True
            # Far from the best, γ can stay level for many modes and then fall.
            if (stalls := stalls + 1) >= (2 if gap > 0.5 else 1):
                break
    return least, used, False


def _first_degrees(pde: PDE, task: Task) -> Degrees:
    if max(task.degrees) > first_degree(pde):
        return task.degrees
    first = _FIRST[len(pde.axes) - 1]
    return per_axis(first if len(pde.tiles) == 1 else affordable_degree(pde, _FIRST_UNKNOWNS, first), pde.axes)


def _entries(pde: PDE, M: Degrees) -> float:
    """Of J, which is dense on each tile. A source of any shape may fold it once more for each number of modes."""
    if max(M) > limits.MOMENT_DEGREE - 10:
        return np.inf
    return len(pde.tiles) * float(len(pde.states) * prod(per_axis(M, pde.axes, 4))) ** 2


def _more_moments(pde: PDE, M: Degrees) -> Degrees:
    """Twice the coordinates, along the axes that hold the tails' weights down."""
    more = M
    while prod(more) < 2 * prod(M):
        more = stiffer(pde, more)
    return more


def _orders(pde: PDE) -> tuple[int, ...]:
    """The gradient storage goes first if the paper's cannot use every sensor and lumped state in full."""
    return (1, 2) if all(share == 1 for share in _usable(pde, 1, (*pde.sensors, *pde.lumped))) else (2, 1)


def _usable(pde: PDE, order: int, signals: Sequence[Signal]) -> list[float]:
    """For each, the share of its first moments that a storage can use."""
    y = Coordinates(pde, order, 6 + max((polynomial_degree(t.weight) for q in signals for t in q.states), default=0))
    each = (bounded_tests(signal, y, sensor_degree(pde, signal, per_axis(6, pde.axes))) for signal in signals)
    return [len(tests) / np.prod(tests.shape[1:]) for tests in each]
