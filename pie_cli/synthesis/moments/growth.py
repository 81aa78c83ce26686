"""The search's policy: propose a candidate, measure what limits its γ, and grow that.

There are three loops, one inside the other.

1. `grow` tries each *approach*, which is a storage, with or without cuts of the search's own.
2. `_Run.candidates` grows the sizes of one approach, stage by stage: the degrees, the moments or the cuts.
3. `_Run._more_modes` takes more and more of one stage's modes, until something else limits γ.

docs/search.md describes them.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pie_cli import limits
from pie_cli.algebra.series import Degrees
from pie_cli.errors import NotApplicable
from pie_cli.model.pde import PDE
from pie_cli.model.weights import shapes_in
from pie_cli.proof.certificate import MomentCertificate
from pie_cli.synthesis.moments.approaches import Approach, approaches, cause_of_failure
from pie_cli.synthesis.moments.candidates import Candidate, Stage, candidate_at, stage_for
from pie_cli.synthesis.moments.cuts import Refiner
from pie_cli.synthesis.moments.given import holding_gain
from pie_cli.synthesis.moments.goal import Goal
from pie_cli.synthesis.moments.modes import Modes, ranked_modes
from pie_cli.synthesis.moments.sizes import Sizes, first_sizes, with_finer_pieces, with_higher_degrees
from pie_cli.synthesis.moments.storages import elliptic_storage

log = logging.getLogger(__name__)

# Gaps in γ, as shares of the best
#: This near to the best, γ is not worth a further stage.
_NEGLIGIBLE_GAP = 6e-4
#: A gap above this is worth cuts from the second stage on, and worth one more stage after a stalled one.
_NOTABLE_GAP = 0.02
#: A gap above this is worth cuts after the first stage, and any number of cheap stages.
_WIDE_GAP = 0.05
#: Above this gap, γ can stay level for many modes and then fall.
_PLATEAU_GAP = 0.5
#: Above this gap it is the degrees that are far too low, whatever the tails do.
_FAR_GAP = 4

# The number of modes
#: A stage starts with at least this many modes beyond those that it cannot do without.
_FEWEST_FURTHER_MODES = 6
#: It starts with up to this many more for each state, if so many are notable. More would save steps, but cost time.
_FIRST_MODES_PER_STATE = 5
#: After a stage that ended far from the best, the first count may be as high as this.
_FIRST_MODES_IF_FAR = 30
#: Each count is this many times the one before, for at most so many counts.
_COUNT_STEP, _MOST_COUNTS = 1.6, 8
#: If no count up to this multiple of the first has a solution, more modes are not the cure.
_MOST_TIMES_FIRST_COUNT = 2.5
#: With this many modes for each state, the search may leave `_NEGLIGIBLE_GAP`. The time grows with the cube of the
#: modes, and so does the gap that may be left. From this many modes in all, a level γ no longer counts as a plateau.
_MANY_MODES = 40
#: However many the modes are, their time is no reason to leave a wider gap than this.
_WIDEST_GAP_FOR_MODES = 0.01
#: A search that only has to reach `settings.enough` gives up if γ is still `_HOPELESS` times that, once it has the
#: share `_NEARLY_MANY` of `_MANY_MODES`.
_NEARLY_MANY, _HOPELESS = 0.9, 1.5

# Progress, as the share of the gap that a step leaves
#: More modes have stalled if they leave more than this.
_MODES_STALL = 0.75
#: They are worth keeping for the next stage if they leave less than this.
_MODES_WORTH_HAVING = 0.9
#: A stage has stalled if it leaves more than this.
_STAGE_STALLS = 0.8
#: A stage closes the gap slowly if it leaves more than this.
_STAGE_IS_SLOW = 0.5

# Giving up an approach. More patience would rescue a few plants, and slow down all whose gap cannot be closed.
#: An approach is given up if its gap is this many times an earlier one's, and closes slowly.
_BEHIND = 2
#: It is also given up if its gap is this many times an earlier one's, and the tails are not to blame.
_FAR_BEHIND = 10
#: It may stall this many times in a row while its gap is notable, or while no approach has a solution.
_FORGIVEN_STALLS = 1
#: It may stall this many times in a row if it has no solution, but heavier tails would give it one.
_FORGIVEN_STALLS_FOR_TAILS = 2

# The tails
#: What the tails cost is measured by making them this many times heavier.
_HEAVIER_TAILS = 10
#: They limit γ if they make more than this share of the gap.
_LIMITING_SHARE = 0.3
#: K then grows enough to bring the gap within `_ABOVE_GOAL` of the goal's, and at least down to `_WIDEST_AIM`.
_ABOVE_GOAL, _WIDEST_AIM = 0.002, 0.012
#: The tails are always allowed this share of the present gap. Without that, a gap with other causes would ask for an
#: infinite K.
_LEAST_AIM = 0.03
#: If there is no solution at all for want of heavier tails, the coordinates grow by this factor.
_FACTOR_IF_UNSOLVED = 6
#: The tolerance of γ in a test that asks only whether there is a solution.
_ANY_TOLERANCE = 0.1


def grow(pde: PDE, goal: Goal) -> Iterator[Candidate]:
    """Candidates with a lower and lower γ, until the goal is met or nothing more is worth trying.

    Raises `NoCertificate`, with the likely cause, if there is none at all.
    """
    least = np.inf
    tried, obstacles = set[int](), dict[int, NotApplicable]()
    for approach in approaches(pde, goal.task):
        if approach.starts_with_cuts and goal.can_leave(_NOTABLE_GAP, least):
            break
        try:
            for candidate in _Run(pde, goal, approach, rival=least).candidates():
                if candidate.gamma < least:
                    least = candidate.gamma
                    yield candidate
                if least <= goal.enough or _has_too_many_modes(candidate, least, goal):
                    return
        except NotApplicable as error:
            log.debug("The storage of order %d does not apply: %s", approach.order, error)
            if approach.order not in tried:  # A later approach of the same order tells the user nothing new.
                obstacles[approach.order] = error
        tried.add(approach.order)
        # So near a miss is not worth a whole further approach, unless it misses a fixed γ too.
        if least <= goal.enough * (1 + goal.close) and least < (goal.task.settings.gamma or np.inf):
            return
    if least == np.inf:
        raise cause_of_failure(pde, goal.task, obstacles)


def _has_too_many_modes(candidate: Candidate, least: float, goal: Goal) -> bool:
    """Whether more modes are not worth their time. With a narrow source, γ creeps down for hundreds of them."""
    share_of_many = len(candidate.compressed.Phi) / (_MANY_MODES * len(candidate.stage.pde.states))
    enough = goal.task.settings.enough
    is_hopeless = enough > 0 and share_of_many > _NEARLY_MANY and least > _HOPELESS * enough
    return is_hopeless or goal.can_leave(min(_NEGLIGIBLE_GAP * share_of_many**3, _WIDEST_GAP_FOR_MODES), least)


@dataclass(frozen=True)
class _Outcome:
    """What one stage did for an approach's least γ."""

    #: The gaps of that γ before and after the stage. Each is infinite if the approach had no candidate by then.
    gap_before: float
    gap: float
    #: The share of that gap that heavier tails would close. It is 1 if only they keep the stage from any solution.
    share_of_tails: float

    @property
    def is_solved(self) -> bool:
        return self.gap < np.inf

    @property
    def has_stalled(self) -> bool:
        return not self.gap < _STAGE_STALLS * self.gap_before

    @property
    def is_slow(self) -> bool:
        return self.gap > _STAGE_IS_SLOW * self.gap_before

    @property
    def is_limited_by_tails(self) -> bool:
        return self.share_of_tails > _LIMITING_SHARE

    @property
    def is_far(self) -> bool:
        return _FAR_GAP < self.gap < np.inf


