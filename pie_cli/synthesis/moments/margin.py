"""From a candidate to certificates at a chosen γ, each with a margin that the recheck will accept.

The recheck scales the inequality's matrix to a unit diagonal, and wants its least eigenvalue above an allowance for
rounding (Lemma 27). A Riccati solution lies on the boundary, so the search solves a tightened inequality. It then runs
that same test on the solution and, if the margin is short, tightens the inequality by a multiple of that diagonal.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.proof.certificate import MomentCertificate
from pie_cli.proof.inequality import Inequality
from pie_cli.synthesis.moments import lmi
from pie_cli.synthesis.moments.candidates import Candidate
from pie_cli.synthesis.moments.lmi import Point
from pie_cli.synthesis.moments.sdp import largest_storage

log = logging.getLogger(__name__)

#: The SDP's time grows with the sixth power of the modes. With more modes and lumped states than this, the Riccati
#: point is delivered.
_MOST_MODES_FOR_SDP = 16
#: It is also delivered if the modes times the inequality's order pass this, as with a camera or a source of any shape.
_LARGEST_SDP = 1200
#: What a source of any shape costs depends a little on rounding, so these wider margins are tried first with one.
_MARGINS_FOR_TRUNCATION = (1e-2, 1e-3)
#: A wide margin may use this share of the back-off. The rest is there to make the gain small.
_SHARE_OF_BACKOFF = 0.3
#: Where the margin is short, the inequality is tightened by this many times the shortfall. That moves the solution
#: and its diagonal a little, so it is repeated up to so many times.
_TIMES_THE_SHORTFALL, _MOST_TIGHTENINGS = 4, 3
#: If the recheck still refuses a solution, the next has the widest of these margins that γ has room for.
_WIDER_MARGINS = (1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
#: `lmi.least_storage` is tried with these shares of the back-off (the room in γ), and these factors on α.
_SHARES_OF_ROOM, _FACTORS_ON_ALPHA = (1, 0.2, 0.04, 0.008), (1, 0.01)


@dataclass(frozen=True)
class _Solution:
    """P and W for the modes `Φ · rotation`, on which P's block is diagonal.

    The rotation changes nothing in exact arithmetic. It lets the recheck's diagonal scaling take away P's wide range.
    """

    alpha: float
    P: Array
    W: Array
    #: An orthogonal matrix on the modes, extended by the identity to the lumped states.
    rotation: Array


def certificates(candidate: Candidate, gamma: float, solver: str | None) -> Iterator[MomentCertificate]:
    """Certificates for a γ above the candidate's, from the widest margin that this γ has room for.

    With a `solver`, the first is the SDP's, whose gain is the smallest. The others are Riccati points.
    """
    for solution in _solutions(candidate, gamma, solver):
        yield _certificate(candidate, gamma, solution)


def _solutions(candidate: Candidate, gamma: float, solver: str | None) -> Iterator[_Solution]:
    """Solutions at this γ, in the order in which to recheck them."""
    inequality = candidate.posed
    states, order = inequality.dynamics.shape
    has_lumped_states, has_gain_to_choose = len(candidate.compressed.units) > 0, len(inequality.sensors) > 0
    if has_lumped_states and not has_gain_to_choose:
        of_least_storage = _with_least_storage(candidate, gamma)
        yield from islice((each for each in of_least_storage if _has_margin(candidate, each, gamma)), 1)
    if not has_gain_to_choose or states > _MOST_MODES_FOR_SDP or states * order > _LARGEST_SDP:
        solver = None

    alpha = candidate.alpha_at(gamma)
    gamma_for_margin = candidate.gamma + _SHARE_OF_BACKOFF * (gamma - candidate.gamma)
    for margin in (*(_MARGINS_FOR_TRUNCATION if inequality.truncation else ()), *lmi.MARGINS):
        tight = lmi.tightened(inequality, alpha, gamma, margin)
        # Any margin but the narrowest is skipped if it would use more than its share of the back-off.
        is_wide = margin > lmi.MARGINS[-1]
        if is_wide and not lmi.solve_at(tight, candidate.alpha_at(gamma_for_margin), gamma_for_margin):
            continue
        starts = lmi.by_size_of_gain(tight, alpha, gamma)
        # The smallest gain may have no room for a margin. At the last, any other will do.
        tries = (_with_margin(candidate, tight, *each) for each in product(starts[:1] if is_wide else starts, (0, 1)))
        if (found := next(filter(None, tries), None)) is None:
            continue
        tight, point, solution = found
        log.debug("Margin %g, α = %g", margin, point.alpha)
        if solver and (optimum := largest_storage(tight, point, solver)):
            with_small_gain = _solution_at(candidate, tight, optimum)
            if with_small_gain and _has_margin(candidate, with_small_gain, gamma):
                yield with_small_gain
        solver = None  # One SDP is worth its time, and a second is not.
        yield solution
        yield from _with_wider_margins(candidate, tight, point, solution)


def _with_margin(
    candidate: Candidate, tight: Inequality, start: Point, scaling: int
) -> tuple[Inequality, Point, _Solution] | None:
    """Tighten the inequality until its solution at the α and γ of `start` passes the recheck's test of the margin.

    It is tightened by the diagonal of the recheck's first or second `scaling`. Returns that inequality, its Riccati
    point and its solution; or None, if γ has no room for such a margin.
    """
    point: Point | None = start
    for _ in range(1 + _MOST_TIGHTENINGS):
        if point is None or (solution := _solution_at(candidate, tight, point)) is None:
            return None
        if not (measured := _measured(candidate, solution, start.gamma)):
            return None
        margin, diagonal = measured[scaling]
        if margin > 0:
            return tight, point, solution
        # The recheck builds its matrix anew and adds the defects, so the aim is well above a margin of zero.
        tight = _tightened_by(tight, -_TIMES_THE_SHORTFALL * margin * diagonal, start.gamma)
        point = lmi.solve_at(tight, start.alpha, start.gamma)
    return None


def _with_wider_margins(
    candidate: Candidate, tight: Inequality, point: Point, solution: _Solution
) -> Iterator[_Solution]:
    """Solutions with wider margins than this one, for when the recheck's defects have used its margin up."""
    _, diagonal = _measured(candidate, solution, point.gamma)[0]
    for margin in _WIDER_MARGINS:
        tighter = _tightened_by(tight, margin * diagonal, point.gamma)
        wider = lmi.solve_at(tighter, point.alpha, point.gamma)
        if wider and (found := _solution_at(candidate, tighter, wider)):
            yield found
            return


