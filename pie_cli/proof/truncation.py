"""What sources and outputs that are functions do beyond their coordinates, bounded by the energy beyond ζ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from pie_cli import limits, rounding
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import RING
from pie_cli.algebra.series import at_degree, derivative, is_held, within
from pie_cli.errors import NotApplicable
from pie_cli.model.signals import Term
from pie_cli.proof.coercivity import CoerciveBound
from pie_cli.proof.cutoff import Cutoff
from pie_cli.proof.functionals import traced
from pie_cli.proof.projection import Projection
from pie_cli.proof.signal_norms import Square
from pie_cli.proof.tail_ratio import tail_ratio

#: θ is rounded up to this many bits, so that a search at one α/γ forms the bound only once.
_BITS_OF_THETA = 40
#: A sum of modes comes off ρ only if its squares reach this share of the largest. Any choice is sound.
_LEAST_SINGULAR_VALUE = 1e-4


@dataclass(frozen=True)
class TruncationChoices:
    """The stored choices in Lemma 20. Any are sound."""

    #: With None, every moment up to K is kept.
    cutoff: Cutoff | None = None
    #: Whether an output along a cut is a square on that cut, and a square on a joint is bounded by each tile's own τ.
    #: If not, Lemma 6 bounds that output, and the least τ of all tiles is used. Formats 1 and 2 do the latter.
    uses_tiles: bool = False


@dataclass(frozen=True)
class TruncationBound:
    """θ times a sum of squares of ρ, less the energy beyond ζ, is at most `θ Σ (rowsᵢ ζ)² / (1 − θ valuesᵢ)`.

    That holds while `θ · largest < 1`. In the terms of Lemma 20, `values` are the eigenvalues of YYᵀ, and `rows` is X
    in the basis of their eigenvectors. `largest` is the greatest of those eigenvalues, b₁ and b₂.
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
    choices: TruncationChoices,
    reaches_modes: bool,
) -> TruncationBound | None:
    """Bound the squares `N_w(ρ)` and `N_z(ρ)` by a form in ζ and the energy beyond it (method.md, Lemma 20).

    `sources` and `outputs` are the squares of Lemma 19. `reaches_modes` tells whether `(𝒦Φ)*B w⊥` may differ from
    zero. Returns None if there are no squares.
    """
    y, cutoff = bound.y, choices.cutoff

    def left_out(squares: Sequence[Square]) -> tuple[float, float]:
        """b₁ and b₂, which bound what the kept moments leave of these squares by the tails and by N_c."""
        with_tails = [square for square in squares if not (cutoff and cutoff.applies_to(square))]
        to_cutoff = cutoff.ratio([*filter(cutoff.applies_to, squares)]) if cutoff else 0.0
        return tail_ratio(with_tails, y.axes, bound.tails, choices.uses_tiles), to_cutoff

    (source_tail, source_beyond), (output_tail, output_beyond) = left_out(sources), left_out(outputs)
    of_sources, of_outputs = source_tail + source_beyond, output_tail + output_beyond
    if not (of_sources or of_outputs):
        return None
    # One θ serves the sum N_w + balance · N_z. Any balance is sound, and with this one both leave out as much.
    balance = of_sources / of_outputs if of_sources and of_outputs else 1.0
    tail = source_tail + balance * output_tail

    # For the worst tails, all that N_c does not pay for is at most the squared length of these rows times (Rᵀy, e).
    c, basis = projection.rows["c"], projection.basis
    parts = []
    if sources:
        parts.append(_moments_of_rho(sources, bound, Phi, c, cutoff, may_shift=not reaches_modes))
    if outputs:
        parts.append(np.sqrt(balance) * _moments_of_rho(outputs, bound, Phi, c, cutoff, may_shift=True))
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
        largest=max(values[-1], tail / (1 - bound.rounding), source_beyond + balance * output_beyond),
        for_sources=1.0 if of_sources else 0.0,
        for_outputs=1 / balance if of_outputs else 0.0,
    )


def _moments_of_rho(
    squares: Sequence[Square], bound: CoerciveBound, Phi: Array, c: Array, cutoff: Cutoff | None, may_shift: bool
) -> Array:
    """The kept moments of each function of ρ that is squared, as rows on `(Rᵀy, e)`.

    `c` gives the modes' coordinates from that same vector. With `may_shift`, they are the moments of ρ less the sum of
    modes that makes them least. A square under the cutoff rules that out, since N_c is set aside for ρ itself.
    """
    y, kept = bound.y, []
    for square in squares:
        if cutoff and cutoff.applies_to(square):
            kept.append(cutoff.is_kept(y, y.K).ravel())
            may_shift = False
        else:
            along_square = tuple(at is None for at in square.places)
            kept.append(is_held(within(y.axes, along_square), within(y.K, along_square)).ravel())
    if sum(each.sum() for each in kept) > limits.FUNCTION_MOMENTS:
        raise NotApplicable(
            "its sources and outputs that are functions take more than the limit of "
            f"{limits.FUNCTION_MOMENTS:,} moments"
        )
    of_u, of_modes = [], []
    for square, is_kept in zip(squares, kept, strict=True):
        series = sum(factor * derivative(Phi[:, k[0]], y.axes, k[1:]) for k, factor in square.factors.items())
        on_place = traced(at_degree(np.asarray(series), y.axes, y.K), Term(0, RING.one, (), square.places), y.axes)
        of_modes.append(on_place.reshape(len(Phi), -1).T[is_kept])
        rows = np.zeros((len(of_modes[-1]), y.size))
        for k, factor in square.factors.items():
            rows[:, y.slices[k[0]]] += factor * y.rows(k, y.joints_at(square.places))[is_kept].toarray()
        of_u.append(rows)
    modes = np.vstack(of_modes)
    of_rho = np.pad(bound.whitened(np.vstack(of_u)), ((0, 0), (0, c.shape[1] - y.size))) - modes @ c
    if may_shift:
        left, sizes, _ = linalg.svd(modes, full_matrices=False)
        left = left[:, sizes > _LEAST_SINGULAR_VALUE * sizes[0]]
        of_rho -= left @ (left.T @ of_rho)
    return of_rho
