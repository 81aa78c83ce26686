"""The theorem's inequality with Algorithm 1's operator variables, on [−1, 1]² and in units near 1."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from pie_cli.algebra.kernels import MULTIPLIER
from pie_cli.algebra.legendre import Array, legendre_on
from pie_cli.algebra.operator import PIOperator, Spaces, identity, multiplier
from pie_cli.algebra.projection import project
from pie_cli.algebra.spaces import L2_XY, Rectangle, Space
from pie_cli.convert import PIE
from pie_cli.errors import NotApplicable
from pie_cli.model.pde import PDE
from pie_cli.synthesis.gram.basis import Role, integrals, multipliers, whole_integral
from pie_cli.synthesis.gram.expression import ONE, SQUARE, Expression, self_adjoint
from pie_cli.synthesis.gram.lpi import Variables
from pie_cli.synthesis.gram.matching import Matching

#: An operator's size is its norm on the polynomials up to the second of these degrees, projected to the first.
_SIZE_DEGREES = (4, 1)
#: T* raises the degree of a polynomial in 𝒫 or 𝒲 by this much.
_DEGREE_OF_T = 2


def matching_for(pie: PIE, degrees: Sequence[int]) -> Matching:
    """The basis Z₂ for the theorem's inequality, which acts on the outputs z, the disturbances w and the state v."""
    roles = [(Role(space.x), Role(space.y)) for space in (*pie.D.polynomial.range, *pie.D.polynomial.source)]
    for column in map(pie.T.adjoint().row, range(len(pie.T.source))):
        roles.append((_role_of_state(column, 0, degrees), _role_of_state(column, 1, degrees)))
    return Matching(roles, degrees[1])


def _role_of_state(column: PIOperator, axis: int, degrees: Sequence[int]) -> Role:
    """The role along an axis of the entry of v that has this row of T*."""
    d1, d2, d3 = degrees
    vanishes = not column.trace(axis, 0).entries, not column.trace(axis, 1).entries
    highest = max(d1 + sum(vanishes), d3) + _DEGREE_OF_T
    return Role(varies=True, is_state=True, vanishes=vanishes, extra_degrees=max(0, highest - d2))


def check_applies(pde: PDE, pie: PIE) -> None:
    """Raise `NotApplicable` unless the plant is of the paper's class, and all its kernels are polynomials."""
    if departures := list(pde.departures()):
        *others, last = departures
        listed = f"{', '.join(others)} or {last}" if others else last
        raise NotApplicable(f"it does not take {listed}")
    for name, operator in (
        ("source", pie.B),
        ("output", pie.C),
        ("output", pie.D),
        ("sensor", pie.Cq),
        ("sensor", pie.Dq),
    ):
        if operator.shaped:
            raise NotApplicable(
                f"it needs polynomial kernels, but one {name} has a patch, an inner point or another kind of weight"
            )


def choose_units(pie: PIE, best: float) -> Array:
    """Units in which the problem's numbers are near 1: those of T, A, γ and v, and then one for each sensor."""
    T, A, B, C, _, Cq, Dq = _on_square(pie, 0.0)

    def size(operator: PIOperator) -> float:
        return float(np.linalg.norm(project(operator, *_SIZE_DEGREES), 2)) if operator.entries else 0.0

    rate = size(A) or size(T)
    state = np.sqrt((size(C) or 1) / best * rate / (size(B) or 1))
    sensors = [max(size(Cq.row(k)) / state, size(Dq.row(k))) or 1 for k in range(len(Cq.range))]
    return np.array([float(f"{unit:.3g}") for unit in (size(T), rate, best, state, *sensors)])


