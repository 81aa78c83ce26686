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

#: The solvers that PICOS knows and that take semidefinite programs.
_SDP_SOLVERS = {"cvxopt", "mosek", "mskfsn", "qics", "smcp"}
#: The tolerance on the relative gap is this many times that on the absolute gap.
_RELATIVE_TO_ABSOLUTE = 100


@dataclass(frozen=True)
class LMI:
    """The linear matrix inequality `constant + Σ x[i] · slopes[i] ⪰ 0`, of order two or more."""

    constant: Array
    #: A dense or a sparse matrix, each row of which is a flattened symmetric matrix.
    slopes: Any


@dataclass(frozen=True)
class Program:
    """The problem of minimising `cost · x` subject to the LMIs and to `A x = b`, where A has independent rows."""

    cost: Array
    lmis: Sequence[LMI]
    A: Array | None = None
    b: Array | None = None


@dataclass(frozen=True)
class Solution:
    """What the solver returned.

    It must be rechecked whatever its status, since an "unknown" solution is often right and an "optimal" one can be
    wrong.
    """

    #: The solver's own name for the outcome, or the error that it raised.
    status: str
    #: These are None where it returned no finite numbers. There is one multiplier for each LMI.
    x: Array | None = None
    multipliers: Sequence[Array] | None = None


def check_solver(name: str) -> None:
    """Raise `SpecError` unless an SDP solver of this name is installed."""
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
    """Solve a program with the named solver. A solver's error becomes the solution's status, and is not raised.

    The solver stops within the relative `gap` of the optimum, once the constraints hold to `residual`, or else after
    `iterations`. With CVXOPT, `each_iteration` is called once in each of them.
    """
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):  # Solvers print notices, and stdout belongs to the results.
            if solver == "cvxopt":
                status, x, duals = _by_cvxopt(program, iterations, gap, residual, each_iteration)
            else:
                status, x, duals = _through_picos(program, solver, iterations, gap, residual)
        log.debug("%s", printed.getvalue())
        values = _finite(x)
        multipliers = [each for each in map(_finite, duals) if each is not None]
    except Exception as error:  # Solvers raise errors of all kinds, and none of them may end the run.
        log.debug("%s failed: %r", solver, error)
        return Solution(f"{type(error).__name__}: {error}")
    has_all_multipliers = len(multipliers) == len(program.lmis)
    return Solution(status, None if values is None else values.ravel(), multipliers if has_all_multipliers else None)


def _by_cvxopt(
    program: Program, iterations: int, gap: float, residual: float, each_iteration: Callable[[], None]
) -> tuple[str, Any, list]:
    """CVXOPT's status, its x, and its multiplier for each LMI."""
    import cvxopt.solvers

    orders = [len(lmi.constant) for lmi in program.lmis]
    A = np.zeros((0, len(program.cost))) if program.A is None else program.A
    options = {"maxiters": iterations, "reltol": gap, "abstol": gap / _RELATIVE_TO_ABSOLUTE, "feastol": residual}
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
    multipliers = [block.reshape(order, -1) for block, order in zip(blocks, orders, strict=False)]
    return answer["status"], answer["x"], multipliers


def _through_picos(
    program: Program, solver: str, iterations: int, gap: float, residual: float
) -> tuple[str, Any, list]:
    """The same as `_by_cvxopt`, from any solver that PICOS can call."""
    import cvxopt
    import picos

    problem, x = picos.Problem(), picos.RealVariable("x", len(program.cost))

    def affine(constant: Array, slopes: Any) -> Any:
        # Each constraint is given as one matrix, since PICOS is slow to build sums of many small terms.
        coefficients = {(): cvxopt.matrix(constant.ravel()), (x,): _columns(slopes)}
        return picos.expressions.AffineExpression("F(x)", (len(constant), constant.size // len(constant)), coefficients)

    problem.set_objective("min", affine(np.zeros(1), program.cost[:, None]))
    lmis = [problem.add_constraint(affine(lmi.constant, lmi.slopes) >> 0) for lmi in program.lmis]
    if program.A is not None and program.b is not None and len(program.A):
        problem.add_constraint(affine(-program.b, program.A.T) == 0)
    options: dict[str, Any] = {
        "max_iterations": iterations,
        "rel_ipm_opt_tol": gap,
        "abs_ipm_opt_tol": gap / _RELATIVE_TO_ABSOLUTE,
        "rel_prim_fsb_tol": residual,
        "rel_dual_fsb_tol": residual,
        "verbosity": int(log.isEnabledFor(logging.DEBUG)),
    }
    answer = problem.solve(solver=solver, primals=None, duals=None, **options)
    return f"{answer.claimedStatus} ({answer.problemStatus})", x.value, [lmi.dual for lmi in lmis]


def _columns(slopes: Any) -> Any:
    """The transpose of a dense or a sparse matrix, as a sparse matrix of CVXOPT."""
    import cvxopt

    if isinstance(slopes, np.ndarray):
        return cvxopt.sparse(cvxopt.matrix(slopes.T))
    entries = sparse.coo_array(sparse.csc_array(slopes.T))
    rows, columns = (cvxopt.matrix(index.astype(int)) for index in entries.coords)
    return cvxopt.spmatrix(cvxopt.matrix(entries.data), rows, columns, entries.shape)


def _finite(value: Any) -> Array | None:
    """A solver's value as an array, or None if it is missing or not all finite."""
    import cvxopt

    array = None if value is None else np.array(cvxopt.matrix(value), dtype=float)
    return array if array is not None and np.isfinite(array).all() else None
