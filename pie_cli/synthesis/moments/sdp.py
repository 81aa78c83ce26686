"""The matrix inequality of method.md, Lemma 27, as a semidefinite program (SDP) in P and α at a fixed γ.

The gain is `P⁻¹W`, so a large P tends to give a small gain. The program maximises the least eigenvalue of P.

W is no unknown. By the projection lemma, a W exists if the form is negative on two subspaces: where the sensors read
zero, and where the modes' coordinates c are zero.

The unknowns are scaled by a feasible start, at which they are `P̂ = I` and `a = t = 1`. In order, they are

    the upper triangle of P̂ = SᵀPS, where SSᵀ is the inverse of the start's P;
    a, which is α divided by the start's α;
    t, a lower bound on the least eigenvalue of P, divided by that of the start's P.
"""

import logging
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.proof.inequality import Inequality
from pie_cli.synthesis import solver as adapter
from pie_cli.synthesis.moments.lmi import Point
from pie_cli.synthesis.solver import LMI, Program

log = logging.getLogger(__name__)

#: α may move from its start by this factor, up or down. A wider range allows a larger P, but the solver drifts in it.
_ALPHA_RANGE = 8
#: α may go this share of the way to where the form stops being negative at c = 0. The rest keeps it strictly so.
_SHARE_OF_ALPHA_ROOM = 0.99
#: The least slope of that form in α that is divided by. It only keeps the room for α finite.
_LEAST_SLOPE = 1e-9
#: The objective's weight on the diagonal of P̂, beside 1 on t. It keeps P from sinking where t does not hold it up.
_WEIGHT_ON_DIAGONAL = 0.1
#: When the solver stops. A rough optimum is enough, since it only makes the gain smaller, and the result is rechecked.
_MOST_ITERATIONS = 25
_OPTIMALITY_GAP = 1e-3
_RESIDUAL = 1e-5
#: The start has t = 1, so a solution far below that is a failure. A little less may be the price of a larger diagonal.
_LEAST_ACCEPTED_T = 0.9
#: This keeps a row of zeros from being divided by its length.
_TINY = 1e-300


@dataclass(frozen=True)
class _ScaledForm:
    """The inequality's form without W, in variables v in which it is of order one at the start. It is

    `2 (c_scales · c)ᵀ P̂ (dynamics v) + vᵀ (a · of_alpha + fixed) v`, where c is the first entries of v.
    """

    c_scales: Array
    dynamics: Array
    of_alpha: Array
    fixed: Array
    #: The sensors' moments, as rows on v.
    sensors: Array


def largest_storage(inequality: Inequality, start: Point, solver: str) -> Point | None:
    """The solution of the inequality whose P has about the largest least eigenvalue, at the γ of a feasible `start`.

    Returns None if the program does not apply, or if the solver finds nothing about as good as the start.
    """
    eigenvalues, eigenvectors = linalg.eigh(start.Y)
    # For an output that is a function, the bound of Lemma 20 at the start's α does not hold at a lower one.
    has_function_outputs = inequality.truncation and inequality.truncation.for_outputs
    if eigenvalues[0] <= 0 or has_function_outputs:
        return None
    S = eigenvectors * np.sqrt(eigenvalues)
    S_inverse = (eigenvectors / np.sqrt(eigenvalues)).T

    form = _scaled_form(inequality, start, S, S_inverse)
    basis = _symmetric_basis(len(S))
    program = _program(form, basis, _alpha_limits(inequality, form), eigenvalues / eigenvalues[-1])
    solution = adapter.minimise(program, solver, iterations=_MOST_ITERATIONS, gap=_OPTIMALITY_GAP, residual=_RESIDUAL)
    log.debug("The SDP in %d variables ended %s", len(program.cost), solution.status)
    if solution.x is None:
        return None

    scaled_P = np.tensordot(solution.x[:-2], basis, 1)
    a, t = solution.x[-2:]
    if a <= 0 or linalg.eigvalsh(scaled_P)[0] <= 0 or t < _LEAST_ACCEPTED_T:
        return None
    return Point(start.alpha * float(a), start.gamma, S @ linalg.inv(scaled_P) @ S.T)


