"""`a(u) = −⟨𝒦u, 𝒜u⟩` as an integral of `ξᵀFξ` plus squares on the edges, in exact arithmetic."""

from collections import defaultdict
from fractions import Fraction
from itertools import product
from typing import TypeAlias

from pie_cli.algebra.bernstein import is_positive
from pie_cli.algebra.polynomial import RING, Poly, X, Y, constant, degree, rational
from pie_cli.errors import NotApplicable
from pie_cli.model.pde import PDE
from pie_cli.proof.edges import Component, ends_of
from pie_cli.proof.storage import Storage

#: Along each axis: None for the integral over it, or an end.
Where: TypeAlias = tuple[int | None, int | None]
_INSIDE: Where = (None, None)
_VARIABLES = (X, Y)
_HALF = rational(Fraction(1, 2))


class Energy:
    """`Σ ∫ inside[k, l] ξ_k ξ_l + Σ ∫ squares[where, k] ξ_k²`, where each square's weight is positive."""

    def __init__(self, pde: PDE, storage: Storage) -> None:
        self._pde, self._ends = pde, ends_of(pde)
        self._terms: dict[Where, dict[tuple[Component, Component], Poly]] = defaultdict(dict)
        check_order(pde)
        for order, entries in pde.coefficients.items():
            weighted: dict[tuple[int, int], Poly] = defaultdict(lambda: RING.zero)
            for ((middle, s), entry), r in product(entries.items(), range(len(pde.states))):
                if storage.omega[r, middle]:
                    weighted[r, s] += constant(float(storage.omega[r, middle])) * entry
            for ((r, s), entry), (left, weight) in product(weighted.items(), storage.terms):
                if storage.order == 1 and sum(order) == 2:
                    self._by_parts(r, s, order, constant(weight) * entry)
                else:
                    self._add(_INSIDE, (r, *left), (s, *order), -constant(weight) * entry)
        if storage.order == 1:
            self._move_drift_to_edges()
        else:
            for r, s in zip(*storage.twist.nonzero(), strict=True):
                self._add_zero(int(r), int(s), constant(float(storage.twist[r, s] + storage.twist[s, r])) * _HALF)
        self.squares = self._lift_all_but_squares()
        self.inside = {pair: poly for pair, poly in self._terms[_INSIDE].items() if poly}
        self.degree = max(map(degree, [*self.inside.values(), *self.squares.values()]), default=0)

    def _add(self, where: Where, k: Component, l: Component, weight: Poly) -> None:
        pair = (min(k, l), max(k, l))
        self._terms[where][pair] = self._terms[where].get(pair, RING.zero) + weight

    def _add_on_edge(self, axis: int, end: int, r: int, s: int, weight: Poly) -> None:
        """`∫ weight u_r u_s` along an edge."""
        if not (self._ends[r][axis].is_dirichlet(end) or self._ends[s][axis].is_dirichlet(end)):
            shared = 1 if self._ends[r][axis].periodic and self._ends[s][axis].periodic else end
            self._add(_with(_INSIDE, axis, shared), (r, 0, 0), (s, 0, 0), self._at(weight, axis, end))

    def _at(self, poly: Poly, axis: int, end: int) -> Poly:
        return poly.subs(_VARIABLES[axis], rational(self._pde.domain[axis][end]))

    def _by_parts(self, r: int, s: int, order: tuple[int, int], g: Poly) -> None:
        """`−∫ g u_r ∂f = ∫ ∂(g u_r) f − [g u_r f]`, where every edge term must become a product of values."""
        axes = [axis for axis in (0, 1) if order[axis] and self._edges_hold_values(r, s, order, g, axis)]
        if not axes:
            first, second = self._pde.states[r], self._pde.states[s]
            cause = (
                f"{second}_xy meets a corner where neither edge is Dirichlet"
                if order == (1, 1)
                else f"the diffusivity of {second} jumps across a periodic seam"
                if r == s
                else f"{second} diffuses into {first}, but their boundary conditions differ"
            )
            raise NotApplicable(f"{cause}, so integration by parts leaves a derivative on an edge")
        axis = axes[0]
        f = _raised((s, *order), axis, -1)
        self._add(_INSIDE, _raised((r, 0, 0), axis), f, g)
        self._add(_INSIDE, (r, 0, 0), f, g.diff(_VARIABLES[axis]))
        for end, beta in enumerate(self._ends[s][axis].robin):
            if beta and order[axis] == 2:
                self._add_on_edge(axis, end, r, s, constant((2 * end - 1) * beta) * g)

    def _edges_hold_values(self, r: int, s: int, order: tuple[int, int], g: Poly, axis: int) -> bool:
        test, trial = self._ends[r][axis], self._ends[s][axis]
        if test.periodic and trial.periodic:
            return bool(self._at(g, axis, 0) == self._at(g, axis, 1))
        # A normal derivative is a multiple of the value on a Robin edge; a tangential one is zero on a Dirichlet edge.
        return all(
            test.is_dirichlet(end)
            or not self._at(g, axis, end)
            or (trial.robin[end] is not None if order[axis] == 2 else trial.is_dirichlet(end))
            for end in (0, 1)
        )

    def _move_drift_to_edges(self) -> None:
        """`∫ g u u′ = [g u²]/2 − ∫ g′ u²/2`: a strong drift then needs no more moments than a weak one."""
        for state, axis in product(range(len(self._ends)), (0, 1)):
            u = (state, 0, 0)
            g = self._terms[_INSIDE].pop((u, _raised(u, axis)), RING.zero) * _HALF
            self._add(_INSIDE, u, u, -g.diff(_VARIABLES[axis]))
            for end in (0, 1):
                self._add_on_edge(axis, end, state, state, (2 * end - 1) * g)

    def _add_zero(self, r: int, s: int, m: Poly) -> None:
        """`0 = ∫ (u_xy² − u_xx u_yy) + Σ_edges b ∫ u_tangential² + Σ_corners b b′ u²`, where `∂u/∂n + b u = 0`."""
        self._add(_INSIDE, (r, 1, 1), (s, 1, 1), m)
        self._add(_INSIDE, (r, 2, 0), (s, 0, 2), -m)
        b = [[constant((2 * end - 1) * (beta or 0)) for end, beta in enumerate(ends.robin)] for ends in self._ends[r]]
        for axis, end in product((0, 1), (0, 1)):
            first, second = (_raised((state, 0, 0), 1 - axis) for state in (r, s))
            self._add(_with(_INSIDE, axis, end), first, second, m * b[axis][end])
        for x_end, y_end in product((0, 1), (0, 1)):
            self._add((x_end, y_end), (r, 0, 0), (s, 0, 0), m * b[0][x_end] * b[1][y_end])

    def _lift_all_but_squares(self) -> dict[tuple[Where, Component], Poly]:
        """`f(end) = ∫ (λ f)′`, with λ linear, zero at the other end, and of slope 1/length."""
        squares = {}
        for where in [*product((0, 1), (0, 1)), (0, None), (1, None), (None, 0), (None, 1)]:
            for (k, l), g in self._terms[where].items():
                if k == l and is_positive(g, self._pde.domain):
                    squares[where, k] = g
                    continue
                axis = 1 if where[0] is None else 0
                interval, inner = self._pde.domain[axis], _with(where, axis, None)
                slope = constant(1 / (interval[1] - interval[0]))
                ramp = slope * (_VARIABLES[axis] - constant(interval[0 if where[axis] else 1]))
                self._add(inner, k, l, slope * g)
                self._add(inner, _raised(k, axis), l, ramp * g)
                self._add(inner, k, _raised(l, axis), ramp * g)
        return squares


def check_order(pde: PDE) -> None:
    for (i, j), entries in pde.coefficients.items():
        if i + j > 2:
            name = f"{pde.states[next(iter(entries))[1]]}_{'x' * i}{'y' * j}"
            raise NotApplicable(f"{name} is a derivative of order {i + j}, and the moment method takes two at most")


def _raised(component: Component, axis: int, by: int = 1) -> Component:
    state, i, j = component
    return (state, i + by, j) if axis == 0 else (state, i, j + by)


def _with(where: Where, axis: int, end: int | None) -> Where:
    return (end, where[1]) if axis == 0 else (where[0], end)
