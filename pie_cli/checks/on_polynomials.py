"""The theorem's inequality on polynomials, with operators that the proof does not use.

In the paper's class they are the PIE's own. For other plants they come from the equations as they stand.
"""

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.projection import project, slices
from pie_cli.convert import SignalOperator, convert
from pie_cli.errors import VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.lumped import opened
from pie_cli.model.pde import PDE
from pie_cli.numerics.galerkin import Plant, on_basis
from pie_cli.numerics.operators import lifting, mass_matrix, state_basis, with_lumped
from pie_cli.proof.certificate import MomentCertificate
from pie_cli.proof.readings import capacity_matrix, lifting_series, term_matrix


def confirm_inequality(certificate: object, pde: PDE, decay_rate: float, gain: Gain) -> None:
    """Over all u and w up to the modes' degree. Only the moment method's certificates hold with a margin."""
    if not isinstance(certificate, MomentCertificate):
        return
    degree = pde.axes[-1].degree(certificate.Phi.shape[-1])
    if any(pde.departures()) or pde.has_shaped_coefficients:
        u = with_lumped(state_basis(pde, degree), lifting(pde, "lumped", degree))
        plant = on_basis(pde, u, degree)
    else:
        u, plant = _of_pie(pde, degree)
    mass = mass_matrix(pde, degree)
    A, B = plant.A + decay_rate * (mass @ u), plant.B
    if gain.kernels:
        L = mass @ gain.matrix(degree, degree)
        A, B = A + L @ plant.Cq, B + L @ plant.Dq
    Pu = _tests(certificate, pde, u, degree)
    if not _largest_violation(Pu @ A, Pu @ B, plant, certificate.gamma, (np.abs(Pu) * np.abs(A.T)).sum(1)) < 1e-8:
        raise VerificationError("the theorem's inequality fails on a polynomial, with the plant's own operators")


def _tests(certificate: MomentCertificate, pde: PDE, u: Array, degree: int) -> Array:
    """For each column of u, the weights of the equations' rows in V̇/2."""
    Phi, storage, alpha, units = certificate.Phi, certificate.storage, certificate.alpha, certificate.units
    fields, lumped = np.split(u.T, [len(u) - len(units)], axis=1)
    psi = lifting_series(opened(pde), degree).reshape(len(units), fields.shape[1])
    functions = (fields - lumped @ psi).reshape(len(fields), *Phi.shape[1:])
    c = storage.inner(functions, Phi, pde)
    of_modes, of_lumped = np.split(np.hstack([c, lumped / units]) @ certificate.P, [len(Phi)], axis=1)
    tests = storage.tests(alpha * functions + np.tensordot(of_modes - alpha * c, Phi, 1), pde.axes).reshape(
        fields.shape
    )
    return np.hstack([tests, of_lumped / units - tests @ (capacity_matrix(pde, degree) @ psi.T)])


def _largest_violation(flow: Array, drive: Array, plant: Plant, gamma: float, sizes: Array) -> float:
    """The largest eigenvalue, scaled by the terms' own sizes. It must be negative."""
    # The worst w is found in closed form: it leaves a Schur complement on u alone.
    C, D = plant.C, plant.D
    cross, slack = drive + C.T @ D / gamma, gamma * np.eye(D.shape[1]) - D.T @ D / gamma
    try:
        worst = linalg.solve_triangular(linalg.cholesky(slack, lower=True), cross.T, lower=True)
    except linalg.LinAlgError:
        return np.inf
    supply = C.T @ C / gamma + worst.T @ worst
    scale = (sizes + np.diag(supply)) ** -0.5
    form = (flow + flow.T + supply) * np.outer(scale, scale)
    return float(linalg.eigvalsh(form, subset_by_index=(len(form) - 1,) * 2)[0])


def _of_pie(pde: PDE, degree: int) -> tuple[Array, Plant]:
    """An orthonormal basis of the polynomials `T v`, and the PIE's operators on it."""
    pie = convert(pde)
    u, R = linalg.qr(project(pie.T, degree, degree - 2), mode="economic")

    def of_u(matrix: Array) -> Array:
        return linalg.solve_triangular(R, matrix.T, trans="T").T

    def signals(operator: SignalOperator, of_state: bool) -> Array:
        exact = operator.polynomial
        result = of_u(project(exact, degree, degree - 2)) if of_state else project(exact, degree, degree)
        rows, columns = slices(exact.range, degree), slices(exact.source, degree)
        for row, term in operator.shaped:
            block = term_matrix(term, pde.axes, exact.range[row], exact.source[term.operand], degree, degree)
            if of_state:
                result[rows[row]] += block @ u[columns[term.operand]]
            else:
                result[rows[row], columns[term.operand]] += block
        return result

    B, D, Dq = (signals(each, False) for each in (pie.B, pie.D, pie.Dq))
    return u, Plant(of_u(project(pie.A, degree, degree - 2)), B, signals(pie.C, True), D, signals(pie.Cq, True), Dq)
