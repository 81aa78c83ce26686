"""Energy that is held back to pay for errors: `‖ρ‖²_d = Σ d_k ‖ξ_k(ρ)‖²`, for a stored weight d on each component."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from pie_cli.algebra.axis import Axes
from pie_cli.model.signals import Order, Place, replaced
from pie_cli.proof.coordinates import Component
from pie_cli.proof.leftover import Product
from pie_cli.proof.storage import Storage


@dataclass(frozen=True)
class Reserve:
    axes: Axes
    weights: Mapping[Component, float]

    def shares(self, component: Component, places: Sequence[Place]) -> dict[Component, float]:
        """s with `‖ξ_k there‖² ≤ Σ s_l ‖ξ_l‖²`. There is the domain, a patch, or one line."""
        lines = [(k, at) for k, at in enumerate(places) if isinstance(at, Fraction)]
        if not lines:
            return {component: 1.0}
        # On an interval of length h beside the line, f(x₀)² ≤ (1/h + 1/s) ∫ f² + s ∫ f′² for every s.
        ((k, at),), slope = lines, replaced(component, 1 + lines[0][0], component[1 + lines[0][0]] + 1)
        axis, (lo, hi) = self.axes[k], self.axes[k].interval
        start, end = (at, hi) if at - lo < hi - at else (max(lo, at / 2) if axis.power else lo, at)
        s, least = (self.weights[slope] / self.weights[component]) ** 0.5, float(axis.density(start))
        return {component: (1 / float(end - start) + 1 / s) / least, slope: s / least}

    def covering(self, products: Sequence[Product], bounds: Sequence[float]) -> "Reserve":
        """With enough added to outweigh products whose weights have these bounds: `2|fh| ≤ s f² + h²/s`."""
        weights = dict(self.weights)
        for each, bound in zip(products, bounds, strict=True):
            s = (self.weights[each.first] / self.weights[each.second]) ** 0.5
            for component, amount in ((each.first, s / 2), (each.second, 1 / (2 * s))):
                for k, share in self.shares(component, each.places).items():
                    weights[k] += bound * amount * share
        return Reserve(self.axes, weights)

    def load(self, component: Component, places: Sequence[Place]) -> float:
        """`‖ξ_k(ρ) there‖²` is at most this times `‖ρ‖²_d`."""
        return max(share / self.weights[k] for k, share in self.shares(component, places).items())

    def load_of_test(self, storage: Storage, equation: int, order: Order, places: Sequence[Place]) -> float:
        """The same for a derivative of one component of `𝒦ρ/m`, by Cauchy–Schwarz."""
        return sum(
            (omega * weight) ** 2 * self.load((state, *(i + j for i, j in zip(order, own, strict=True))), places)
            for state, omega in enumerate(storage.omega[equation].tolist())
            for own, weight in storage.terms
            if omega
        )
