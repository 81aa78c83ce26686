"""What sources and outputs that are functions do beyond their coordinates, bounded by the energy beyond ζ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from math import prod

import numpy as np
from scipy import linalg

from pie_cli import limits, rounding
from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import RING
from pie_cli.algebra.series import at_degree, derivative, shape_of
from pie_cli.errors import NotApplicable
from pie_cli.model.signals import Place, Term
from pie_cli.proof.coercivity import CoerciveBound
from pie_cli.proof.coordinates import Component, differentiated
from pie_cli.proof.functionals import traced
from pie_cli.proof.projection import Projection
from pie_cli.proof.signal_norms import Square

#: θ is rounded up to this many bits, so that a search at one α/γ forms the bound only once.
_BITS_OF_THETA = 40
#: A sum of modes comes off ρ only if its squares reach this share of the largest. Any choice is sound.
_LEAST_SINGULAR_VALUE = 1e-4


@dataclass(frozen=True)
class TruncationBound:
    """θ times a sum of squares of ρ, less the energy beyond ζ, is at most `θ Σ (rowsᵢ ζ)² / (1 − θ valuesᵢ)`.

    That holds while `θ · largest < 1`. In the terms of Lemma 20, `values` are the eigenvalues of YYᵀ, and `rows` is X
    in the basis of their eigenvectors. `largest` is the greatest of them and of the tails' ratio b.
    """

    rows: Array
    values: Array
    largest: float
    #: θ must be at least `for_sources · α/(2γ)` and `for_outputs/(2αγ)`. Each is zero if there is no such signal.
    for_sources: float
    for_outputs: float

    def on_variables(self, zeta: Array, share: float) -> "TruncationBound":
        """The same bound on v, where `zeta` gives ζ from v, and only this `share` of the cost `γ‖w⊥‖²` is at hand."""
        return replace(self, rows=self.rows @ zeta, for_sources=self.for_sources / share)

    def form(self, theta: float) -> Array:
        """The bound's matrix for a θ that is at least this one. It is NaN where θ is too large."""
        mantissa, exponent = np.frexp(theta)
        theta = float(np.ldexp(np.ceil(mantissa * 2**_BITS_OF_THETA), exponent - _BITS_OF_THETA))
        if theta not in self._last_form:
            weights = theta / (1 - theta * self.values) if theta * self.largest < 1 else np.nan
            self._last_form.clear()
            self._last_form[theta] = self.rows.T * weights @ self.rows
        return self._last_form[theta]

    @cached_property
    def _last_form(self) -> dict[float, Array]:
        return {}


def truncation_bound(
    sources: Sequence[Square],
    outputs: Sequence[Square],
    bound: CoerciveBound,
    Phi: Array,
    projection: Projection,
    reaches_modes: bool,
) -> TruncationBound | None:
    """Bound the squares `N_w(ρ)` and `N_z(ρ)` by a form in ζ and the energy beyond it (method.md, Lemma 20).

    `sources` and `outputs` are the squares of Lemma 19. `reaches_modes` tells whether `(𝒦Φ)*B w⊥` may differ from
    zero. Returns None if there are no squares.
    """
    least_tails = {component: float(tau.min()) for component, tau in bound.tails.items()}
    source_tail = tail_ratio(sources, bound.y.axes, least_tails)
    output_tail = tail_ratio(outputs, bound.y.axes, least_tails)
    if not (source_tail or output_tail):
        return None
    # One θ serves the sum N_w + balance · N_z. Any balance is sound, and this one gives both the same tail.
    balance = source_tail / output_tail if source_tail and output_tail else 1.0
    tail = source_tail + balance * output_tail

    # For the worst tails, the sum is at most the squared length of these rows times (Rᵀy, e).
    c, basis = projection.rows["c"], projection.basis
    parts = []
    if sources:
        parts.append(_moments_of_rho(sources, bound, Phi, c, may_shift=not reaches_modes))
    if outputs:
        parts.append(np.sqrt(balance) * _moments_of_rho(outputs, bound, Phi, c, may_shift=True))
    e = np.eye(len(basis) - bound.y.size, len(basis), bound.y.size)
    rows = np.vstack([*parts, np.sqrt(tail) * e])

    # Split the rows into their part on ζ and the rest. The worst case of the rest has a closed form.
    on_zeta = rows @ basis
    rows -= on_zeta @ basis.T
    values, vectors = linalg.eigh(rows @ rows.T, driver="evd")
    values = (values + rounding.GRAM_SHARE * len(rows) * values[-1]) / (1 - bound.rounding)
    return TruncationBound(
        rows=vectors.T @ on_zeta,
        values=values,
        largest=max(values[-1], tail / (1 - bound.rounding)),
        for_sources=1.0 if source_tail else 0.0,
        for_outputs=1 / balance if output_tail else 0.0,
    )


