"""The gradient storage. Its energy bounds second derivatives, and so fluxes along lines and values at points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np

from pie_cli import rounding
from pie_cli.algebra.axis import Axis
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import Poly, constant
from pie_cli.errors import NotApplicable, VerificationError
from pie_cli.model.conditions import Ends, ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Order, replaced
from pie_cli.model.weak_form import Form, Pairing, pointwise_form, weak_form
from pie_cli.model.weights import is_constant, is_poly
from pie_cli.proof.absorption import Absorption
from pie_cli.proof.coordinates import differentiated
from pie_cli.proof.integrand import Integrand
from pie_cli.proof.perturbation import Product
from pie_cli.proof.signal_norms import source_squares
from pie_cli.proof.storage.base import Storage, check_mixing

#: A Robin edge counts as stiff above this Biot number, which is β times the length across it. Any threshold is sound.
_STIFF_BIOT_NUMBER = 20


@dataclass(frozen=True)
class GradientStorage(Storage):
    """`𝒦 = m Ω (ω₀ − ω₁∂₁² − ω₂∂₂²)`, for a plant that passes `check_smooth` (method.md, Lemma 4)."""

    #: For each pair of states, the multiple of the null Lagrangian of Lemma 8 that is added to the energy.
    null_weights: Array
    #: Whether the part `−ω₀⟨mΩu, 𝒜u⟩` of the energy comes from the weak form, in which a strong drift does no harm.
    by_parts: bool = False
    #: θ₀ of Lemma 21: the multiple of the sources' squares that the energy sets aside.
    source_weight: float = 0.0
    #: Whether a stiff Robin edge pays for the corners at which it meets a feeding edge (Lemma 8).
    pairs_corners: bool = False

    name = "gradient"
    order = 2
    needs_slope_conditions = True

    def check(self, pde: PDE) -> None:
        """Raise a `VerificationError` unless the conditions of Lemmas 4 and 8 hold, and θ₀ is not negative."""
        check_mixing(self.null_weights, pde)
        super().check(pde)
        if not self.source_weight >= 0:
            raise VerificationError("the storage's settings do not fit its order")
        omega_0, *of_axes = self.stencil
        if min(of_axes) < 0 or not omega_0 > robin_feed(pde, of_axes) * rounding.UP_FOR_ROBIN_FEED:
            raise VerificationError("the storage's operator is not positive")

    def fits(self, pde: PDE) -> bool:
        return super().fits(pde) and self.null_weights.shape == self.omega.shape

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | {
            "twist": self.null_weights,
            "by_parts": np.array(int(self.by_parts)),
            "fold": np.array(self.source_weight),
            "spares_corners": np.array(int(self.pairs_corners)),
        }

    def form(self, pde: PDE) -> Form:
        check_smooth(pde)
        return pointwise_form(pde)

    def pairings(self, pde: PDE) -> Iterator[tuple[Pairing, Order, float]]:
        for order, weight in self.terms:
            form = self.form(pde)
            if self.by_parts and not any(order):
                if not allows_parts(pde):
                    raise NotApplicable("the gradient storage goes by parts only where the diffusion is polynomial")
                form = weak_form(pde)
            for pairing in form.states:
                yield pairing, order, weight

    def rewrite(self, integrand: Integrand) -> list[Product]:
        if self.by_parts:
            integrand.move_drift_to_edges()
        if len(integrand.pde.axes) == 1:
            return []
        taken_out = []
        for first, second in np.argwhere(self.null_weights).tolist():
            forward, backward = float(self.null_weights[first, second]), float(self.null_weights[second, first])
            weight = (constant(forward) + constant(backward)) * constant(Fraction(1, 2))
            pairs_corners = self.pairs_corners and first == second and forward > 0
            taken_out += add_null_lagrangian(integrand, first, second, weight, pairs_corners)
        return taken_out

    @property
    def absorbs_sources(self) -> bool:
        return bool(self.source_weight)

    def absorption(self, pde: PDE) -> Absorption | None:
        if not self.absorbs_sources:
            return None
        products: list[Product] = []
        for square in source_squares(pde, self, self.form(pde).disturbances):
            products += square.products(self.source_weight)
        return Absorption(self.source_weight, tuple(products))


def check_smooth(pde: PDE) -> None:
    """Raise `NotApplicable` unless the plant's solutions have two derivatives in L2, and 𝒦 is symmetric on them."""
    if not all(axis.is_plain for axis in pde.axes):
        raise NotApplicable("the gradient storage takes no radius and no cut")
    if pde.boundary.seams:
        raise NotApplicable("the gradient storage takes no seam across which a slope may jump")
    if not all(is_constant(equation.capacity) for equation in pde.dynamics):
        raise NotApplicable("the gradient storage takes no capacity that varies")
    if pde.boundary.driven:
        raise NotApplicable("the gradient storage takes no edge with a disturbance or a Robin coefficient that varies")


def allows_parts(pde: PDE) -> bool:
    """Whether the plant has a weak form that equals its pointwise form exactly.

    A diffusivity that is a shape rules this out, since the panels of its slope are not the slopes of its panels.
    """
    try:
        weak_form(pde)
    except NotApplicable:
        return False
    return all(is_poly(term.weight) for row in pde.dynamics for term in row.states if sum(term.order) == 2)


