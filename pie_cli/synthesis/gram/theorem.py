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


def matching_for(pie: PIE, degrees: Sequence[int]) -> Matching:
    """The inequality acts on (z, w, v)."""
    roles = [(Role(space.x), Role(space.y)) for space in (*pie.D.polynomial.range, *pie.D.polynomial.source)]
    d1, d2, d3 = degrees
    for column in map(pie.T.adjoint().row, range(len(pie.T.source))):
        x, y = ((not column.trace(axis, 0).entries, not column.trace(axis, 1).entries) for axis in (0, 1))
        # T* raises the degree of a polynomial in 𝒫 or 𝒲 by two.
        along_x, along_y = (Role(True, True, ends, max(0, max(d1 + sum(ends), d3) + 2 - d2)) for ends in (x, y))
        roles.append((along_x, along_y))
    return Matching(roles, d2)


def check_applies(pde: PDE, pie: PIE) -> None:
    if departures := list(pde.departures()):
        *others, last = departures
        raise NotApplicable(f"it does not take {', '.join(others)}{' or ' * bool(others)}{last}")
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
    """The sizes of T, A, γ and v, then of each sensor."""
    T, A, B, C, _, Cq, Dq = _on_square(pie, 0.0)

    def size(operator: PIOperator) -> float:
        return float(np.linalg.norm(project(operator, 4, 1), 2)) if operator.entries else 0.0

    rate = size(A) or size(T)
    state = np.sqrt((size(C) or 1) / best * rate / (size(B) or 1))
    sensors = [max(size(Cq.row(k)) / state, size(Dq.row(k))) or 1 for k in range(len(Cq.range))]
    return np.array([float(f"{unit:.3g}") for unit in (size(T), rate, best, state, *sensors)])


class Theorem:
    def __init__(self, pie: PIE, decay_rate: float, degrees: Sequence[int], units: Array) -> None:
        self.domain, self.units, self.variables = pie.T.domain, units, Variables()
        of_T, of_A, of_gamma, of_v, *of_q = units.tolist()
        operators = _on_square(pie, decay_rate)
        u, w, z, q = (operators[k].source if k == 2 else operators[k].range for k in (0, 2, 3, 5))
        T, A, B, C, D, Cq, Dq = (Expression.of({ONE: operator}) for operator in operators)
        per_sensor = Expression.of({ONE: _diagonal(SQUARE, q, [1 / unit for unit in of_q])})
        T, A, B = (1 / of_T) * T, (1 / of_A) * A, (of_v / of_A) * B
        C, D = (1 / (of_gamma * of_v)) * C, (1 / of_gamma) * D
        Cq, Dq = (1 / of_v) * (per_sensor @ Cq), per_sensor @ Dq

        self.matching = matching_for(pie, degrees)
        self.gamma, self.epsilon = self.variables.scalar(), self.variables.scalar()
        gamma_z, gamma_w = (Expression.of({self.gamma: identity(SQUARE, spaces)}) for spaces in (z, w))
        P = self.variables.positive(_Z1(self.matching.roles[-len(u) :], degrees[0])) + Expression.of(
            {self.epsilon: identity(SQUARE, u)}
        )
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
    def unit_of_P(self) -> float:
        of_T, of_A, of_gamma, of_v = self.units[:4].tolist()
        return of_gamma * of_v**2 / (of_T * of_A * _measure(L2_XY, self.domain))

    def residual(self, values: Array, Q: Sequence[Array]) -> float:
        return self.matching.residual(self.inequality, values, Q)

    def operators(self, values: Array) -> tuple[PIOperator, PIOperator]:
        """𝒫 and 𝒲 on the spec's rectangle, in its units."""
        P, W = (each.at(values * self.unit_of_P).on(self.domain) for each in (self._P, self._W))
        return P, W @ _diagonal(self.domain, W.source, (self.units[1] / (self.units[3] * self.units[4:])).tolist())


def _on_square(pie: PIE, decay_rate: float) -> list[PIOperator]:
    """T, A, B, C, D, Cq and Dq. Each disturbance is scaled to keep its norm."""
    domain, w = pie.T.domain, pie.B.polynomial.source
    keep_norms = _diagonal(domain, w, [_measure(space, domain) ** -0.5 for space in w])
    B, D, Dq = (each.polynomial @ keep_norms for each in (pie.B, pie.D, pie.Dq))
    A = pie.A + Fraction(decay_rate) * pie.T
    return [each.on(SQUARE) for each in (pie.T, A, B, pie.C.polynomial, D, pie.Cq.polynomial, Dq)]


def _measure(space: Space, domain: Rectangle) -> float:
    """Relative to that on the square."""
    return float(np.prod([axis.length / 2 for axis, has in zip(legendre_on(domain), space, strict=True) if has]))


def _diagonal(domain: Rectangle, spaces: Spaces, entries: Sequence[float]) -> PIOperator:
    return multiplier(domain, spaces, spaces, {(k, k): Fraction(f"{entry:.15g}") for k, entry in enumerate(entries)})


def _Z1(roles: Sequence[tuple[Role, Role]], degree: int) -> list[PIOperator]:
    """Monomials times v, and their integrals over the square. So 𝒫 is a multiplier plus an operator of finite rank."""
    rows, u = [], (L2_XY,) * len(roles)
    for state, a, b in product(range(len(u)), range(degree + 1), range(degree + 1)):
        local = {((MULTIPLIER, a, 0), (MULTIPLIER, b, 0)): Fraction(1)}
        x, y = map(whole_integral, roles[state], (a, b))
        whole = {(f, g): Fraction(p * q, 4) for (f, p), (g, q) in product(x, y)}
        rows += [PIOperator(SQUARE, (L2_XY,), u, {(0, state): kernel}) for kernel in (local, whole)]
    return rows


def _Z3(u: Spaces, q: Spaces, degree: int) -> list[PIOperator]:
    """Along a sensor's line, a multiplier and both partial integrals; across it, a multiplier."""
    return [
        PIOperator(SQUARE, u, q, {(state, sensor): {(f, g): Fraction(1)}})
        for state, (sensor, space) in product(range(len(u)), enumerate(q))
        for f, g in product(*(multipliers(degree) + integrals(degree) * has for has in space))
    ]
