"""`a(u) = −⟨𝒦u, 𝒜u⟩` as an integral of `ξᵀFξ` on each tile plus squares on their edges, in exact arithmetic."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise, product
from typing import TypeAlias

from pie_cli.algebra.bernstein import is_positive_inside
from pie_cli.algebra.panels import Box
from pie_cli.algebra.polynomial import RING, VARIABLES, Poly, constant, rational, value_at
from pie_cli.algebra.spaces import Interval
from pie_cli.model.conditions import ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Place, replaced
from pie_cli.model.weak_form import divergence, has_divergence
from pie_cli.model.weights import Weight, part_on, times
from pie_cli.proof.coordinates import Component
from pie_cli.proof.leftover import Product
from pie_cli.proof.pieces import fit, weight_bound
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.squares import fold_products
from pie_cli.proof.storage import Storage, feed_along

#: A tile, an edge of one, or a corner: along each axis, a piece or a joint.
Site: TypeAlias = tuple[Interval | Fraction, ...]
Pair: TypeAlias = tuple[Component, Component]
_HALF = rational(Fraction(1, 2))
#: A Robin edge is stiff from this Biot number on.
_STIFF = 20


class Energy:
    """`Σ ∫ inside[tile][k, l] ξ_k ξ_l + Σ ∫ squares[site, k] ξ_k²`, where each square's weight is positive.

    Each integral is under the measures of the axes that it runs along. The energy is this plus the `leftover`
    products, which add up to at least `‖u‖²_d` for the reserve d, plus the `fold_products`.
    """

    def __init__(self, pde: PDE, storage: Storage, fit_degree: int, reserve: Reserve | None = None) -> None:
        self._pde, self._ends, self._whole = pde, ends_of(pde), (None,) * len(pde.axes)
        self._terms: dict[Site, dict[Pair, Poly]] = defaultdict(dict)
        self.leftover: list[Product] = []
        for pairing, left, weight in storage.pairings(pde):
            term, order = pairing.term, [i + j for i, j in zip(pairing.test, left, strict=True)]
            near, rest = fit(term.weight, pde.axes, fit_degree)
            for r in storage.omega[pairing.equation].nonzero()[0].tolist():
                pair = (r, *order), (term.operand, *term.order)
                factor = -constant(float(storage.omega[r, pairing.equation])) * constant(weight)
                self._add_over(term.places, *pair, times(near, factor))
                self.leftover += [Product(*pair, times(rest, factor), term.places)] if rest else []
        if reserve is not None:
            self._hold_back(reserve)
        for each in fold_products(pde, storage):
            self._add_over(each.places, each.first, each.second, times(each.weight, Fraction(-1)))
        if storage.order == 1 or storage.by_parts:
            self._move_drift_to_edges()
        if storage.order == 2 and len(pde.axes) == 2:
            for r, s in zip(*storage.twist.nonzero(), strict=True):
                may_spare = storage.spares_corners and r == s and storage.twist[r, s] > 0
                twist = constant(float(storage.twist[r, s])) + constant(float(storage.twist[s, r]))
                self._add_zero(int(r), int(s), twist * _HALF, may_spare)
        self.squares = self._lift_all_but_squares()
        self.inside: dict[Box, dict[Pair, Poly]] = {
            tile: {pair: poly for pair, poly in self._terms[tile].items() if poly} for tile in pde.tiles
        }
        polys = [*self.squares.values(), *(poly for each in self.inside.values() for poly in each.values())]
        self.degrees = tuple(max((max(p.degree(k), 0) for p in polys), default=0) for k in range(len(pde.axes)))

    def _add_over(self, places: Sequence[Place], k: Component, l: Component, weight: Weight) -> None:
        """Over the whole domain, or a whole edge."""
        each = zip(self._pde.axes, places, strict=True)
        for site in product(*([*pairwise(axis.joints)] if at is None else [at] for axis, at in each)):
            self._add(site, k, l, part_on(weight, site))

    def _add(self, site: Site, k: Component, l: Component, weight: Poly) -> None:
        for axis, (at, interval) in enumerate(zip(site, self._pde.domain, strict=True)):
            if isinstance(at, Fraction) and at in interval:
                first, second, end = self._ends[k[0]][axis], self._ends[l[0]][axis], interval.index(at)
                if first.is_dirichlet(end) or second.is_dirichlet(end):
                    return  # No component on an edge has a derivative across it, so this one is zero.
                if first.periodic and second.periodic:
                    site = replaced(site, axis, interval[1])
        pair, terms = (min(k, l), max(k, l)), self._terms[site]
        terms[pair] = terms.get(pair, RING.zero) + weight

    def _hold_back(self, base: Reserve) -> None:
        """The reserve, and enough to outweigh what the fits miss."""
        reserve = base.covering(self.leftover, [weight_bound(each.weight, base.axes) for each in self.leftover])
        for k, amount in reserve.weights.items():
            self._add_over(self._whole, k, k, -constant(amount))
            self.leftover.append(Product(k, k, constant(amount), self._whole))

    def _move_drift_to_edges(self) -> None:
        """`∫ g u u′ = [g u²]/2 − ∫ g′ u²/2`: a strong drift then needs no more moments than a weak one."""
        for tile, state, (k, axis) in product(self._pde.tiles, range(len(self._ends)), enumerate(self._pde.axes)):
            u = (state, *self._pde.across(0, 0))
            if (g := self._terms[tile].get((u, _raised(u, k)))) and has_divergence(g, k, axis):
                self._add(tile, u, _raised(u, k), -g)
                self._add(tile, u, u, -divergence(g, k, axis) * _HALF)
                for end, at in enumerate(tile[k]):
                    weight = constant((2 * end - 1) * axis.density(at) / 2) * value_at(g, k, at)
                    self._add(replaced(tile, k, at), u, u, weight)

    def _add_zero(self, r: int, s: int, m: Poly, may_spare: bool) -> None:
        """`0 = ∫ (u_xy² − u_xx u_yy) + Σ_edges b ∫ u_tangential² + Σ_corners b b′ u²`, where `∂u/∂n + b u = 0`."""
        domain, values = self._pde.domain, ((r, 0, 0), (s, 0, 0))
        self._add(domain, (r, 1, 1), (s, 1, 1), m)
        self._add(domain, (r, 2, 0), (s, 0, 2), -m)
        b = [[(2 * end - 1) * (beta or Fraction(0)) for end, beta in enumerate(ends.robin)] for ends in self._ends[r]]
        spared = set()
        for axis, end in product((0, 1), (0, 1)):
            (lo, hi), weight = domain[axis], m * constant(b[axis][end])
            along = _raised(values[0], 1 - axis), _raised(values[1], 1 - axis)
            if may_spare and b[axis][end] * (hi - lo) > _STIFF and min(b[1 - axis]) < 0:
                spared |= self._spare(r, axis, end, weight, b)
            else:
                self._add(replaced(domain, axis, domain[axis][end]), *along, weight)
        for x_end, y_end in sorted({*product((0, 1), (0, 1))} - spared):
            self._add((domain[0][x_end], domain[1][y_end]), *values, m * constant(b[0][x_end] * b[1][y_end]))

    def _spare(self, state: int, axis: int, end: int, weight: Poly, b: Sequence[Sequence[Fraction]]) -> set[tuple]:
        """On a stiff edge, `∫ u_tangential²`, its feeding corners and `feed ∫ u²` make a square, which J leaves out.

        That leaves `−feed ∫ u²`, which is small when it is written in the slope across the edge. Returns those corners.
        """
        domain, u, other = self._pde.domain, (state, 0, 0), 1 - axis
        feed = constant(feed_along(self._ends[state][other], self._pde.axes[other]))
        edge, corners = replaced(self._whole, axis, domain[axis][end]), [k for k in (0, 1) if b[other][k] < 0]
        self.leftover += [
            Product(_raised(u, other), _raised(u, other), weight, edge),
            Product(u, u, weight * feed, edge),
        ]
        self.leftover += [
            Product(u, u, weight * constant(b[other][k]), replaced(edge, other, domain[other][k])) for k in corners
        ]
        self._add_over(edge, _raised(u, axis), _raised(u, axis), -weight * feed * constant(1 / b[axis][end] ** 2))
        return {replaced((end, end), other, k) for k in corners}

    def _lift_all_but_squares(self) -> dict[tuple[Site, Component], Poly]:
        """`f(end) = ∫ (λ f)′` on a piece, with λ zero at its other end. Corners go first, since they become edges."""
        squares = {}
        for count in range(len(self._whole), 0, -1):
            for site in [site for site in self._terms if sum(isinstance(at, Fraction) for at in site) == count]:
                box = [at if isinstance(at, tuple) else whole for at, whole in zip(site, self._pde.domain, strict=True)]
                axis, at = next((axis, at) for axis, at in enumerate(site) if isinstance(at, Fraction))
                for (k, l), g in self._terms[site].items():
                    if k == l and is_positive_inside(g, box):
                        squares[site, k] = g
                    elif g:
                        piece, ramp = self._ramp(axis, at)
                        inner = replaced(site, axis, piece)
                        self._add(inner, k, l, divergence(ramp, axis, self._pde.axes[axis]) * g)
                        self._add(inner, _raised(k, axis), l, ramp * g)
                        self._add(inner, k, _raised(l, axis), ramp * g)
        return squares

    def _ramp(self, k: int, at: Fraction) -> tuple[Interval, Poly]:
        """A piece beside a joint, and λ over the density. On a radius, a factor r keeps its divergence polynomial."""
        axis, variable = self._pde.axes[k], VARIABLES[k]
        lo, hi = piece = next(piece for piece in pairwise(axis.joints) if at in piece)
        ramp = (variable - constant(lo if at == hi else hi)) * constant(1 / ((hi - lo) * axis.density(at)))
        return piece, ramp * variable * constant(1 / at) if axis.power else ramp


def _raised(component: Component, axis: int) -> Component:
    return replaced(component, 1 + axis, component[1 + axis] + 1)
