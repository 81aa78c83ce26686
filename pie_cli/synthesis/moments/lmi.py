"""Solving the matrix inequality of one candidate, with no SDP.

The unknowns are P, W, α and γ. Once α and γ are fixed, the inequality is that of an H∞ filter. Its largest P then
solves a Riccati equation, and W follows from P. So the least γ takes only a search over two numbers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.numerics.riccati import Filter, bisect, standard_form
from pie_cli.proof.inequality import Inequality

#: The values of `margin` for `tightened`, from the widest on.
MARGINS = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
#: The recheck rounds differently from the search. This many times its allowance ν is set aside, and at least the share
#: of the energy that follows.
_TIMES_THE_ROUNDING, _LEAST_ROUNDING = 4, 1e-11
#: In `tightened`, a source and an output of about these relative sizes stand in where the modes have none.
_FAINT_SOURCE, _FAINT_OUTPUT = 1e-3, 1e-7
#: At a margin of 1, the added disturbances would move the outputs by no more than this many times γ.
_MOST_TIMES_GAMMA = 300

#: The values of α to try fall by this factor, and there are at most so many.
_ALPHA_STEP, _MOST_ALPHAS = 0.2, 16
#: The first α lets what the modes leave of the sources take this share of γ, and the errors of shapes the next share.
_SHARE_FOR_SOURCES, _SHARE_FOR_SHAPES = 0.4, 0.7
#: α stays below this multiple of the size that P is likely to have, or rounding would swamp P.
_MOST_TIMES_P = 1e6
#: α/γ stays within this share of the limit that Lemma 21 puts on it.
_SHARE_OF_LIMIT = 0.999

#: A search starts from an earlier answer, with these factors on its γ and its α.
_NEAR_AN_ANSWER = ((1.03, 0.9), (1.5, 0.5))
#: Without one, it tries these multiples of the best γ.
_FIRST_GAMMAS = (1.05, 2, 30, 1e4)
#: The pattern search multiplies α/γ by these factors, first the coarse ones, each either up or down.
_RATIO_STEPS = ((5, 0.2), (2, 0.5), (1.3, 0.77))
#: The best γ is only an estimate, so a search may pass it. It then falls by at most this factor in a step, and gives
#: up at this share of the best.
_STEP_BELOW_BEST, _LEAST_SHARE_OF_BEST = 4, 0.01
#: The factors on α among which the gain of least size is sought.
_ALPHAS_FOR_GAIN = (1, 0.9, 0.5, 0.2, 2)

#: `least_storage` samples the responses at this many frequencies.
_FREQUENCIES = 12
#: There, a state that w does not move counts as moved by this share of what w's sizes could do.
_LEAST_REACH = 1e-6
#: It also lowers the energy and the cost of w, by this part of its `share`.
_PART_FOR_REST = 0.1


@dataclass(frozen=True)
class Point:
    """A solution of the inequality, without its W."""

    alpha: float
    gamma: float
    #: P⁻¹
    Y: Array


def closed(inequality: Inequality, gains: Array) -> Inequality:
    """The inequality for a given gain `P⁻¹W`. With `W = P · gains` it is linear in P, and has no sensors."""
    dynamics = inequality.dynamics + gains @ inequality.sensors
    return replace(inequality, dynamics=dynamics, sensors=inequality.sensors[:0])


def tightened(inequality: Inequality, alpha: float, gamma: float, margin: float) -> Inequality:
    """A slightly harder inequality, so that its solutions are strict ones of the given inequality.

    Each entry of c gets a small disturbance, which keeps P finite, and a small output. The energy and the cost of w are
    lowered a little too. `margin` is the relative size of all four changes.
    """
    states, is_w = len(inequality.dynamics), inequality.cost > 0
    modes = np.flatnonzero(np.diag(inequality.energy)[:states])
    inverse_rates = linalg.inv(inequality.energy[np.ix_(modes, modes)])
    slowest_rate = 1 / linalg.norm(inverse_rates, 2)
    highest_alpha = max([alpha, *alphas(inequality, gamma)[:1]])
    # The squared sizes of the added disturbances and outputs follow those of the real ones. The faint terms stand in
    # where there are none. On a mode with the storage α and the slowest rate, a disturbance of the squared size
    # rate · γ/α, or an output of rate · γ · α, would use up about all that the mode dissipates.
    of_sources = linalg.norm(inequality.dynamics[:, is_w]) ** 2 + _FAINT_SOURCE * slowest_rate * gamma / highest_alpha
    # A strong source that the sensors cancel is no measure for a slow mode that they hardly see.
    if steady_response := linalg.norm(inequality.outputs[:, modes] @ inverse_rates):
        of_sources = min(of_sources, (_MOST_TIMES_GAMMA * gamma / steady_response) ** 2)
    of_outputs = max(linalg.norm(inequality.outputs[:, :states]) ** 2, _FAINT_OUTPUT * slowest_rate * gamma * alpha)

    outputs = np.vstack([inequality.outputs, np.sqrt(margin * of_outputs / states) * np.eye(states, len(is_w))])
    Q = _with_less_energy(inequality, 2 * margin)
    harder = replace(inequality, outputs=outputs, Q=Q, cost=inequality.cost * (1 - margin))
    rows = states + len(inequality.sensors) + len(outputs)
    return harder.with_disturbances(np.sqrt(margin * of_sources / states) * np.eye(rows, states))


def _with_less_energy(inequality: Inequality, share: float) -> Array:
    """Q, with room for the recheck's rounding, and without this share of the energy beyond c."""
    states = len(inequality.dynamics)
    Q = inequality.Q + (_TIMES_THE_ROUNDING * inequality.rounding + _LEAST_ROUNDING) * inequality.energy
    Q[states:, states:] += share * inequality.energy[states:, states:]
    return Q