def _moments_of_rho(squares: Sequence[Square], bound: CoerciveBound, Phi: Array, c: Array, may_shift: bool) -> Array:
    """The moments up to K of each function of ρ that is squared, as rows on `(Rᵀy, e)`.

    `c` gives the modes' coordinates from that same vector. With `may_shift`, they are the moments of ρ less the sum of
    modes that makes them least.
    """
    y = bound.y
    count = sum(prod(shape_of(y.axes, y.K, tuple(at is None for at in square.places))) for square in squares)
    if count > limits.FUNCTION_MOMENTS:
        raise NotApplicable(
            "its sources and outputs that are functions take more than the limit of "
            f"{limits.FUNCTION_MOMENTS:,} moments"
        )
    of_u, of_modes = [], []
    for square in squares:
        series = sum(factor * derivative(Phi[:, k[0]], y.axes, k[1:]) for k, factor in square.factors.items())
        on_place = traced(at_degree(np.asarray(series), y.axes, y.K), Term(0, RING.one, (), square.places), y.axes)
        of_modes.append(on_place.reshape(len(Phi), -1).T)
        rows = np.zeros((len(of_modes[-1]), y.size))
        for k, factor in square.factors.items():
            rows[:, y.slices[k[0]]] += factor * y.rows(k, y.joints_at(square.places)).toarray()
        of_u.append(rows)
    modes = np.vstack(of_modes)
    of_rho = np.pad(bound.whitened(np.vstack(of_u)), ((0, 0), (0, c.shape[1] - y.size))) - modes @ c
    if may_shift:
        left, sizes, _ = linalg.svd(modes, full_matrices=False)
        left = left[:, sizes > _LEAST_SINGULAR_VALUE * sizes[0]]
        of_rho -= left @ (left.T @ of_rho)
    return of_rho


def tail_ratio(squares: Sequence[Square], axes: Axes, tails: dict[Component, float]) -> float:
    """A number b such that the squares' parts beyond K add up to at most `b Σ tails[k] ‖tail of ξ_k‖²`."""
    form = np.zeros((len(tails), len(tails)))
    for square in squares:
        if all(at is None for at in square.places):
            row = np.array([square.factors.get(k, 0) / np.sqrt(tau) for k, tau in tails.items()])
            form += np.outer(row, row)
        else:  # By Cauchy–Schwarz, a square on an edge draws on all tails of the states that it holds.
            size = sum(factor**2 * _trace_ratio(k, square.places, axes, tails) for k, factor in square.factors.items())
            states = {k[0] for k in square.factors}
            form += np.diag([size if k[0] in states else 0.0 for k in tails])
    return float(linalg.eigvalsh(form)[-1]) * rounding.UP_AFTER_SUM


def _trace_ratio(component: Component, places: Sequence[Place], axes: Axes, tails: dict[Component, float]) -> float:
    """As `tail_ratio`, for one entry of ξ on an edge of the domain."""
    # With a ramp λ on the piece at that edge, h(end)² = ∫ (λh²)′ ≤ (1/length + p/r) ‖h‖² + 2 ‖h‖ ‖h′‖,
    # where the left side carries the measure's density. Young's inequality then weighs ‖h‖ and ‖h′‖ by their τ.
    k, at = next((k, at) for k, at in enumerate(places) if isinstance(at, Fraction))
    axis = axes[k]
    piece = axis.pieces[(0, -1)[axis.interval.index(at)]]
    steepest = 1 / piece.legendre.length + (axis.power / axis.hi if axis.power else 0)
    of_value, of_slope = tails[component], tails[differentiated(component, k)]
    return (steepest / of_value + (of_value * of_slope) ** -0.5) / float(axis.density(at))
