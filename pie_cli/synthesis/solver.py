"""The adapter to the SDP solvers: the only code that imports PICOS."""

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
    import picos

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
    import cvxopt
    import picos

    problem, x = picos.Problem(), picos.RealVariable("x", len(program.cost))

    def affine(constant: Array, slopes: Any) -> Any:
        # One constant matrix for each constraint: PICOS is slow to build sums of many small terms.
        if isinstance(slopes, np.ndarray):
            of_x = cvxopt.sparse(cvxopt.matrix(slopes.T))
        else:
            entries = sparse.coo_array(sparse.csc_array(slopes.T))
            rows, columns = (cvxopt.matrix(index.astype(int)) for index in entries.coords)
            of_x = cvxopt.spmatrix(cvxopt.matrix(entries.data), rows, columns, entries.shape)
        coefficients = {(): cvxopt.matrix(constant.ravel()), (x,): of_x}
        return picos.expressions.AffineExpression("F(x)", (len(constant), constant.size // len(constant)), coefficients)

    problem.set_objective("min", affine(np.zeros(1), program.cost[:, None]))
    lmis = [problem.add_constraint(affine(lmi.constant, lmi.slopes) >> 0) for lmi in program.lmis]
    A = np.zeros((0, len(program.cost))) if program.A is None else program.A
    if len(A) and program.b is not None:
        problem.add_constraint(affine(-program.b, A.T) == 0)
    options: dict[str, Any] = {"max_iterations": iterations, "rel_ipm_opt_tol": gap, "abs_ipm_opt_tol": gap / 100}
    options |= {"rel_prim_fsb_tol": residual, "rel_dual_fsb_tol": residual}
    if solver == "cvxopt":  # Unless its KKT solver is named, PICOS solves a second time after a failure.
        options["cvxopt_kktsolver"] = kkt_solver([Cone(lmi.slopes) for lmi in program.lmis], A, each_iteration)
    printed, is_verbose = io.StringIO(), log.isEnabledFor(logging.DEBUG)
    try:
        with contextlib.redirect_stdout(printed):  # Solvers print notices, and stdout belongs to the results.
            answer = problem.solve(solver=solver, primals=None, duals=None, verbosity=int(is_verbose), **options)
        log.debug("%s", printed.getvalue())
        multipliers = [_finite(lmi.dual) for lmi in lmis]
        values = _finite(x.value)
    except Exception as error:  # Solvers raise all kinds; none of them may end the run.
        log.debug("%s failed: %r", solver, error)
        return Solution(f"{type(error).__name__}: {error}")
    found = [each for each in multipliers if each is not None]
    status = f"{answer.claimedStatus} ({answer.problemStatus})"
    return Solution(status, None if values is None else values.ravel(), found if len(found) == len(lmis) else None)


def _finite(value: Any) -> Array | None:
    import cvxopt

    array = None if value is None else np.array(cvxopt.matrix(value), dtype=float)
    return array if array is not None and np.isfinite(array).all() else None