def filter_at(inequality: Inequality, alpha: float, gamma: float) -> Filter | None:
    """The H∞ filtering problem that the inequality is at this α and γ. None if no P and W can solve it."""
    # The charges may take three quarters of the reserve's 2α. The rest is for the defects (Lemma 27).
    if inequality.unused_reserve(alpha, gamma) < alpha / 2:
        return None
    return standard_form(inequality.dynamics, inequality.sensors, inequality.constant(alpha, gamma))


def solve_at(inequality: Inequality, alpha: float, gamma: float) -> Point | None:
    """The solution with the largest P at this α and γ, if there is one."""
    problem = filter_at(inequality, alpha, gamma)
    Y = None if problem is None else problem.least_covariance()
    return None if Y is None else Point(alpha, gamma, Y)


def alphas(inequality: Inequality, gamma: float) -> list[float]:
    """The values of α that are worth trying at this γ, in falling order.

    α weighs the rest ρ in the storage. If it is too high, what the sources put into ρ outweighs γ. If it is too low,
    what the outputs read of ρ does.
    """
    states, is_w = len(inequality.dynamics), inequality.cost > 0
    is_rest = ~is_w & (np.arange(len(is_w)) >= states)
    lowest = linalg.norm(inequality.outputs[:, is_rest]) ** 2 / (2 * gamma * len(inequality.outputs))

    sources, outputs = linalg.norm(inequality.dynamics[:, is_w]), linalg.norm(inequality.outputs[:, :states]) or 1
    size_of_P = outputs / sources if sources else outputs**2 / (gamma * inequality.energy[0, 0])
    ceilings = [_MOST_TIMES_P * size_of_P, _highest_ratio(inequality) * gamma]
    if is_rest.any() and is_w.any():
        into_rest = linalg.norm(inequality.Q[is_w][:, is_rest], 2) ** 2 / 2 + np.diag(inequality.Q)[is_w].max(initial=0)
        if into_rest:
            ceilings.append(_SHARE_FOR_SOURCES * gamma / into_rest)
    if inequality.load_of_tests:
        ceilings.append(_SHARE_FOR_SHAPES * gamma / inequality.load_of_tests)
    if (truncation := inequality.truncation) and truncation.largest:  # Lemma 20 bounds α from both sides.
        least = truncation.for_outputs * truncation.largest / (2 * gamma)
        lowest = max(lowest, least)
        if truncation.for_sources:
            most = 2 * gamma * inequality.share_of_w / (truncation.for_sources * truncation.largest)
            ceilings.append(max(most / 2, np.sqrt(most * least)))
    return [float(alpha) for alpha in min(ceilings) * _ALPHA_STEP ** np.arange(_MOST_ALPHAS) if alpha > lowest]


def _highest_ratio(inequality: Inequality) -> float:
    """The highest α/γ that the absorption allows (Lemma 21)."""
    return _SHARE_OF_LIMIT * inequality.largest_ratio * inequality.share_of_w


