"""`a(u) = −⟨𝒦u, 𝒜u⟩` as an integral of `ξᵀFξ` plus squares on the edges, in exact arithmetic."""

from collections import defaultdict
from fractions import Fraction
from itertools import product

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.bernstein import is_positive
from pie_cli.algebra.polynomial import RING, VARIABLES, Poly, constant, degree, rational, value_at
from pie_cli.model.conditions import ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Term, replaced
from pie_cli.model.weak_form import divergence, has_divergence
from pie_cli.model.weights import Shape, times
from pie_cli.proof.coordinates import Component, Where
from pie_cli.proof.leftover import Product
from pie_cli.proof.pieces import fit, weight_bound
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.storage import Storage

_HALF = rational(Fraction(1, 2))


class Energy:
    """`Σ ∫ inside[k, l] ξ_k ξ_l + Σ ∫ squares[where, k] ξ_k²`, where each square's weight is positive.

    Each integral is under the measures of the axes that it runs along. The energy is this plus the `leftover`
    products, which add up to at least `‖u‖²_d` for the reserve d.
    """

    def __init__(self, pde: PDE, storage: Storage, fit_degree: int, reserve: Reserve | None = None) -> None:
        self._pde, self._ends, self._inside = pde, ends_of(pde), (None,) * len(pde.axes)
        self._terms: dict[Where, dict[tuple[Component, Component], Poly]] = defaultdict(dict)
        self.leftover: list[Product] = []
        for pairing, (left, weight) in product(storage.form(pde).states, storage.terms):
            term, order = pairing.term, [i + j for i, j in zip(pairing.test, left, strict=True)]
            for r in storage.omega[pairing.equation].nonzero()[0].tolist():
                pair = (r, *order), (term.operand, *term.order)
                g = times(term.weight, -constant(float(storage.omega[r, pairing.equation])) * constant(weight))
                if isinstance(g, Shape):
                    rest = fit(g, pde.axes, fit_degree)
                    self.leftover.append(Product(*pair, rest, term.places))
                    g = rest.offset * rest.factor
                self._add(where_of(term, pde.axes), *pair, g)
        if reserve is not None:
            self._hold_back(reserve)
        if storage.order == 1:
            self._move_drift_to_edges()
        elif len(pde.axes) == 2:
            for r, s in zip(*storage.twist.nonzero(), strict=True):
                twist = constant(float(storage.twist[r, s])) + constant(float(storage.twist[s, r]))
                self._add_zero(int(r), int(s), twist * _HALF)
        self.squares = self._lift_all_but_squares()
        self.inside = {pair: poly for pair, poly in self._terms[self._inside].items() if poly}
        self.degree = max(map(degree, [*self.inside.values(), *self.squares.values()]), default=0)

    def _add(self, where: Where, k: Component, l: Component, weight: Poly) -> None:
        for axis, end in enumerate(where):
            if end is not None:
                first, second = self._ends[k[0]][axis], self._ends[l[0]][axis]
                if first.is_dirichlet(end) or second.is_dirichlet(end):
                    return  # No component on an edge has a derivative across it, so this one is zero.
                if first.periodic and second.periodic:
                    where = replaced(where, axis, 1)
        pair = (min(k, l), max(k, l))
        self._terms[where][pair] = self._terms[where].get(pair, RING.zero) + weight

    def _hold_back(self, base: Reserve) -> None:
        """The reserve, and enough to outweigh what the fits miss."""
        reserve = base.covering(self.leftover, [weight_bound(each.weight, base.axes) for each in self.leftover])
        for k, amount in reserve.weights.items():
            self._add(self._inside, k, k, -constant(amount))
            self.leftover.append(Product(k, k, constant(amount), self._inside))

    def _move_drift_to_edges(self) -> None:
        """`∫ g u u′ = [g u²]/2 − ∫ g′ u²/2`: a strong drift then needs no more moments than a weak one."""
        for state, (k, axis) in product(range(len(self._ends)), enumerate(self._pde.axes)):
            u = (state, *self._pde.across(0, 0))
            g = self._terms[self._inside].get((u, _raised(u, k)), RING.zero)
            if has_divergence(g, k, axis):
                self._add(self._inside, u, _raised(u, k), -g)
                self._add(self._inside, u, u, -divergence(g, k, axis) * _HALF)
                for end, at in enumerate(axis.interval):
                    weight = constant((2 * end - 1) * axis.density(at) / 2) * value_at(g, k, at)
                    self._add(replaced(self._inside, k, end), u, u, weight)

    def _add_zero(self, r: int, s: int, m: Poly) -> None:
        """`0 = ∫ (u_xy² − u_xx u_yy) + Σ_edges b ∫ u_tangential² + Σ_corners b b′ u²`, where `∂u/∂n + b u = 0`."""
        self._add(self._inside, (r, 1, 1), (s, 1, 1), m)
        self._add(self._inside, (r, 2, 0), (s, 0, 2), -m)
        b = [[constant((2 * end - 1) * (beta or 0)) for end, beta in enumerate(ends.robin)] for ends in self._ends[r]]
        for axis, end in product((0, 1), (0, 1)):
            first, second = (_raised((state, 0, 0), 1 - axis) for state in (r, s))
            self._add(replaced(self._inside, axis, end), first, second, m * b[axis][end])
        for x_end, y_end in product((0, 1), (0, 1)):
            self._add((x_end, y_end), (r, 0, 0), (s, 0, 0), m * b[0][x_end] * b[1][y_end])

    def _lift_all_but_squares(self) -> dict[tuple[Where, Component], Poly]:
        """`f(end) = ∫ (λ f)′`, with λ zero at the other end. Corners go first, since they become edges."""
        squares = {}
        for where in sorted(product((0, 1, None), repeat=len(self._inside)), key=lambda w: w.count(None))[:-1]:
            for (k, l), g in self._terms[where].items():
                if k == l and is_positive(g, self._pde.domain):
                    squares[where, k] = g
                elif g:
                    axis, end = next((axis, end) for axis, end in enumerate(where) if end is not None)
                    inner, ramp = replaced(where, axis, None), self._ramp(axis, end)
                    self._add(inner, k, l, divergence(ramp, axis, self._pde.axes[axis]) * g)
                    self._add(inner, _raised(k, axis), l, ramp * g)
                    self._add(inner, k, _raised(l, axis), ramp * g)
        return squares

    def _ramp(self, k: int, end: int) -> Poly:
        """λ over the measure's density. Along a radius it has a factor r, which keeps its divergence a polynomial."""
        axis, variable = self._pde.axes[k], VARIABLES[k]
        (lo, hi), at = axis.interval, axis.interval[end]
        ramp = (variable - constant(axis.interval[1 - end])) * constant(1 / ((hi - lo) * axis.density(at)))
        return ramp * variable * constant(1 / at) if axis.power else ramp


def where_of(term: Term, axes: Axes) -> Where:
    """Of a term of the weak form."""
    return tuple(None if at is None else axis.interval.index(at) for at, axis in zip(term.places, axes, strict=True))


def _raised(component: Component, axis: int) -> Component:
    return replaced(component, 1 + axis, component[1 + axis] + 1)
