"""The adapter to the SDP solvers: CVXOPT itself, and any other through PICOS.

PICOS is published without a wheel, so it is an extra.
"""

import contextlib
import io
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError
from pie_cli.synthesis.kkt import Cone, kkt_solver

log = logging.getLogger(__name__)

_SDP_SOLVERS = {"cvxopt", "mosek", "mskfsn", "qics", "smcp"}


@dataclass(frozen=True)
class LMI:
    """`constant + Σ x[i] · slopes[i] ⪰ 0`, of order two or more. Each row of `slopes` is a flattened matrix."""

    constant: Array
    #: Dense or sparse.
    slopes: Any


@dataclass(frozen=True)
class Program:
    """Minimise `cost · x` subject to the LMIs and to `A x = b`, where A has independent rows."""

    cost: Array
    lmis: Sequence[LMI]
    A: Array | None = None
    b: Array | None = None


@dataclass(frozen=True)
class Solution:
    """What the solver returned, to be rechecked: "unknown" is often right, and "optimal" can be wrong."""

    #: The solver's own word, or the error that it raised.
    status: str
    #: These are None where it returned no finite numbers. There is one multiplier for each LMI.
    x: Array | None = None
    multipliers: Sequence[Array] | None = None


def check_solver(name: str) -> None:
    if name == "cvxopt":
        return
    try:
        import picos
    except ImportError:
        cause = f"no SDP solver named {name!r} is installed. Any but cvxopt also needs PICOS: `pip install picos`"
        raise SpecError(cause, "synthesis.solver") from None
    if name not in (found := sorted(set(picos.available_solvers()) & _SDP_SOLVERS)):
        raise SpecError(f"no SDP solver named {name!r} is installed; found: {', '.join(found)}", "synthesis.solver")


def minimise(
    program: Program,
    solver: str,
    iterations: int,
    gap: float,
    residual: float,
    each_iteration: Callable[[], None] = lambda: None,
) -> Solution:
    """It stops at a relative `gap` from the optimum, once the constraints hold to `residual`."""
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):  # Solvers print notices, and stdout belongs to the results.
            if solver == "cvxopt":
                status, x, duals = _by_cvxopt(program, iterations, gap, residual, each_iteration)
            else:
                status, x, duals = _through_picos(program, solver, iterations, gap, residual)
        log.debug("%s", printed.getvalue())
        values, found = _finite(x), [each for each in map(_finite, duals) if each is not None]
    except Exception as error:  # Solvers raise all kinds; none of them may end the run.
        log.debug("%s failed: %r", solver, error)
        return Solution(f"{type(error).__name__}: {error}")
    return Solution(
        status, None if values is None else values.ravel(), found if len(found) == len(program.lmis) else None
    )


def _by_cvxopt(
    program: Program, iterations: int, gap: float, residual: float, each_iteration: Callable[[], None]
) -> tuple[str, Any, list]:
    import cvxopt.solvers

    orders, A = (
        [len(lmi.constant) for lmi in program.lmis],
        np.zeros((0, len(program.cost))) if program.A is None else program.A,
    )
    options = {"maxiters": iterations, "reltol": gap, "abstol": gap / 100, "feastol": residual}
    answer = cvxopt.solvers.conelp(
        cvxopt.matrix(program.cost.astype(float)),
        -cvxopt.sparse([_columns(lmi.slopes) for lmi in program.lmis]),
        cvxopt.matrix(np.concatenate([lmi.constant.ravel() for lmi in program.lmis], dtype=float)),
        {"l": 0, "q": [], "s": orders},
        *((_columns(A.T), cvxopt.matrix(program.b)) if len(A) else ()),
        kktsolver=kkt_solver([Cone(lmi.slopes) for lmi in program.lmis], A, each_iteration),
        options=options | {"show_progress": log.isEnabledFor(logging.DEBUG)},
    )
    blocks = [] if answer["z"] is None else np.split(np.array(answer["z"]), np.cumsum(np.square(orders))[:-1])
    return (
        answer["status"],
        answer["x"],
        [block.reshape(order, -1) for block, order in zip(blocks, orders, strict=False)],
    )


def _through_picos(
    program: Program, solver: str, iterations: int, gap: float, residual: float
) -> tuple[str, Any, list]:
    import cvxopt
    import picos

    problem, x = picos.Problem(), picos.RealVariable("x", len(program.cost))

    def affine(constant: Array, slopes: Any) -> Any:
        # One constant matrix for each constraint: PICOS is slow to build sums of many small terms.
        coefficients = {(): cvxopt.matrix(constant.ravel()), (x,): _columns(slopes)}
        return picos.expressions.AffineExpression("F(x)", (len(constant), constant.size // len(constant)), coefficients)

    problem.set_objective("min", affine(np.zeros(1), program.cost[:, None]))
    lmis = [problem.add_constraint(affine(lmi.constant, lmi.slopes) >> 0) for lmi in program.lmis]
    if program.A is not None and program.b is not None and len(program.A):
        problem.add_constraint(affine(-program.b, program.A.T) == 0)
    options: dict[str, Any] = {"max_iterations": iterations, "rel_ipm_opt_tol": gap, "abs_ipm_opt_tol": gap / 100}
    options |= {
        "rel_prim_fsb_tol": residual,
        "rel_dual_fsb_tol": residual,
        "verbosity": int(log.isEnabledFor(logging.DEBUG)),
    }
    answer = problem.solve(solver=solver, primals=None, duals=None, **options)
    return f"{answer.claimedStatus} ({answer.problemStatus})", x.value, [lmi.dual for lmi in lmis]


def _columns(slopes: Any) -> Any:
    """Their transpose, as CVXOPT's sparse matrix."""
    import cvxopt

    if isinstance(slopes, np.ndarray):
        return cvxopt.sparse(cvxopt.matrix(slopes.T))
    entries = sparse.coo_array(sparse.csc_array(slopes.T))
    rows, columns = (cvxopt.matrix(index.astype(int)) for index in entries.coords)
    return cvxopt.spmatrix(cvxopt.matrix(entries.data), rows, columns, entries.shape)


def _finite(value: Any) -> Array | None:
    import cvxopt

    array = None if value is None else np.array(cvxopt.matrix(value), dtype=float)
    return array if array is not None and np.isfinite(array).all() else None