def least_gamma(
    inequality: Inequality, best: float, tolerance: float, near: tuple[float, float] | None = None
) -> tuple[float, float] | None:
    """The least γ at which the inequality has a solution, to a relative `tolerance`, with its α. None if none is found.

    `best` is about the least that γ can be, and `near` is the answer for a like inequality. The sources limit α/γ, so
    a pattern search moves that ratio, and a bisection finds the least γ at each ratio that is an improvement.
    """
    start = next(_feasible_starts(inequality, best, near), None)
    if start is None:
        return None
    ratio = start[1] / start[0]
    gamma = _least_at_ratio(inequality, ratio, start[0], best, tolerance)
    for up_and_down in _RATIO_STEPS:
        first_ratio = ratio
        for step in up_and_down:
            while gamma > _LEAST_SHARE_OF_BEST * best:
                trial, lower = min(ratio * step, _highest_ratio(inequality)), gamma * (1 - tolerance)
                if trial == ratio or not solve_at(inequality, trial * lower, lower):
                    break
                ratio, gamma = trial, _least_at_ratio(inequality, trial, lower, best, tolerance)
            if ratio != first_ratio:  # The other direction is where it came from.
                break
    return gamma, ratio * gamma


def _feasible_starts(
    inequality: Inequality, best: float, near: tuple[float, float] | None
) -> Iterator[tuple[float, float]]:
    """Pairs (γ, α) at which the inequality has a solution, the most promising first."""
    nearby = [(of_gamma * near[0], of_alpha * near[1]) for of_gamma, of_alpha in _NEAR_AN_ANSWER] if near else []
    afar = ((factor * best, alpha) for factor in _FIRST_GAMMAS for alpha in alphas(inequality, factor * best))
    return ((gamma, alpha) for gamma, alpha in chain(nearby, afar) if solve_at(inequality, alpha, gamma))


def _least_at_ratio(inequality: Inequality, ratio: float, high: float, best: float, tolerance: float) -> float:
    """The least γ that has a solution at this α/γ, given that `high` has one. Growing steps bracket it first."""

    def holds(gamma: float) -> bool:
        return solve_at(inequality, ratio * gamma, gamma) is not None

    step = max((high / best) ** 0.25, 1 + 2 * tolerance)
    while holds(low := high / step) and low > _LEAST_SHARE_OF_BEST * best:
        longest = max(low / best, step) if low > best else _STEP_BELOW_BEST
        high, step = low, min(step**2, longest)
    return bisect(holds, low, high, tolerance)


def by_size_of_gain(inequality: Inequality, alpha: float, gamma: float) -> list[Point]:
    """The solutions at a few α around the given one. The first has the largest P, and so about the smallest gain."""
    points = filter(None, (solve_at(inequality, alpha * factor, gamma) for factor in _ALPHAS_FOR_GAIN))
    return sorted(points, key=lambda point: np.trace(point.Y))


def least_storage(inequality: Inequality, alpha: float, gamma: float, share: float) -> Array | None:
    """For an inequality with no sensors, a small P that solves it strictly, at the price of about this share of γ.

    Lumped states may be of any speed, and may all but repeat the modes, as those of a finite estimator do. The largest
    P is then too ill-conditioned for the recheck. Here each state gets an extra output, scaled by how far w moves it.
    """
    states, cost = len(inequality.dynamics), inequality.cost
    A, B = inequality.dynamics[:, :states], inequality.dynamics[:, cost > 0]
    rates = np.abs(linalg.eigvals(A))
    frequencies = np.geomspace(rates.min() / 3, rates.max(), _FREQUENCIES)
    resolvents = np.linalg.inv(1j * frequencies[:, None, None] * np.eye(states) - A)
    reach = (abs(resolvents @ B) ** 2).sum(2).max(0) + _LEAST_REACH * (abs(resolvents) ** 2 @ (B**2).sum(1)).max(0)
    if not reach.all():
        return None
    extra_outputs = gamma * np.sqrt(share / states / reach)[:, None] * np.eye(states, len(cost))
    harder = replace(
        inequality,
        outputs=np.vstack([inequality.outputs, extra_outputs]),
        Q=_with_less_energy(inequality, _PART_FOR_REST * share),
        cost=cost * (1 - _PART_FOR_REST * share),
    )
    problem = filter_at(harder, alpha, gamma)
    return problem.least_storage() if problem else None