def robin_feed(pde: PDE, diffusivities: Sequence[float]) -> float:
    """A number b with `−ω₁∂₁² − ω₂∂₂² ≥ −b` on every state. It is zero unless a Robin edge feeds a state.

    `diffusivities` holds the storage's ω₁ and ω₂, and not the plant's coefficients.
    """
    feeds = []
    for state_ends in ends_of(pde):
        feed = 0.0
        for ends, axis, diffusivity in zip(state_ends, pde.axes, diffusivities, strict=True):
            feed += diffusivity * float(feed_along(ends, axis))
        feeds.append(feed)
    return max(feeds)


def feed_along(ends: Ends, axis: Axis) -> Fraction:
    """A number b with `∫ h′² + Σ_ends βh² ≥ −b ∫ h²`, where `∂h/∂n + βh = 0` at the ends (method.md, Lemma 4)."""
    # With λ linear between these two values, the left side is at least ∫ h′² + (λh²)′ ≥ −∫ (λ² − λ′) h².
    at_low = max(ends.robin[0] or 0, 0)
    at_high = min(ends.robin[1] or 0, 0)
    lo, hi = axis.interval
    return max(at_low**2, at_high**2) + (at_low - at_high) / (hi - lo)


def add_null_lagrangian(
    integrand: Integrand, first: int, second: int, weight: Poly, pairs_corners: bool
) -> list[Product]:
    """Add a multiple of zero, for two states that are alike (method.md, Lemma 8).

    Where `∂u/∂n + βu = 0` on each edge that is not Dirichlet or periodic,

        0 = ∫∫ ((∂₁∂₂u)² − ∂₁²u ∂₂²u) + Σ_edges β ∫ (slope of u along the edge)² + Σ_corners β₁β₂ u².

    `pairs_corners` needs one state and a positive weight. Each stiff edge that meets a feeding one is then taken out
    of the integrand together with that corner. Returns what was taken out.
    """
    domain = integrand.pde.domain
    integrand.add(domain, (first, 1, 1), (second, 1, 1), weight)
    integrand.add(domain, (first, 2, 0), (second, 0, 2), -weight)

    values = (first, 0, 0), (second, 0, 0)
    betas = [_outward_betas(ends) for ends in integrand.ends[first]]
    taken_out: list[Product] = []
    corners = set(product((0, 1), (0, 1)))
    for axis, end in product((0, 1), (0, 1)):
        other, (lo, hi) = 1 - axis, domain[axis]
        edge_weight = weight * constant(betas[axis][end])
        feeding_ends = [other_end for other_end in (0, 1) if betas[other][other_end] < 0]
        if pairs_corners and feeding_ends and betas[axis][end] * (hi - lo) > _STIFF_BIOT_NUMBER:
            taken_out += _take_out_stiff_edge(integrand, first, axis, end, edge_weight, feeding_ends)
            corners -= {(end, other_end) if axis == 0 else (other_end, end) for other_end in feeding_ends}
        else:
            edge = replaced(domain, axis, domain[axis][end])
            integrand.add(edge, differentiated(values[0], other), differentiated(values[1], other), edge_weight)
    for x_end, y_end in sorted(corners):
        corner = domain[0][x_end], domain[1][y_end]
        integrand.add(corner, *values, weight * constant(betas[0][x_end] * betas[1][y_end]))
    return taken_out


def _outward_betas(ends: Ends) -> tuple[Fraction, Fraction]:
    """β in `∂u/∂n + βu = 0` at the low and the high end, or 0 where there is no such condition. β < 0 feeds u."""
    return -(ends.robin[0] or Fraction(0)), ends.robin[1] or Fraction(0)


def _take_out_stiff_edge(
    integrand: Integrand, state: int, axis: int, end: int, weight: Poly, feeding_ends: Sequence[int]
) -> list[Product]:
    """Take a stiff edge and its feeding corners out of the null Lagrangian. Returns the products that go into U.

    They are `weight` times the sum of the edge's term, those corners' terms and `feed ∫ u²`. By `feed_along`, that sum
    is not negative. In exchange the integrand gets `−weight · feed ∫ u²`. That is written in the slope across the edge,
    by `u = −(∂u/∂n)/β`, so its coefficient is small.
    """
    pde, ends, other = integrand.pde, integrand.ends[state], 1 - axis
    value = (state, 0, 0)
    along, across = differentiated(value, other), differentiated(value, axis)
    edge = replaced((None, None), axis, pde.domain[axis][end])
    feed = constant(feed_along(ends[other], pde.axes[other]))

    taken_out = [Product(along, along, weight, edge), Product(value, value, weight * feed, edge)]
    for other_end in feeding_ends:
        corner = replaced(edge, other, pde.domain[other][other_end])
        taken_out.append(Product(value, value, weight * constant(_outward_betas(ends[other])[other_end]), corner))
    beta = _outward_betas(ends[axis])[end]
    integrand.add_over(edge, across, across, -weight * feed * constant(1 / beta**2))
    return taken_out