class _Run:
    """The search with one approach. `rival` is the least γ of the earlier approaches."""

    def __init__(self, pde: PDE, goal: Goal, approach: Approach, rival: float) -> None:
        self._goal, self._rival = goal, rival
        # A stage that only raises M has the plant and the modes of the one before.
        self._elliptic = lru_cache(1)(lambda on: elliptic_storage(on, approach.order, approach.boost))
        self._modes = lru_cache(1)(self._find_modes)
        self._storage = self._elliptic(pde).storage
        self._refiner = Refiner(pde, self._storage) if approach.may_cut else None
        #: This approach's candidate with the least γ so far.
        self._leader: Candidate | None = None
        earlier = goal.task.earlier
        #: The most modes that have been worth having. The next stage starts with as many.
        self._useful_modes = len(earlier.Phi) if isinstance(earlier, MomentCertificate) else 0
        #: The share of the gap that the tails make, as last measured in the present stage.
        self._share_of_tails = 0.0
        #: The number of stages that have ended.
        self._stages = 0
        #: If the last step added cuts, the sizes that it started from.
        self._before_cuts: Sizes | None = None
        self._first_sizes = first = first_sizes(pde, goal.task, approach.may_cut)
        if self._refiner and approach.starts_with_cuts:
            self._first_sizes = with_finer_pieces(first, self._storage, self._refiner, np.inf) or first

    def candidates(self) -> Iterator[Candidate]:
        """Every candidate that this approach finds, stage by stage."""
        sizes: Sizes | None = self._first_sizes
        stalls = 0
        while sizes is not None:
            self._goal.task.before_long_step()
            gap_before, self._share_of_tails = self._gap, 0.0
            elliptic, modes = self._elliptic(sizes.pde), self._modes(sizes.pde, sizes.degrees)
            stage = stage_for(sizes.pde, elliptic, modes, sizes.M, self._goal.task.given)
            if stage is not None:
                sizes = replace(sizes, M=stage.M)
                yield from self._more_modes(stage, sizes)
            outcome = _Outcome(gap_before, self._gap, self._share_of_tails)
            self._stages += 1
            has_grown = self._stages > 1
            stalls = stalls + 1 if has_grown and outcome.has_stalled else 0
            is_near_enough = has_grown and self._can_leave(_NEGLIGIBLE_GAP)
            # Growing can be slow itself, so the present sizes are judged before the next ones are.
            if self._gives_up(outcome, stalls, sizes) or is_near_enough or self._is_not_worth(sizes):
                return
            sizes = self._grown(sizes, modes, outcome)
            if sizes is not None and self._is_not_worth(sizes):
                return

    # Propose

    def _find_modes(self, pde: PDE, degrees: Degrees) -> Modes:
        """The ranked modes of these degrees, with the directions of a given gain among the first."""
        task, elliptic = self._goal.task, self._elliptic(pde)
        most = task.settings.modes or limits.MODES // 2
        # The perturbation is next to nothing under the L2 storage, unless a shape needs it.
        perturbation = elliptic.energy.perturbation
        is_notable = elliptic.storage.order == 2 or any(shapes_in(each.weight) for each in perturbation)
        modes = ranked_modes(pde, elliptic.storage, degrees, most, perturbation if is_notable else ())
        return modes if task.given is None else holding_gain(modes, task.given, pde, elliptic.storage)

    def _more_modes(self, stage: Stage, sizes: Sizes) -> Iterator[Candidate]:
        """Candidates with more and more of the stage's modes, until they stop helping.

        This also keeps the leading candidate up to date, and notes the share of the gap that the tails make.
        """
        goal, counts = self._goal, self._counts(stage)
        least = np.inf  # The least γ of this stage alone
        has_tried_plateau = False
        for count in counts:
            tolerance = goal.tolerance(min(self._gamma, self._rival))
            candidate = candidate_at(stage, count, goal.task.best, tolerance, self._leader)
            if candidate is None:
                has_tried_more = count > counts[0] or len(counts) == 1
                if least == np.inf and has_tried_more and self._would_solve_with_heavy_tails(stage, count):
                    self._share_of_tails = 1.0
                    return
                if count > _MOST_TIMES_FIRST_COUNT * counts[0]:
                    return
                continue
            yield candidate
            gap, gap_before = goal.gap(candidate.gamma), goal.gap(least)
            least = min(least, candidate.gamma)
            is_falling = gap < _MODES_WORTH_HAVING * gap_before
            if is_falling:
                self._useful_modes = count
            if candidate.gamma < self._gamma:
                self._leader = candidate
            if goal.can_leave(sizes.worthwhile_gap(self._storage), least):
                return
            if gap <= _MODES_STALL * gap_before and count < counts[-1]:
                continue

            # More modes have stopped helping, so find out what limits γ.
            holds_sources = stage.modes.follow_sources and count >= stage.modes.notable
            if gap > _FAR_GAP and holds_sources:
                return  # The degrees are to blame, so the tails need not be measured.
            if has_tried_plateau and is_falling and gap > _PLATEAU_GAP:
                continue  # The tails were just found not to limit γ, and more modes are cheaper than another stage.
            self._share_of_tails = self._measured_share_of_tails(candidate, goal.tolerance(least))
            may_be_plateau = gap > _PLATEAU_GAP and (count < _MANY_MODES or is_falling) and not has_tried_plateau
            if self._share_of_tails > _LIMITING_SHARE or not may_be_plateau:
                return
            has_tried_plateau = True

    def _counts(self, stage: Stage) -> list[int]:
        """The numbers of modes to try, in rising order."""
        modes, fixed = stage.modes, self._goal.task.settings.modes
        fewest = modes.fewest + _FEWEST_FURTHER_MODES
        first = min(max(modes.notable, fewest), fewest + _FIRST_MODES_PER_STATE * len(stage.pde.states))
        first = max(first, self._useful_modes)
        if _FAR_GAP < self._gap < np.inf:
            first = max(first, min(modes.notable, _FIRST_MODES_IF_FAR))
        counts = [fixed] if fixed else [round(first * _COUNT_STEP**step) for step in range(_MOST_COUNTS)]
        return sorted({min(max(count, modes.fewest), len(modes.Phi)) for count in counts})

    # Measure

    @property
    def _gamma(self) -> float:
        return self._leader.gamma if self._leader else np.inf

    @property
    def _gap(self) -> float:
        return self._goal.gap(self._gamma)

    def _measured_share_of_tails(self, candidate: Candidate, tolerance: float) -> float:
        """The share of a candidate's gap that its tails make.

        That part is inversely proportional to their weights. So making them n times heavier closes `1 − 1/n` of it.
        """
        goal, count = self._goal, len(candidate.compressed.Phi)
        trial = candidate_at(candidate.stage.with_tails(_HEAVIER_TAILS), count, goal.task.best, tolerance, candidate)
        if trial is None:
            return 0.0
        closed = 1 - goal.gap(trial.gamma) / goal.gap(candidate.gamma)
        return min(closed / (1 - 1 / _HEAVIER_TAILS), 1)

    def _would_solve_with_heavy_tails(self, stage: Stage, count: int) -> bool:
        """Whether it is only the tails that keep this many modes from any solution."""
        heavy = stage.with_tails(_HEAVIER_TAILS**2)
        return candidate_at(heavy, count, self._goal.task.best, _ANY_TOLERANCE, None) is not None

    # Stop

    def _gives_up(self, outcome: _Outcome, stalls: int, sizes: Sizes) -> bool:
        """Whether this approach has stopped making progress, or lies far behind an earlier one.

        `stalls` is the number of stages in a row that have stalled.
        """
        if not outcome.is_solved:
            if outcome.share_of_tails:
                return stalls > _FORGIVEN_STALLS_FOR_TAILS
            has_rival = self._rival < np.inf
            return has_rival or stalls > _FORGIVEN_STALLS
        rival_gap = self._goal.gap(self._rival)
        is_behind = outcome.gap > _BEHIND * rival_gap and outcome.is_slow
        is_far_behind = outcome.gap > _FAR_BEHIND * rival_gap and not outcome.is_limited_by_tails
        if is_behind or is_far_behind:
            return True
        if outcome.gap > _WIDE_GAP and sizes.is_cheap(self._storage):
            return False
        forgiven = _FORGIVEN_STALLS if outcome.gap > _NOTABLE_GAP else 0
        return stalls > forgiven

    def _can_leave(self, gap: float) -> bool:
        return self._goal.can_leave(gap, self._gamma)

    def _is_not_worth(self, sizes: Sizes) -> bool:
        """Whether the gap is too narrow to be worth a stage of these sizes."""
        return self._can_leave(sizes.worthwhile_gap(self._storage))

    # Grow

    def _grown(self, sizes: Sizes, modes: Modes, outcome: _Outcome) -> Sizes | None:
        """The sizes of the next stage, or None if no larger ones can be afforded.

        Cuts come first where they are allowed and the gap is worth them, unless the last cuts have just stalled.
        Otherwise the degrees rise, and M with them.
        """
        before_cuts, self._before_cuts = self._before_cuts, None
        gap_for_cuts = _NOTABLE_GAP if self._stages > 1 else _WIDE_GAP
        if before_cuts is not None and outcome.has_stalled:
            if outcome.is_solved and outcome.gap == outcome.gap_before:
                sizes = before_cuts  # The last cuts did no good at all, so they are not worth their coordinates.
        elif self._refiner and outcome.gap > gap_for_cuts:
            finer = with_finer_pieces(sizes, self._storage, self._refiner, outcome.gap)
            if finer is not None:
                self._before_cuts = sizes
                return finer
        return with_higher_degrees(sizes, self._storage, modes, self._factor_for_tails(outcome), outcome.is_far)

    def _factor_for_tails(self, outcome: _Outcome) -> float:
        """The factor on the coordinates that the tails ask for. Their part of the gap falls by about that factor."""
        if not outcome.is_limited_by_tails:
            return 1
        if not outcome.is_solved:
            return _FACTOR_IF_UNSOLVED
        of_tails = outcome.share_of_tails * outcome.gap
        aim = min(self._goal.gap(self._goal.enough) + _ABOVE_GOAL, _WIDEST_AIM)
        of_other_causes = outcome.gap - of_tails
        return of_tails / max(aim - of_other_causes, _LEAST_AIM * outcome.gap)
