"""The adapter to the SDP solvers: the only code that imports PICOS."""

import contextlib
import io
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LMI:
    """`constant + Σ x[i] · slopes[i] ⪰ 0`."""

    constant: Array
    slopes: Array


@dataclass(frozen=True)
class Solution:
    """What the solver returned, to be rechecked: "unknown" is often right, and "optimal" can be wrong."""

    #: None if it returned no finite numbers.
    x: Array | None
    #: The solver's own word, or the error that it raised.
    status: str


def check_solver(name: str) -> None:
    import picos

    if name != "cvxopt" and name not in (found := sorted(set(picos.available_solvers()) & _SDP_SOLVERS)):
        raise SpecError(f"no SDP solver named {name!r} is installed; found: {', '.join(found)}", "synthesis.solver")


def minimise(cost: Array, constraints: Sequence[LMI], solver: str, iterations: int = 50) -> Solution:
    """Minimise `cost · x` subject to the LMIs."""
    import cvxopt
    import picos

    problem, x = picos.Problem(), picos.RealVariable("x", len(cost))
    problem.set_objective("min", picos.Constant(cvxopt.matrix(cost)).T * x)
    for lmi in constraints:
        # One constant matrix for each LMI: PICOS is slow to build sums of many small terms.
        order = len(lmi.constant)
        slopes = cvxopt.sparse(cvxopt.matrix(np.ascontiguousarray(lmi.slopes.reshape(len(cost), -1).T)))
        coefficients = {(): cvxopt.matrix(lmi.constant.ravel()), (x,): slopes}
        expression = picos.expressions.AffineExpression("F(x)", (order, order), coefficients)
        problem.add_constraint(expression >> 0 if order > 1 else expression >= 0)
    status = _solve(problem, solver, iterations)
    values = None if x.value is None else np.array(x.value, dtype=float).ravel()
    return Solution(values if values is not None and np.isfinite(values).all() else None, status)


_SDP_SOLVERS = {"cvxopt", "mosek", "mskfsn", "qics", "smcp"}


def _solve(problem: Any, solver: str, iterations: int) -> str:
    """Leave the solver's numbers in the problem's variables, whatever it thinks of them."""
    try:
        # CVXOPT prints notices on stdout, which belongs to the results. Unless its KKT solver is named, PICOS
        # solves a second time after a failure.
        with contextlib.redirect_stdout(io.StringIO()):
            solution = problem.solve(
                solver=solver, primals=None, duals=False, max_iterations=iterations, cvxopt_kktsolver="chol"
            )
    except Exception as error:  # Solvers raise all kinds; none of them may end the run.
        log.debug("%s failed: %r", solver, error)
        return f"{type(error).__name__}: {error}"
    return f"{solution.claimedStatus} ({solution.problemStatus})"
