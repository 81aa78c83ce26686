"""Runs Algorithm 1. A first solve minimises γ, and a second makes 𝒫 large at the γ that is delivered."""

import logging
import time
from collections.abc import Iterator, Mapping
from itertools import count

from pie_cli.convert import PIE, convert
from pie_cli.errors import NoCertificate
from pie_cli.synthesis import solver as adapter
from pie_cli.synthesis.gram.certificate import GramCertificate
from pie_cli.synthesis.gram.cost import checked_size
from pie_cli.synthesis.gram.lpi import Assignment, OutOfReach, SemidefiniteProgram
from pie_cli.synthesis.gram.theorem import Theorem, check_applies, choose_units, matching_for
from pie_cli.synthesis.task import Task

log = logging.getLogger(__name__)

#: The default degrees d1, d2 and d3.
DEGREES = (1, 2, 1)
#: The default ε of `𝒫 ⪰ εI`, in units in which T, A and the best γ are near 1.
_EPSILON = 1e-4
#: The least back-off, which covers the solver's tolerance.
_LEAST_BACKOFF = 1e-3
#: The relative gaps to which γ is minimised, and ε is maximised. The second only keeps the gain small.
_GAMMA_GAP, _EPSILON_GAP = 1e-4, 1e-2
#: The solver stops after this many iterations, or once its gap is closed and the equalities hold to this tolerance.
_MOST_ITERATIONS, _FEASIBILITY = 40, 1e-7
#: The first solve has failed if the kernels differ by more than this share of their size.
_FAILED_RESIDUAL = 1e-3
#: The solver's progress is logged at most once in this many seconds.
_PROGRESS_SECONDS = 2
_MINIMISE, _MAXIMISE = 1, -1


def synthesize(task: Task) -> Iterator[GramCertificate]:
    """Solutions of Algorithm 1, with the preferred one first. The default d2 is raised by one if it is too low."""
    pie = convert(task.pde)
    check_applies(task.plant, pie)
    d1, d2, d3 = task.settings.degrees or DEGREES
    for degree in (d2,) if task.settings.degrees else (d2, d2 + 1):
        try:
            yield from _Search(task, pie, (d1, degree, d3)).certificates()
            return
        except OutOfReach:
            log.info("d2 = %d cannot match this problem's kernels", degree)
    raise NoCertificate(f"d2 = {degree} is too low to match this problem's kernels. Raise it in synthesis.degrees")


class _Search:
    """The solves of Algorithm 1 at one set of degrees, which share their equalities."""

    def __init__(self, task: Task, pie: PIE, degrees: tuple[int, int, int]) -> None:
        self.task, self.degrees = task, degrees
        matching = matching_for(pie, degrees)
        log.info("Gram method at degrees %s: %s", list(degrees), checked_size(matching))
        with task.clock("gram_build"):
            self.theorem = Theorem(pie, task.settings.decay_rate, degrees, choose_units(pie, task.best))
            self.equalities = matching.equalities(self.theorem.inequality, self.theorem.variables.count)
        self.epsilon = task.settings.epsilon / self.theorem.unit_of_P if task.settings.epsilon else _EPSILON

    def certificates(self) -> Iterator[GramCertificate]:
        """The solution with a small gain, if that is wanted and found, and then the one with the least γ."""
        settings, has_gain = self.task.settings, bool(self.task.pde.sensors)
        if settings.gamma is not None:
            yield from self._with_large_P(settings.gamma, None)
        fixed = {self.theorem.epsilon: self.epsilon}
        first = self._solve("Minimising γ", self.theorem.gamma, _MINIMISE, fixed, _GAMMA_GAP)
        least = float(first.values[self.theorem.gamma]) * self.theorem.unit_of_gamma
        backoff = max(settings.backoff, _LEAST_BACKOFF) if has_gain else _LEAST_BACKOFF
        gamma = settings.gamma or least * (1 + backoff)
        solution = GramCertificate(max(gamma, least), least, self.degrees, self.theorem.units, first.values, first.Q)
        if self.theorem.residual(first.values, first.Q) > _FAILED_RESIDUAL or least <= 0:
            raise self._failure()
        if gamma < least:
            raise NoCertificate(
                f"the least γ at these degrees is {least:.6g}, above the {gamma:g} asked for. Raise synthesis.degrees"
            )
        if has_gain and settings.gamma is None and settings.backoff > _LEAST_BACKOFF:
            yield from self._with_large_P(gamma, least)
        yield solution

    def _with_large_P(self, gamma: float, least: float | None) -> Iterator[GramCertificate]:
        """The solution at this γ with the largest ε in `𝒫 ⪰ εI`, if there is one. A large ε keeps the gain small."""
        fixed = {self.theorem.gamma: gamma / self.theorem.unit_of_gamma}
        try:
            found = self._solve(f"Solving at γ = {gamma:.6g}", self.theorem.epsilon, _MAXIMISE, fixed, _EPSILON_GAP)
        except NoCertificate:
            return
        if found.values[self.theorem.epsilon] >= self.epsilon:
            yield GramCertificate(gamma, least, self.degrees, self.theorem.units, found.values, found.Q)

    def _solve(self, title: str, objective: int, sign: int, fixed: Mapping[int, float], gap: float) -> Assignment:
        """Minimise `sign` times the variable `objective`, with the `fixed` ones held, and log the progress."""
        with self.task.clock("gram_build"):
            sdp = SemidefiniteProgram(self.theorem.variables, self.equalities, objective, sign, fixed)
        start, iterations = time.perf_counter(), count()
        last_logged = 0.0

        def progress() -> None:
            nonlocal last_logged
            iteration, seconds = next(iterations), time.perf_counter() - start
            if seconds > last_logged + _PROGRESS_SECONDS:
                last_logged = seconds
                log.info("  iteration %d, %.0f s", iteration, seconds)

        solver = self.task.settings.solver
        log.info("%s with %s", title, solver)
        with self.task.clock("gram_solve"):
            solution = adapter.minimise(sdp.program, solver, _MOST_ITERATIONS, gap, _FEASIBILITY, progress)
        self.status = solution.status
        if solution.multipliers is None:
            raise self._failure()
        return sdp.assignment(solution.multipliers)

    def _failure(self) -> NoCertificate:
        return NoCertificate(
            f"the Gram method found no solution at degrees {list(self.degrees)} (the solver: {self.status}). "
            "Raise d2 in synthesis.degrees"
        )
