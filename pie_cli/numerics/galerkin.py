"""A finite model of the PIE, on Legendre polynomials for v."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array, resized
from pie_cli.algebra.operator import Spaces
from pie_cli.algebra.projection import project, slices
from pie_cli.convert import PIE, SignalOperator
from pie_cli.model.gain import Gain
from pie_cli.proof.readings import term_matrix


@dataclass(frozen=True)
class System:
    """`ẋ = A x + B w,  z = C x + D w`."""

    A: Array
    B: Array
    C: Array
    D: Array


@dataclass(frozen=True)
class Plant(System):
    """A system with sensors `q = Cq x + Dq w`."""

    Cq: Array
    Dq: Array

    def error_system(self, L: Array) -> System:
        """From w to `ẑ − z`, with the state `x̂ − x`."""
        return System(self.A + L @ self.Cq, -(self.B + L @ self.Dq), self.C, -self.D)


@dataclass(frozen=True)
class GalerkinModel(Plant):
    """`|x|` is the L2 norm of u. So are `|w|` and `|q|` of theirs: a function stands as its Legendre coefficients."""

    #: The degree of u, and of every disturbance and sensor that is a function. That of v is two less.
    degree: int
    #: Orthonormal columns: the Legendre coefficients of u, ordered `[state, i, j]`, are `basis @ x`.
    basis: Array
    #: From the Legendre coefficients of a source term in the PDE to its effect on ẋ.
    tests: Array
    #: Where each disturbance lies in w, and each sensor in q.
    disturbances: tuple[slice, ...]
    sensors: tuple[slice, ...]

    def gain_matrix(self, gain: Gain) -> Array:
        return self.tests @ gain.matrix(self.degree, self.degree) if gain.kernels else np.zeros((len(self.A), 0))


def galerkin(pie: PIE, v_degree: int, published: bool = False) -> GalerkinModel:
    """Take v up to `v_degree`, and make the PIE's residual orthogonal to every `T v`.

    With `published`, make it orthogonal to every v instead, as the paper's appendix does. That converges more slowly.
    """
    degree, n = v_degree + 2, len(pie.T.range)
    T = project(pie.T, degree, v_degree)
    basis, R = linalg.qr(T, mode="economic")  # x = R v

    def of_x(matrix: Array) -> Array:
        return linalg.solve_triangular(R, matrix.T, trans="T").T

    tests = basis.T
    if published:
        low = resized(np.ones((n, v_degree + 1, v_degree + 1)), degree, degree).ravel() > 0
        tests = np.zeros_like(tests)
        tests[:, low] = linalg.inv(basis[low])
    return GalerkinModel(
        A=of_x(tests @ project(pie.A, degree, v_degree)),
        B=tests @ project_signals(pie.B, degree, degree) * _resolved(pie.B.polynomial.source, degree),
        C=of_x(project_signals(pie.C, degree, v_degree, T)),
        D=project_signals(pie.D, degree, degree),
        Cq=of_x(project_signals(pie.Cq, degree, v_degree, T)),
        Dq=project_signals(pie.Dq, degree, degree),
        degree=degree,
        basis=basis,
        tests=tests,
        disturbances=tuple(slices(pie.B.polynomial.source, degree)),
        sensors=tuple(slices(pie.Cq.polynomial.range, degree)),
    )


def _resolved(spaces: Spaces, degree: int) -> Array:
    """Which of w's coefficients act on the PDE. The response to the top degrees has a flux that the PDE's has not."""
    tops = [np.indices([degree + 1] * sum(space)).max(axis=0, initial=0).ravel() for space in spaces]
    return np.concatenate(tops) <= max(degree - 3, 1)


def project_signals(operator: SignalOperator, degree: int, source_degree: int, operands: Array | None = None) -> Array:
    """The matrix of B, C, D, Cq or Dq. For C and Cq, `operands` is that of T, up to `source_degree + 2`."""
    exact = operator.polynomial
    result = project(exact, degree, source_degree)
    operand_degree = source_degree if operands is None else source_degree + 2
    rows, columns = slices(exact.range, degree), slices(exact.source, operand_degree)
    for row, term in operator.shaped:
        spaces = exact.range[row], exact.source[term.operand]
        block = term_matrix(term, exact.domain, *spaces, degree, operand_degree)
        if operands is None:
            result[rows[row], columns[term.operand]] += block
        else:
            result[rows[row]] += block @ operands[columns[term.operand]]
    return result
