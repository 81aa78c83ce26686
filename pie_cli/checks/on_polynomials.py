"""A check of the theorem's inequality on polynomials, with operators that the proof does not use.

For a plant of the paper's class they are the PIE's own operators. For other plants, and at high degrees, they come from
the equations as they stand.
"""

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.projection import project, slices
from pie_cli.algebra.series import Degrees, degrees_of
from pie_cli.convert import SignalOperator, convert
from pie_cli.errors import VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.lumped import opened
from pie_cli.model.pde import PDE
from pie_cli.numerics.bases import axis_bases, count_unknowns, first_degree, state_basis, with_lumped
from pie_cli.numerics.galerkin import Rows, on_basis
from pie_cli.numerics.operators import lifting, times_mass
from pie_cli.numerics.reduction import compressed
from pie_cli.numerics.subspace import beyond, by_state, is_whole
from pie_cli.proof.certificate import MomentCertificate
from pie_cli.proof.readings import lifting_series, term_integral, times_capacity

#: Up to this many unknowns, the PIE's operators are taken on all polynomials.
_DENSE = 500
#: Below this reciprocal condition number, the matrix of T counts as singular.
_SINGULAR = 1e-11
#: The inequality fails if its scaled form has an eigenvalue of this size. Less may be rounding error.
_VIOLATED = 1e-8


def confirm_inequality(certificate: object, pde: PDE, decay_rate: float, gain: Gain) -> None:
    """Raise `VerificationError` if the dissipation inequality fails for some u and w up to the modes' degree.

    Only the moment method's certificates hold with a margin, so any other kind is not checked.
    """
    if not isinstance(certificate, MomentCertificate):
        return
    degree = degrees_of(certificate.Phi, pde.axes)
    is_small = count_unknowns(pde, degree) <= max(_DENSE, count_unknowns(pde, first_degree(pde)))
    has_exact_pie = not (any(pde.departures()) or pde.has_shaped_coefficients)
    if len(set(degree)) == 1 and is_small and has_exact_pie and (own := _of_pie(pde, degree[0])):
        u, plant = own
    else:
        u = with_lumped(_holding(certificate.Phi, pde, degree), lifting(pde, "lumped", degree))
        plant = on_basis(pde, u, degree)
    Pu = _tests(certificate, pde, u, degree)
    A = plant.A + decay_rate * times_mass(pde, degree, u)
    drive = Pu @ plant.B
    if gain.kernels:
        L = times_mass(pde, degree, gain.matrix(degree, degree))
        A, drive = A + L @ plant.Cq, drive + Pu @ L @ plant.Dq
    sizes = (np.abs(Pu) * np.abs(A.T)).sum(1)
    if not _largest_violation(Pu @ A, drive, plant, certificate.gamma, sizes) < _VIOLATED:
        raise VerificationError("the theorem's inequality fails on a polynomial, with the plant's own operators")


def _holding(Phi: Array, pde: PDE, degree: Degrees) -> Array:
    """The basis on which the inequality is checked, which contains the modes Φ.

    It spans all polynomials or, at high degrees, the low ones with the plant's responses and the modes.
    """
    if is_whole(pde, degree):
        return state_basis(pde, degree)
    blocks = []
    for parts, modes, bases in zip(by_state(pde, degree), Phi.swapaxes(0, 1), axis_bases(pde, degree), strict=True):
        basis, columns = np.hstack(parts), modes.reshape(len(modes), -1).T
        blocks.append(np.hstack([basis, beyond(basis, columns / (linalg.norm(columns) or 1), len(modes), bases)]))
    return linalg.block_diag(*blocks)


def _tests(certificate: MomentCertificate, pde: PDE, u: Array, degree: Degrees) -> Array:
    """For each column of u, a row of the weights with which the rows of `dynamics_operator` enter V̇/2."""
    Phi = certificate.Phi
    storage = certificate.storage
    alpha = certificate.alpha
    units = certificate.units
    fields, lumped = np.split(u.T, [len(u) - len(units)], axis=1)
    psi = lifting_series(opened(pde), degree).reshape(len(units), fields.shape[1])
    functions = (fields - lumped @ psi).reshape(len(fields), *Phi.shape[1:])
    c = storage.inner(functions, Phi, pde)
    of_modes, of_lumped = np.split(np.hstack([c, lumped / units]) @ certificate.P, [len(Phi)], axis=1)
    tests = storage.tests(alpha * functions + np.tensordot(of_modes - alpha * c, Phi, 1), pde.axes).reshape(
        fields.shape
    )
    return np.hstack([tests, of_lumped / units - tests @ times_capacity(pde, degree, psi.T)])


def _largest_violation(flow: Array, drive: Array, plant: Rows, gamma: float, sizes: Array) -> float:
    """The largest eigenvalue of `V̇ + |z̃|²/γ − γ|w|²` as a form in u, at the worst w. It must be negative.

    `V̇/2` is `uᵀ flow u − uᵀ drive w`. The form is scaled by the sizes of its own terms, of which `sizes` gives those
    in `flow`. The result is infinite if w alone breaks the inequality.
    """
    # The worst w is found in closed form: it leaves a Schur complement on u alone.
    C = plant.C
    drive, D = np.split(compressed(np.vstack([drive, plant.D])), [len(drive)])
    cross = drive + C.T @ D / gamma
    slack = gamma * np.eye(D.shape[1]) - D.T @ D / gamma
    try:
        worst = linalg.solve_triangular(linalg.cholesky(slack, lower=True), cross.T, lower=True)
    except linalg.LinAlgError:
        return np.inf
    supply = C.T @ C / gamma + worst.T @ worst
    scale = (sizes + np.diag(supply)) ** -0.5
    form = (flow + flow.T + supply) * np.outer(scale, scale)
    return float(linalg.eigvalsh(form, subset_by_index=(len(form) - 1,) * 2)[0])


def _of_pie(pde: PDE, degree: int) -> tuple[Array, Rows] | None:
    """An orthonormal basis of the polynomials `T v`, and the PIE's operators on it.

    The result is None if T is too ill-conditioned for that, as it is when an edge is almost insulated.
    """
    pie = convert(pde)
    u, R = linalg.qr(project(pie.T, degree, degree - 2), mode="economic")

    if linalg.lapack.dtrcon(R)[0] < _SINGULAR:
        return None

    def of_u(matrix: Array) -> Array:
        return linalg.solve_triangular(R, matrix.T, trans="T").T

    def signals(operator: SignalOperator, of_state: bool) -> Array:
        exact = operator.polynomial
        result = of_u(project(exact, degree, degree - 2)) if of_state else project(exact, degree, degree)
        rows, columns = slices(exact.range, degree), slices(exact.source, degree)
        for row, term in operator.shaped:
            block = term_integral(term, pde.axes, exact.range[row], exact.source[term.operand], degree, degree).matrix()
            if of_state:
                result[rows[row]] += block @ u[columns[term.operand]]
            else:
                result[rows[row], columns[term.operand]] += block
        return result

    B, D, Dq = (signals(each, False) for each in (pie.B, pie.D, pie.Dq))
    return u, Rows(of_u(project(pie.A, degree, degree - 2)), B, signals(pie.C, True), D, signals(pie.Cq, True), Dq)