class Theorem:
    """The operator that the paper's theorem requires to be negative, as the expression `inequality`.

    It is affine in `variables`. Among those, `gamma` and `epsilon` are the numbers of γ and of ε.
    """

    def __init__(self, pie: PIE, decay_rate: float, degrees: Sequence[int], units: Array) -> None:
        self.domain, self.units, self.variables = pie.T.domain, units, Variables()
        of_T, of_A, of_gamma, of_v, *of_q = units.tolist()
        T, A, B, C, D, Cq, Dq = (Expression.of({ONE: operator}) for operator in _on_square(pie, decay_rate))
        u, w, z, q = T.range, B.source, C.range, Cq.range
        per_sensor = Expression.of({ONE: _diagonal(SQUARE, q, [1 / unit for unit in of_q])})
        T, A, B = (1 / of_T) * T, (1 / of_A) * A, (of_v / of_A) * B
        C, D = (1 / (of_gamma * of_v)) * C, (1 / of_gamma) * D
        Cq, Dq = (1 / of_v) * (per_sensor @ Cq), per_sensor @ Dq

        self.matching = matching_for(pie, degrees)
        self.gamma, self.epsilon = self.variables.scalar(), self.variables.scalar()
        gamma_z, gamma_w = (Expression.of({self.gamma: identity(SQUARE, spaces)}) for spaces in (z, w))
        Z1 = _Z1(self.matching.roles[-len(u) :], degrees[0])
        P = self.variables.positive(Z1) + Expression.of({self.epsilon: identity(SQUARE, u)})
        W = self.variables.free(_Z3(u, q, degrees[2])) if q else Expression(u, q, {})
        flow = T.adjoint() @ (P @ A + W @ Cq)
        self.inequality = self_adjoint(
            [
                [-gamma_z, -D, C],
                [-gamma_w, -(B.adjoint() @ P + Dq.adjoint() @ W.adjoint()) @ T],
                [flow + flow.adjoint()],
            ]
        )
        self._P, self._W = P, W

    @property
    def unit_of_gamma(self) -> float:
        """The factor that turns the variable γ into the spec's units."""
        return float(self.units[2])

    @property
    def unit_of_P(self) -> float:
        """The factor that turns the variable 𝒫 into the spec's units."""
        of_T, of_A, of_gamma, of_v = self.units[:4].tolist()
        return of_gamma * of_v**2 / (of_T * of_A * _measure(L2_XY, self.domain))

    def residual(self, values: Array, Q: Sequence[Array]) -> float:
        """The relative size of what these values and Gram matrices leave of the kernels' equalities."""
        return self.matching.residual(self.inequality, values, Q)

    def operators(self, values: Array) -> tuple[PIOperator, PIOperator]:
        """The operators 𝒫 and 𝒲 for these values of the variables, on the spec's rectangle and in its units."""
        P, W = (each.at(values * self.unit_of_P).on(self.domain) for each in (self._P, self._W))
        _, of_A, _, of_v = self.units[:4]
        of_sensors = self.units[4:]
        return P, W @ _diagonal(self.domain, W.source, (of_A / (of_v * of_sensors)).tolist())


def _on_square(pie: PIE, decay_rate: float) -> list[PIOperator]:
    """The operators T, A, B, C, D, Cq and Dq, moved to [−1, 1]². Each disturbance is scaled to keep its norm."""
    domain, w = pie.T.domain, pie.B.polynomial.source
    keep_norms = _diagonal(domain, w, [_measure(space, domain) ** -0.5 for space in w])
    B, D, Dq = (each.polynomial @ keep_norms for each in (pie.B, pie.D, pie.Dq))
    A = pie.A + Fraction(decay_rate) * pie.T
    return [each.on(SQUARE) for each in (pie.T, A, B, pie.C.polynomial, D, pie.Cq.polynomial, Dq)]


def _measure(space: Space, domain: Rectangle) -> float:
    """The length or area on which a space's functions live, divided by what it is on [−1, 1]²."""
    return float(np.prod([axis.length / 2 for axis, has in zip(legendre_on(domain), space, strict=True) if has]))


def _diagonal(domain: Rectangle, spaces: Spaces, entries: Sequence[float]) -> PIOperator:
    return multiplier(domain, spaces, spaces, {(k, k): Fraction(f"{entry:.15g}") for k, entry in enumerate(entries)})


def _Z1(roles: Sequence[tuple[Role, Role]], degree: int) -> list[PIOperator]:
    """The rows of Z₁, which multiply v by a monomial, or integrate it against a polynomial over the whole square.

    With these rows, 𝒫 is a multiplier plus an operator of finite rank.
    """
    rows, u = [], (L2_XY,) * len(roles)
    for state, a, b in product(range(len(u)), range(degree + 1), range(degree + 1)):
        local = {((MULTIPLIER, a, 0), (MULTIPLIER, b, 0)): Fraction(1)}
        x, y = map(whole_integral, roles[state], (a, b))
        whole = {(f, g): Fraction(p * q, 4) for (f, p), (g, q) in product(x, y)}
        rows += [PIOperator(SQUARE, (L2_XY,), u, {(0, state): kernel}) for kernel in (local, whole)]
    return rows


def _Z3(u: Spaces, q: Spaces, degree: int) -> list[PIOperator]:
    """The operators of Z₃. They hold multipliers and, along a sensor's line, both partial integrals too."""
    along_line, across_line = multipliers(degree) + integrals(degree), multipliers(degree)
    operators = []
    for state, (sensor, space) in product(range(len(u)), enumerate(q)):
        along_x, along_y = (along_line if varies else across_line for varies in space)
        for pair in product(along_x, along_y):
            operators.append(PIOperator(SQUARE, u, q, {(state, sensor): {pair: Fraction(1)}}))
    return operators
