"""Algorithm 1: minimise γ, then make 𝒫 large at the γ to deliver."""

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

DEGREES = (1, 2, 1)
#: In units in which T, A and the best γ are near 1.
_EPSILON = 1e-4
#: The least back-off, which covers the solver's tolerance.
_LEAST_BACKOFF = 1e-3


def synthesize(task: Task) -> Iterator[GramCertificate]:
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
    def __init__(self, task: Task, pie: PIE, degrees: tuple[int, int, int]) -> None:
        self.task, self.degrees, matching = task, degrees, matching_for(pie, degrees)
        log.info("Gram method at degrees %s: %s", list(degrees), checked_size(matching))
        with task.clock("gram_build"):
            self.theorem = Theorem(pie, task.settings.decay_rate, degrees, choose_units(pie, task.best))
            self.equalities = matching.equalities(self.theorem.inequality, self.theorem.variables.count)
        self.unit = float(self.theorem.units[2])
        self.epsilon = task.settings.epsilon / self.theorem.unit_of_P if task.settings.epsilon else _EPSILON

    def certificates(self) -> Iterator[GramCertificate]:
        settings, has_gain = self.task.settings, bool(self.task.pde.sensors)
        if settings.gamma is not None:
            yield from self._with_large_P(settings.gamma, None)
        first = self._solve("Minimising γ", self.theorem.gamma, 1, {self.theorem.epsilon: self.epsilon}, 1e-4)
        least = float(first.values[self.theorem.gamma]) * self.unit
        gamma = settings.gamma or least * (1 + max(settings.backoff * has_gain, _LEAST_BACKOFF))
        solution = GramCertificate(max(gamma, least), least, self.degrees, self.theorem.units, first.values, first.Q)
        if self.theorem.residual(first.values, first.Q) > 1e-3 or least <= 0:
            raise self._failure()
        if gamma < least:
            raise NoCertificate(
                f"the least γ at these degrees is {least:.6g}, above the {gamma:g} asked for. Raise synthesis.degrees"
            )
        if has_gain and settings.gamma is None and settings.backoff > _LEAST_BACKOFF:
            yield from self._with_large_P(gamma, least)
        yield solution

    def _with_large_P(self, gamma: float, least: float | None) -> Iterator[GramCertificate]:
        """The larger ε in `𝒫 ⪰ εI`, the smaller the gain."""
        try:
            found = self._solve(
                f"Solving at γ = {gamma:.6g}", self.theorem.epsilon, -1, {self.theorem.gamma: gamma / self.unit}, 1e-2
            )
        except NoCertificate:
            return
        if found.values[self.theorem.epsilon] >= self.epsilon:
            yield GramCertificate(gamma, least, self.degrees, self.theorem.units, found.values, found.Q)

    def _solve(self, title: str, objective: int, sign: int, fixed: Mapping[int, float], gap: float) -> Assignment:
        with self.task.clock("gram_build"):
            sdp = SemidefiniteProgram(self.theorem.variables, self.equalities, objective, sign, fixed)
        start, iterations, shown = time.perf_counter(), count(), [0.0]

        def progress() -> None:
            iteration, seconds = next(iterations), time.perf_counter() - start
            if seconds > shown[-1] + 2:
                shown.append(seconds)
                log.info("  iteration %d, %.0f s", iteration, seconds)

        log.info("%s with %s", title, self.task.settings.solver)
        with self.task.clock("gram_solve"):
            solution = adapter.minimise(sdp.program, self.task.settings.solver, 40, gap, 1e-7, progress)
        self.status = solution.status
        if solution.multipliers is None:
            raise self._failure()
        return sdp.assignment(solution.multipliers)

    def _failure(self) -> NoCertificate:
        return NoCertificate(
            f"the Gram method found no solution at degrees {list(self.degrees)} (the solver: {self.status}). "
            "Raise d2 in synthesis.degrees"
        )
