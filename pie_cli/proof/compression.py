"""The dissipation inequality for the PDE, bounded by a quadratic form in finitely many variables v."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.blocks import Blocks
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import degrees_of
from pie_cli.model.pde import PDE
from pie_cli.proof.charges import Charge, charges_of
from pie_cli.proof.coercivity import CoerciveBound
from pie_cli.proof.derivative import DerivativeTerms, derivative_terms
from pie_cli.proof.disturbances import FiniteDisturbances, finite_disturbances
from pie_cli.proof.inequality import Inequality
from pie_cli.proof.perturbation import Product, modal_part
from pie_cli.proof.projection import Projection, project
from pie_cli.proof.readings import lifting_series
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.signal_norms import output_squares, source_squares
from pie_cli.proof.truncation import TruncationChoices, truncation_bound


@dataclass(frozen=True)
class Compressed:
    """The finite inequality, with what the checks of a gain need to know of how it was made."""

    #: It holds for the plant that has the panels of each shape in place of the shape.
    inequality: Inequality
    #: What the distance from each shape to its panels adds to it.
    charges: tuple[Charge, ...]
    #: For each sensor, `[row, i, j]` holds the moments that the inequality's sensor rows stand for.
    Psi: tuple[Array, ...]
    Phi: Array
    reserve: Reserve
    #: The liftings ψ, as `[lumped state, state, i, j]`.
    liftings: Array
    units: Array


def compress(
    pde: PDE,
    bound: CoerciveBound,
    perturbation: Sequence[Product],
    reserve: Reserve,
    Phi: Array,
    units: Array,
    sensor_degrees: Sequence[int | None],
    choices: TruncationChoices,
) -> Compressed:
    """Bound `V̇ + |z̃|²/γ − γ‖w‖²` by a quadratic form in v, for all P, W, α and γ (method.md, Lemma 22).

    `bound` and `perturbation` come from the two parts of one `Energy`, which was made with this `reserve`. The
    `choices` are those of Lemma 20, whose cutoff must have been taken from that bound.
    The other arguments are those of `derivative_terms`.
    """
    storage, axes = bound.storage, bound.y.axes
    terms = derivative_terms(pde, storage, bound.y, Phi, units, sensor_degrees)  # Lemma 5
    fields = terms.plant.pde
    w = finite_disturbances(terms, storage)  # Lemma 18
    perturbed = modal_part(perturbation, Phi, axes)  # Lemma 16
    if choices.cutoff:
        perturbed = perturbed.plus(*choices.cutoff.on_modes(Phi, bound.y))
    groups = {"c": [terms.c], "signals": terms.signals, "forcing": [w.forcing], "perturbation": [perturbed.cross]}

    # What w does beyond its coordinates is paid for either by Lemma 21 or by Lemma 20.
    absorption = storage.absorption(fields)
    if absorption:
        absorbed = modal_part(absorption.products, Phi, axes)
        groups["absorption"] = [absorbed.cross]
    of_sources = [] if absorption else list(source_squares(fields, storage, terms.form.disturbances))
    projection = project(groups, bound)  # Lemma 17
    reaches_modes = bool(w.remainders[: len(Phi)].any())
    of_outputs = list(output_squares(fields, reserve, choices.uses_tiles))
    truncation = truncation_bound(of_sources, of_outputs, bound, Phi, projection, choices, reaches_modes)
    # If that payment and the remainders both draw on the cost γ‖w⊥‖², each gets half of it.
    pays_for_sources = absorption or (truncation and truncation.for_sources)
    share = 0.5 if pays_for_sources and w.remainders.shape[1] else 1.0

    # From here on, each quantity is the matrix that gives it from v.
    v = _Variables(projection, w, units)
    sources, signals = _sources_and_signals(v, terms, w, units)
    remainders = w.remainders @ v.pick("remainders") / np.sqrt(share)
    f, rates, sensors, outputs = terms.layout.split(signals - remainders).values()

    # Q/2 bounds −a(u) − ⟨𝒦u, Bw⟩ − cᵀf + ‖ρ‖²_d, except for the terms of w⊥, which are paid for as above.
    c, anchors, energy = v.pick("c"), v.rows("anchors"), v.zeta.T @ v.zeta
    half_Q = -(1 - bound.rounding) * energy + anchors.T @ anchors  # −a₀(u), by Lemma 17
    half_Q -= c.T @ (v.rows("perturbation") - perturbed.matrix @ c)  # −U(u, u) + U(ρ, ρ), by Lemma 16
    half_Q -= sources.T @ v.rows("forcing")  # −⟨𝒦u, Bw⟩
    half_Q -= c.T @ terms.layout.split(signals)["f"]  # −cᵀf
    if absorption:  # What Lemma 21 leaves of −θ₀ N_w(u)
        half_Q -= absorption.credit(absorbed.matrix, v.rows("absorption"), c, remainders[: len(Phi)])

    inequality = Inequality(
        dynamics=np.vstack([f, rates]),
        sensors=sensors,
        outputs=outputs,
        Q=half_Q + half_Q.T,
        cost=v.pick("sources", "noises", "remainders").sum(0),
        state_cost=np.zeros_like(energy),
        energy=energy,
        rounding=bound.rounding,
        truncation=truncation.on_variables(v.zeta, share) if truncation else None,
        largest_ratio=absorption.largest_ratio(share) if absorption else np.inf,
    )
    charges = tuple(charges_of(terms, storage, reserve, Phi, units))  # Lemma 25
    liftings = lifting_series(terms.plant, degrees_of(Phi, axes))
    return Compressed(inequality, charges, terms.Psi, Phi, reserve, liftings, units)


class _Variables(Blocks):
    """The parts of v: c, the lumped states, the rest of ζ, and the coordinates of w.

    Those are the sources, the noises, and the `remainders`, which are the vector η of Lemma 18.
    """

    def __init__(self, projection: Projection, w: FiniteDisturbances, units: Array) -> None:
        modes = len(projection.rows["c"])
        super().__init__(
            c=modes,
            lumped=len(units),
            rest=projection.basis.shape[1] - modes,
            sources=w.forcing.count - 2 * len(units),  # The lumped states and their rates are no free sources.
            noises=w.noises.shape[1],
            remainders=w.remainders.shape[1],
        )
        self._projection = projection
        # c depends on the first entries of ζ alone, so it takes their place among the variables.
        c_to_zeta = linalg.inv(projection.rows["c"] @ projection.basis[:, :modes])
        #: ζ, as rows on v.
        self.zeta = np.vstack([c_to_zeta @ self.pick("c"), self.pick("rest")])

    def rows(self, name: str) -> Array:
        """One of the projection's groups of functionals, as rows on v."""
        return self._projection.on_zeta(name) @ self.zeta


def _sources_and_signals(
    v: _Variables, terms: DerivativeTerms, w: FiniteDisturbances, units: Array
) -> tuple[Array, Array]:
    """As rows on v: all sources of the fields, and the signals without what w⊥ adds to them.

    The sources include the lumped states and their rates (Lemma 3). In the error, w enters with a minus sign and these
    do not, so they are negated here.
    """
    lumped, of_state = v.pick("lumped"), v.rows("signals")
    scalars, functions = np.split(v.pick("sources"), [w.scalar_count - 2 * len(units)])

    def for_rates(rates: Array) -> tuple[Array, Array]:
        sources = np.vstack([scalars, -units[:, None] * lumped, -units[:, None] * rates, functions])
        return sources, of_state - w.sources @ sources - w.noises @ v.pick("noises")

    # No rate depends on a rate, so a first pass with zero rates gives the true ones.
    _, signals = for_rates(np.zeros_like(lumped))
    return for_rates(terms.layout.split(signals)["rates"])
