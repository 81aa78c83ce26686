"""The inner product `⟨u, 𝒦u⟩` in which the error's tail is measured."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from pie_cli.algebra.legendre import Array, axes_of
from pie_cli.algebra.spaces import Rectangle
from pie_cli.errors import VerificationError
from pie_cli.model.pde import PDE
from pie_cli.proof.edges import ends_of


@dataclass(frozen=True)
class Storage:
    """`𝒦 = Ω (k − dx ∂x² − dy ∂y²)`. Without the derivatives, this is the paper's storage."""

    omega: Array
    #: (k, dx, dy)
    stencil: Array
    #: For each pair of states, the multiple m of `u_xy² − u_xx u_yy` that joins the gradient storage's energy.
    twist: Array

    @property
    def order(self) -> int:
        """The derivatives of u that `−⟨𝒦u, 𝒜u⟩` bounds."""
        return 2 if self.stencil[1:].any() else 1

    @property
    def terms(self) -> list[tuple[tuple[int, int], float]]:
        """The scalar factor of 𝒦, as orders of derivative with their weights."""
        k, dx, dy = map(float, self.stencil)
        return [(order, weight) for order, weight in (((0, 0), k), ((2, 0), -dx), ((0, 2), -dy)) if weight]

    def apply(self, functions: Array, domain: Rectangle) -> Array:
        """𝒦 of each of `functions[f, state, i, j]`."""
        (x, y), degree = axes_of(domain), functions.shape[-1] - 1
        scalar = sum(w * x.derivative(degree, i) @ functions @ y.derivative(degree, j).T for (i, j), w in self.terms)
        return np.moveaxis(np.tensordot(self.omega, scalar, (1, 1)), 0, 1)

    def check(self, pde: PDE) -> None:
        """𝒦 must be symmetric and positive on the functions that meet the conditions."""
        ends, (k, dx, dy) = ends_of(pde), self.stencil
        mixes = (self.omega != 0) | (self.twist != 0)
        if any(mixes[r, s] and ends[r] != ends[s] for r, s in product(range(len(ends)), repeat=2)):
            raise VerificationError("the storage mixes states whose boundary conditions differ")
        scale = np.sqrt(np.abs(np.diag(self.omega)))
        is_positive = (self.omega == self.omega.T).all() and scale.all()
        if not is_positive or np.linalg.eigvalsh(self.omega / np.outer(scale, scale))[0] < 1e-10:
            raise VerificationError("the storage's weights are not positive definite")
        if min(dx, dy) < 0 or not k > robin_feed(pde, dx, dy) * (1 + 1e-9):
            raise VerificationError("the storage's operator is not positive")


def robin_feed(pde: PDE, dx: float, dy: float) -> float:
    """A bound on how negative `−dx ∂x² − dy ∂y²` is, through Robin edges that feed the state.

    With p linear and equal to the feeding β at each end, `∫ u′² + [β u²] ≥ ∫ u′² + (p u²)′ ≥ −∫ (p² − p′) u²`.
    """
    feeds = []
    for pair in ends_of(pde):
        feeds.append(0.0)
        for ends, axis, diffusivity in zip(pair, axes_of(pde.domain), (dx, dy), strict=True):
            low, high = max(float(ends.robin[0] or 0), 0), min(float(ends.robin[1] or 0), 0)
            feeds[-1] += diffusivity * (max(low**2, high**2) + (low - high) / axis.length)
    return max(feeds)
