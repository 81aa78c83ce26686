"""The theorem's inequality on polynomials v, with the PIE's own operators.

The PIE and the moment method's weak form are separate derivations, so each tests the other.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.projection import project
from pie_cli.convert import PIE
from pie_cli.errors import VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.numerics.galerkin import project_signals
from pie_cli.proof.certificate import MomentCertificate


def confirm_inequality(certificate: object, pde: PDE, pie: PIE, decay_rate: float, gain: Gain) -> None:
    if isinstance(certificate, MomentCertificate):
        P, degree = partial(certificate.apply_P, pde), certificate.Phi.shape[-1] - 1
        if not largest_violation(pie, P, gain, certificate.gamma, decay_rate, degree) < 1e-8:
            raise VerificationError("the theorem's inequality fails on a polynomial, with the PIE's own operators")


def largest_violation(
    pie: PIE, P: Callable[[Array], Array], gain: Gain, gamma: float, decay_rate: float, degree: int
) -> float:
    """The largest eigenvalue, scaled by the terms' own sizes, over all u and w up to `degree`. It must be negative."""
    T = project(pie.T, degree, degree - 2)
    u, R = linalg.qr(T, mode="economic")

    def of_u(matrix: Array) -> Array:
        return linalg.solve_triangular(R, matrix.T, trans="T").T

    A, B = of_u(project(pie.A, degree, degree - 2)) + decay_rate * u, project_signals(pie.B, degree, degree)
    C, D = of_u(project_signals(pie.C, degree, degree - 2, T)), project_signals(pie.D, degree, degree)
    if gain.kernels:
        L = gain.matrix(degree, degree)
        A = A + L @ of_u(project_signals(pie.Cq, degree, degree - 2, T))
        B = B + L @ project_signals(pie.Dq, degree, degree)
    Pu = P(u.T.reshape(u.shape[1], -1, degree + 1, degree + 1)).reshape(u.shape[1], -1)
    # The worst w is found in closed form: it leaves a Schur complement on u alone.
    cross, slack = Pu @ B + C.T @ D / gamma, gamma * np.eye(B.shape[1]) - D.T @ D / gamma
    try:
        worst = linalg.solve_triangular(linalg.cholesky(slack, lower=True), cross.T, lower=True)
    except linalg.LinAlgError:
        return np.inf
    flow, supply = Pu @ A, C.T @ C / gamma + worst.T @ worst
    scale = ((np.abs(Pu) * np.abs(A.T)).sum(1) + np.diag(supply)) ** -0.5
    form = (flow + flow.T + supply) * np.outer(scale, scale)
    return float(linalg.eigvalsh(form, subset_by_index=(len(form) - 1,) * 2)[0])