def _tightened_by(inequality: Inequality, form: Array, gamma: float) -> Inequality:
    """The inequality with a further form on its first variables, at this γ."""
    return replace(
        inequality, state_cost=inequality.state_cost + np.pad(form, (0, len(inequality.Q) - len(form))) / gamma
    )


def _has_margin(candidate: Candidate, solution: _Solution, gamma: float) -> bool:
    return any(margin > 0 for margin, _ in _measured(candidate, solution, gamma))


def _measured(candidate: Candidate, solution: _Solution, gamma: float) -> list[tuple[float, Array]]:
    """For each of the recheck's scalings: the margin that it will find but for its defects, and its diagonal.

    The diagonal belongs to the rotated modes. It is returned as a matrix on the candidate's own variables.
    """
    inequality, states = candidate.inequality, len(solution.P)
    turn = linalg.block_diag(solution.rotation, np.eye(len(inequality.Q) - states))
    rotated = replace(
        inequality,
        dynamics=solution.rotation.T @ inequality.dynamics @ turn,
        sensors=inequality.sensors @ turn,
        outputs=inequality.outputs @ turn,
        Q=turn.T @ inequality.Q_with_truncation(solution.alpha, gamma) @ turn,
        state_cost=turn.T @ inequality.state_cost @ turn,
        truncation=None,
    )
    margins = rotated.margins(solution.P, solution.W, solution.alpha, gamma)
    return [(margin, turn / scale**2 @ turn.T) for margin, scale in margins]


def _solution_at(candidate: Candidate, tight: Inequality, point: Point) -> _Solution | None:
    """P and W from a point's `Y = P⁻¹`. None unless Y is positive definite."""
    problem = lmi.filter_at(tight, point.alpha, point.gamma)
    Y, modes = point.Y, len(candidate.compressed.Phi)
    # Y is inverted by blocks. P's block on the modes is the inverse of the Schur complement of the lumped states.
    of_lumped = np.linalg.inv(Y[modes:, modes:])
    multipliers = Y[:modes, modes:] @ of_lumped
    eigenvalues, turn = linalg.eigh(Y[:modes, :modes] - multipliers @ Y[modes:, :modes])
    if problem is None or eigenvalues[0] <= 0:
        return None
    elimination = np.hstack([np.eye(modes), -turn.T @ multipliers])
    P = elimination.T / eigenvalues @ elimination + np.pad(of_lumped, (modes, 0))
    gains = problem.gain(Y) if candidate.gains is None else candidate.gains
    return _solution(point.alpha, P, gains, linalg.block_diag(turn, np.eye(len(P) - modes)))


def _with_least_storage(candidate: Candidate, gamma: float) -> Iterator[_Solution]:
    """Solutions with a small P, for an inequality that has lumped states and no gain to choose."""
    modes, room = len(candidate.compressed.Phi), min(gamma / candidate.gamma - 1, 1)
    for share, factor in product(_SHARES_OF_ROOM, _FACTORS_ON_ALPHA):
        alpha = factor * candidate.alpha_at(gamma)
        if (P := lmi.least_storage(candidate.posed, alpha, gamma, share * room)) is not None:
            log.debug("The least storage, with the share %g of the room in γ and α = %g", share, alpha)
            rotation = linalg.block_diag(linalg.eigh(P[:modes, :modes])[1], np.eye(len(P) - modes))
            gains = np.zeros((len(P), 0)) if candidate.gains is None else candidate.gains
            yield _solution(alpha, rotation.T @ P @ rotation, gains, rotation)


def _solution(alpha: float, P: Array, gains: Array, rotation: Array) -> _Solution:
    """The solution with this P and gain. P is for the rotated modes, and `gains` is `P⁻¹W` for the candidate's own."""
    P = (P + P.T) / 2
    return _Solution(alpha, P, P @ rotation.T @ gains, rotation)


def _certificate(candidate: Candidate, gamma: float, solution: _Solution) -> MomentCertificate:
    """The candidate's choices and a solution, as a certificate on the solution's rotated modes."""
    stage, compressed = candidate.stage, candidate.compressed
    modes = len(compressed.Phi)
    rotation = solution.rotation[:modes, :modes]
    return MomentCertificate(
        gamma=float(gamma),
        gamma_min=candidate.gamma,
        alpha=solution.alpha,
        P=solution.P,
        W=solution.W,
        Phi=np.tensordot(rotation.T, compressed.Phi, 1),
        units=compressed.units,
        Psi=compressed.Psi,
        storage=stage.elliptic.storage,
        anchors=np.sqrt(stage.lifts)[:, None] * rotation[: len(stage.lifts)],
        shifts=stage.shifts,
        M=stage.M,
        K=stage.K,
        fit_degree=stage.elliptic.fit_degree,
        reserve=np.array([*compressed.reserve.weights.values()]),
        young_weights=candidate.young_weights,
        truncation=stage.choices,
    )