def _scaled_form(inequality: Inequality, start: Point, S: Array, S_inverse: Array) -> _ScaledForm:
    """The inequality in variables that suit the solver, however far apart the modes' rates are."""
    states = len(S)
    alpha, gamma = start.alpha, start.gamma
    # After this change of variables the start has P̂ = I, and its form is −I where c is zero.
    of_others = linalg.inv(linalg.cholesky(-inequality.constant(alpha, gamma)[states:, states:]))
    change = linalg.block_diag(S, of_others)
    dynamics = S_inverse @ inequality.dynamics @ change

    # The form on an entry of c is about its own rate, plus the square of what drives it. That is scaled to 1 too.
    c_scales = (np.abs(np.diag(dynamics)) + linalg.norm(dynamics[:, states:], axis=1) ** 2) ** -0.5
    scales = np.append(c_scales, np.ones(len(of_others)))
    change = change * scales
    return _ScaledForm(
        c_scales=c_scales,
        dynamics=dynamics * scales,
        of_alpha=change.T @ (alpha * inequality.Q_with_truncation(alpha, gamma)) @ change,
        fixed=change.T @ inequality.constant(0, gamma) @ change,
        sensors=inequality.sensors @ change,
    )


def _alpha_limits(inequality: Inequality, form: _ScaledForm) -> tuple[float, float]:
    """The least and the greatest a. Between them the form is negative where c is zero.

    There it is `−I + (a − 1) · of_alpha`, which does not depend on P.
    """
    states = len(form.c_scales)
    slopes = linalg.eigvalsh(form.of_alpha[states:, states:])
    lowest = max(1 / _ALPHA_RANGE, 1 + _SHARE_OF_ALPHA_ROOM / min(slopes[0], -_LEAST_SLOPE))
    highest = min(_ALPHA_RANGE, 1 + _SHARE_OF_ALPHA_ROOM / max(slopes[-1], _LEAST_SLOPE))
    # For sources that are functions, the bounds of Lemmas 20 and 21 are known to hold only up to the start's α.
    has_function_sources = inequality.truncation or inequality.largest_ratio < np.inf
    return lowest, min(1, highest) if has_function_sources else highest


def _program(form: _ScaledForm, basis: Array, alpha_limits: tuple[float, float], relative_Y: Array) -> Program:
    """The SDP. `relative_Y` holds the eigenvalues of the start's P⁻¹, divided by the largest."""
    states = len(form.c_scales)
    unseen = _null_space(form.sensors)
    flows = (unseen[:states] * form.c_scales[:, None]).T @ basis @ (form.dynamics @ unseen)
    lowest, highest = alpha_limits

    def lmi(constant: Array, of_P: Array | float = 0, of_a: Array | float = 0, of_t: Array | float = 0) -> LMI:
        """The constraint that the symmetric part of `constant + Σ P̂ᵢ of_P[i] + a · of_a + t · of_t` is ⪰ 0."""
        slopes = np.zeros((len(basis) + 2, *constant.shape))
        slopes[:-2] = of_P
        slopes[-2] = of_a
        slopes[-1] = of_t
        return LMI((constant + constant.T) / 2, (slopes + slopes.transpose(0, 2, 1)).reshape(len(slopes), -1) / 2)

    negative_where_unseen = lmi(-unseen.T @ form.fixed @ unseen, -2 * flows, -unseen.T @ form.of_alpha @ unseen)
    P_above_t = lmi(np.zeros((states, states)), of_P=basis, of_t=-np.diag(relative_Y))
    alpha_within_limits = lmi(np.diag([-lowest, highest]), of_a=np.diag([1, -1]))

    # The diagonal of P̂ counts most in the directions in which the start's P is least.
    rows, columns = np.triu_indices(states)
    reward_of_P = np.where(rows == columns, _WEIGHT_ON_DIAGONAL * np.sqrt(relative_Y)[rows], 0.0)
    reward = np.append(reward_of_P, (0, 1))  # Then a and t
    return Program(-reward, [negative_where_unseen, P_above_t, alpha_within_limits])


def _symmetric_basis(size: int) -> Array:
    """For each entry of an upper triangle, the symmetric matrix with ones at that entry and at its mirror image."""
    rows, columns = np.triu_indices(size)
    entries = np.arange(len(rows))
    basis = np.zeros((len(rows), size, size))
    basis[entries, rows, columns] = 1
    basis[entries, columns, rows] = 1
    return basis


def _null_space(rows: Array) -> Array:
    """Orthonormal columns that span the null space of these independent rows."""
    unit_rows = rows / np.maximum(linalg.norm(rows, axis=1), _TINY)[:, None]
    return linalg.qr(unit_rows.T)[0][:, len(rows) :]
