"""The inner product `⟨u, 𝒦u⟩` in which the error's tail is measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np

from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import degrees_of, derivative
from pie_cli.errors import NotApplicable, VerificationError
from pie_cli.model.conditions import Ends, ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Order
from pie_cli.model.weak_form import Form, Pairing, pointwise_form, weak_form
from pie_cli.model.weights import is_constant, is_poly
from pie_cli.proof.readings import times_capacity
from pie_cli.proof.rounding import DEFINITE


@dataclass(frozen=True)
class Storage:
    """`𝒦 = m Ω (k − dx ∂x² − dy ∂y²)`, with the capacity m. Without the derivatives, this is the paper's storage."""

    omega: Array
    #: k, and then the weight of each axis.
    stencil: Array
    #: For each pair of states, the multiple of `u_xy² − u_xx u_yy` that joins the gradient storage's energy.
    twist: Array
    #: Whether that energy takes its part `−k⟨Ωu, 𝒜u⟩` from the weak form, in which a strong drift does no harm.
    by_parts: bool = False
    #: The multiple of `‖B*𝒦u‖²` that it holds back for the sources that are functions.
    fold: float = 0.0
    #: Whether a stiff Robin edge outweighs a feeding one at their corner by itself, and not through the inside.
    spares_corners: bool = False

    @property
    def order(self) -> int:
        """The derivatives of u that `−⟨𝒦u, 𝒜u⟩` bounds."""
        return 2 if self.stencil[1:].any() else 1

    @property
    def terms(self) -> list[tuple[Order, float]]:
        """The stencil, as orders of derivative with their weights."""
        k, *diffusivities = map(float, self.stencil)
        orders = [tuple(row) for row in np.eye(len(diffusivities) + 1, len(diffusivities), -1, int).tolist()]
        weights = zip(orders, (k, *(-d for d in diffusivities)), strict=True)
        return [(tuple(2 * i for i in order), weight) for order, weight in weights if weight]

    def tests(self, functions: Array, axes: Axes) -> Array:
        """`𝒦f/m` for each of `functions[f, state, i, j]`. It tests the equations, which hold m themselves."""
        scalar = sum(weight * derivative(functions, axes, order) for order, weight in self.terms)
        return np.moveaxis(np.tensordot(self.omega, scalar, (1, 1)), 0, 1)

    def inner(self, first: Array, second: Array, pde: PDE) -> Array:
        """`[f, g]`: `⟨𝒦f, g⟩`, for two batches of one degree."""
        weighted = times_capacity(pde, degrees_of(first, pde.axes), second.reshape(len(second), first[0].size).T)
        return self.tests(first, pde.axes).reshape(len(first), -1) @ weighted

    def form(self, pde: PDE) -> Form:
        """The plant, in the form that this storage's tests can meet."""
        if self.order == 1:
            return weak_form(pde)
        check_smooth(pde)
        return pointwise_form(pde)

    def pairings(self, pde: PDE) -> Iterator[tuple[Pairing, Order, float]]:
        """The terms of `⟨𝒦u, 𝒜u⟩`: each with a derivative of the stencil, and its weight."""
        for order, weight in self.terms:
            form = self.form(pde)
            if self.by_parts and not any(order):
                if not allows_parts(pde):
                    raise NotApplicable("the gradient storage goes by parts only where the diffusion is polynomial")
                form = weak_form(pde)
            yield from ((pairing, order, weight) for pairing in form.states)

    def check(self, pde: PDE) -> None:
        """𝒦 must be symmetric and positive on the functions that meet the conditions."""
        k, *diffusivities = self.stencil
        if ((self.omega != 0) | (self.twist != 0))[~alike(pde)].any():
            raise VerificationError("the storage mixes states whose boundary conditions or capacities differ")
        scale = np.sqrt(np.abs(np.diag(self.omega)))
        is_positive = (self.omega == self.omega.T).all() and scale.all()
        if not is_positive or np.linalg.eigvalsh(self.omega / np.outer(scale, scale))[0] < DEFINITE:
            raise VerificationError("the storage's weights are not positive definite")
        if not self.fold >= 0 or (self.order == 1 and (self.fold or self.by_parts)):
            raise VerificationError("the storage's settings do not fit its order")
        if min(diffusivities) < 0 or not k > robin_feed(pde, diffusivities) * (1 + 1e-9):
            raise VerificationError("the storage's operator is not positive")


def alike(pde: PDE) -> Array:
    """`[r, s]`: whether a storage may mix two states."""
    kinds = [(ends, equation.capacity) for ends, equation in zip(ends_of(pde), pde.dynamics, strict=True)]
    return np.array([first == second for first, second in product(kinds, kinds)]).reshape(len(kinds), -1)


def allows_parts(pde: PDE) -> bool:
    """The pieces of a shape's slope are not the slopes of its pieces, so its two forms would differ."""
    try:
        weak_form(pde)
    except NotApplicable:
        return False
    return all(is_poly(term.weight) for row in pde.dynamics for term in row.states if sum(term.order) == 2)


def check_smooth(pde: PDE) -> None:
    """The gradient storage needs two derivatives in L2, and a `𝒦u · 𝒜u` with polynomial weights."""
    if not all(axis.is_plain for axis in pde.axes):
        raise NotApplicable("the gradient storage takes no radius and no cut")
    if not all(is_constant(equation.capacity) for equation in pde.dynamics):
        raise NotApplicable("the gradient storage takes no capacity that varies")
    if pde.boundary.driven:
        raise NotApplicable("the gradient storage takes no edge with a disturbance or a Robin coefficient that varies")


def robin_feed(pde: PDE, diffusivities: Sequence[float]) -> float:
    """A bound on how negative `−dx ∂x² − dy ∂y²` is, through Robin edges that feed the state."""
    feeds = []
    for own in ends_of(pde):
        feeds.append(0.0)
        for ends, axis, diffusivity in zip(own, pde.axes, diffusivities, strict=True):
            feeds[-1] += diffusivity * float(feed_along(ends, axis))
    return max(feeds)


def feed_along(ends: Ends, axis: Axis) -> Fraction:
    """With p linear and equal to the feeding β at each end, `∫ u′² + [β u²] ≥ ∫ u′² + (p u²)′ ≥ −∫ (p² − p′) u²`."""
    low, high, (lo, hi) = max(ends.robin[0] or 0, 0), min(ends.robin[1] or 0, 0), axis.interval
    return max(low**2, high**2) + (low - high) / (hi - lo)
