"""The moment method's search: grow the sizes until γ is near the best, then choose the γ to deliver."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from pie_cli.algebra.series import shape_of
from pie_cli.errors import NoCertificate
from pie_cli.synthesis.moments.candidates import Candidate
from pie_cli.synthesis.moments.goal import Goal
from pie_cli.synthesis.moments.growth import grow
from pie_cli.synthesis.moments.margin import certificates
from pie_cli.synthesis.task import Proposal, Task

#: The least back-off pays for the recheck's margin. The second is for a stiff plant, whose rounding eats the first.
_LEAST_BACKOFFS = (1e-4, 1e-2)
#: The back-offs where γ only has to reach `settings.enough`, as for a finite estimator. Such a γ is the small
#: difference of large effects, so rounding may need a wide one.
_BACKOFFS_FOR_DIFFERENCES = (1e-3, 0.008, 0.05, 0.3, 3.0)
#: Where rounding leaves a candidate no margin, its least γ is multiplied by each of these factors in turn.
_RAISES = (1.05, 1.12, 1.25, 1.5, 2, 3, 5, 10, 30)
#: After the recheck has refused a fallback, the next has at least this many times its γ.
_STEP_AFTER_REFUSAL = 1.4
#: A gain is worth having only if it brings γ this share below the plant's own gain.
_LEAST_USE_OF_GAIN = 1e-3
#: The best candidate makes at most this many proposals. More would use up the checks that its fallbacks need.
_FROM_BEST = 6
#: Each other source of proposals makes at most this many: an earlier candidate, or one at the plant's own gain.
_FROM_FALLBACK = 2
#: At most this many proposals are made at one back-off, before a wider one is tried.
_AT_ONE_BACKOFF = 3


def synthesize(task: Task) -> Iterator[Proposal]:
    """Certificates to recheck, the best first. The search runs when the first is asked for.

    Those at the plant's own gain come first, if that is below the γ to deliver. Then come those of the best candidate,
    and last those of earlier ones and of higher γ. If there is no candidate at all, a stable plant gets the zero gain.
    """
    try:
        *earlier, chosen = _search(task, reports_progress=True)
    except NoCertificate:
        if task.settings.gamma is not None or task.own_gain(np.inf) == np.inf:
            raise
        yield from _with_zero_gain(_search(task.without_sensors())[-1], task)
        return
    if task.settings.gamma is None:
        with suppress(NoCertificate):
            yield from _within_own_gain(chosen, task)
    yield from islice(_backed_off(chosen, task, task.settings.solver), _FROM_BEST)
    # Rounding can defeat a large certificate and spare a small one, or defeat a low γ and spare a higher one.
    fallbacks = [*earlier]
    if task.settings.gamma is None and not task.settings.enough:
        fallbacks += [each for candidate in (*earlier[1:], chosen) for each in _raised(candidate, task)]
    passed = 0.0  # If the recheck has refused one γ, it is likely to refuse those just above it.
    for candidate in sorted(fallbacks, key=lambda candidate: candidate.gamma):
        if passed < candidate.gamma < (task.settings.gamma or np.inf):
            for proposal in islice(_backed_off(candidate, task, None), _FROM_FALLBACK):
                yield proposal
                passed = 0.0 if task.settings.gamma else _STEP_AFTER_REFUSAL * candidate.gamma


def _raised(candidate: Candidate, task: Task) -> Iterator[Candidate]:
    """The candidate as if its least γ were higher, which leaves room for a wider margin.

    The result then reports that higher γ as the least, since it is the least that can be delivered.
    """
    for factor in _RAISES:
        gamma = factor * max(candidate.gamma, task.best)
        yield replace(candidate, gamma=gamma, alpha=candidate.alpha_at(gamma))


def _search(task: Task, reports_progress: bool = False) -> list[Candidate]:
    """The search's first candidate and its last two, as far as they differ. The best comes last."""
    goal, kept = Goal.of(task), list[Candidate]()
    for candidate in grow(task.pde.shifted(task.settings.decay_rate), goal):
        kept.append(candidate)
        del kept[1:-2]
        if reports_progress and candidate.gamma > goal.enough:
            task.offer(candidate.gamma, _backed_off(candidate, task, None))
    return kept


def _gammas_to_deliver(candidate: Candidate, task: Task) -> list[float]:
    """The values of γ to try for a candidate, in rising order."""
    settings = task.settings
    if settings.gamma is not None:
        if settings.gamma <= candidate.gamma:
            raise NoCertificate(
                f"the least γ that could be proved is {candidate.gamma:.6g}, above the {settings.gamma:g} asked for"
            )
        return [settings.gamma]
    if settings.enough:
        return sorted({max(candidate.gamma * (1 + backoff), settings.enough) for backoff in _BACKOFFS_FOR_DIFFERENCES})
    asked = settings.backoff if task.finds_gain else 0
    return sorted({candidate.gamma * (1 + max(asked, least)) for least in _LEAST_BACKOFFS})


def _backed_off(candidate: Candidate, task: Task, solver: str | None) -> Iterator[Proposal]:
    """Proposals from a candidate: a few at each γ to deliver, and at the highest as many as there are."""
    *lower, highest = _gammas_to_deliver(candidate, task)
    at_each = 1 if task.settings.enough else _AT_ONE_BACKOFF  # With `enough` there are many more back-offs to try.
    for gamma in lower:
        yield from islice(_proposals(candidate, gamma, solver), at_each)
    yield from _proposals(candidate, highest, solver)


def _within_own_gain(candidate: Candidate, task: Task) -> Iterator[Proposal]:
    """Proposals at the plant's own certified gain, if a gap or the back-off would take γ above that."""
    gamma = _gammas_to_deliver(candidate, task)[0]
    if task.own_gain(gamma) >= gamma:
        return
    of_plant = _search(task.without_sensors())[-1]
    ceiling = of_plant.gamma * (1 + _LEAST_BACKOFFS[0])
    if ceiling >= gamma:
        return
    if candidate.gamma * (1 + _LEAST_USE_OF_GAIN) < ceiling:
        yield from islice(_proposals(candidate, ceiling, task.settings.solver), _FROM_FALLBACK)
    yield from islice(_with_zero_gain(of_plant, task), _FROM_FALLBACK)


def _with_zero_gain(of_plant: Candidate, task: Task) -> Iterator[Proposal]:
    """Proposals for an estimator that reads none of its sensors, from a candidate for the plant's own gain."""
    axes = of_plant.stage.pde.axes
    no_tests = tuple(np.zeros((0, *shape_of(axes, 0, sensor.space))) for sensor in task.pde.sensors)
    for backoff in _LEAST_BACKOFFS:
        for certificate in islice(certificates(of_plant, of_plant.gamma * (1 + backoff), None), _AT_ONE_BACKOFF):
            yield Proposal(replace(certificate, Psi=no_tests), axes)


def _proposals(candidate: Candidate, gamma: float, solver: str | None) -> Iterator[Proposal]:
    return (Proposal(certificate, candidate.stage.pde.axes) for certificate in certificates(candidate, gamma, solver))
