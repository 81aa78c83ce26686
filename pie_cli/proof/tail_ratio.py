"""How much of the energy's tails it takes to bound the tails of some squares. This is the number b₁ of Lemma 20."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy import linalg

from pie_cli import rounding
from pie_cli.algebra.axis import Axes
from pie_cli.model.signals import Place
from pie_cli.proof.coordinates import Component, differentiated
from pie_cli.proof.signal_norms import Square
from pie_cli.proof.tails import TailWeights


def tail_ratio(squares: Sequence[Square], axes: Axes, tails: TailWeights, uses_tiles: bool = True) -> float:
    """A number b₁ such that the squares' parts beyond K add up to at most `b₁ Σ ‖tail of ξ_k‖²_τ`.

    Without `uses_tiles`, a square on an edge is bounded through the one piece beside it, with the least τ of all tiles.
    """
    if not uses_tiles:
        tails = {component: np.full_like(tau, tau.min()) for component, tau in tails.items()}
    # The squares' tails are at most this quadratic form in the weighted tails √τ_k · (tail of ξ_k).
    form = np.zeros((len(tails), len(tails)))
    for square in squares:
        if all(at is None for at in square.places):
            row = np.array([square.factors.get(k, 0) / np.sqrt(tau.min()) for k, tau in tails.items()])
            form += np.outer(row, row)
        else:  # By Cauchy–Schwarz, a square on a joint draws on all tails of the states that it holds.
            size = sum(
                factor**2 * _trace_ratio(k, square.places, axes, tails, uses_tiles)
                for k, factor in square.factors.items()
            )
            states = {k[0] for k in square.factors}
            form += np.diag([size if k[0] in states else 0.0 for k in tails])
    return float(linalg.eigvalsh(form)[-1]) * rounding.UP_AFTER_SUM


def _trace_ratio(
    component: Component, places: Sequence[Place], axes: Axes, tails: TailWeights, uses_tiles: bool
) -> float:
    """As `tail_ratio`, for one entry of ξ along a joint. Each piece of that line takes the best strip beside it.

    A strip is the row of tiles from this joint to another. They share their K along the line, so what the entry holds
    beyond that K is a part of the tail on each of them.
    """
    # Let λ be a ramp on a strip that ends at the joint. Then h(joint)² = ∫ (λh²)′ ≤ (1/width + p/r) ‖h‖² + 2 ‖h‖ ‖h′‖,
    # where the left side carries the measure's density. Young's inequality weighs ‖h‖ and ‖h′‖ by their least τ there.
    k, at = next((k, at) for k, at in enumerate(places) if isinstance(at, Fraction))
    axis, here, by_strip = axes[k], axes[k].joints.index(at), []
    for there, far_side in enumerate(axis.joints):
        if abs(there - here) == 1 or (uses_tiles and there != here):
            # The term p/r is needed only if the joint is the strip's outer side. Otherwise any r is sound.
            radius = float(at) if at > far_side else axis.hi
            steepest = 1 / float(abs(at - far_side)) + (axis.power / radius if axis.power else 0)
            pieces = range(min(here, there), max(here, there))
            of_value, of_slope = (
                tails[each].take(pieces, k).min(k) for each in (component, differentiated(component, k))
            )
            by_strip.append(steepest / of_value + (of_value * of_slope) ** -0.5)
    return float(np.min(by_strip, axis=0).max()) / float(axis.density(at))
