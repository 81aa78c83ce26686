"""The part of the energy that J leaves out: what the fits miss of the coefficients, and the reserve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import degrees_of, derivative
from pie_cli.model.signals import Place, Term
from pie_cli.model.weights import Weight
from pie_cli.proof.coordinates import Component
from pie_cli.proof.functionals import Block, Reading, applied, traced


@dataclass(frozen=True)
class Product:
    """`∫ weight ξ_first ξ_second`, over the domain or an edge."""

    first: Component
    second: Component
    weight: Weight
    places: tuple[Place, ...]


def on_modes(products: Sequence[Product], Phi: Array, axes: Axes) -> tuple[Block, Array]:
    """n and G such that their sum is `U(u, u) = U(ρ, ρ) + cᵀn(u) − cᵀGc`, whatever c is in `ρ = u − Φc`."""
    readings, G, degree = [], np.zeros((len(Phi), len(Phi))), degrees_of(Phi, axes)[0]
    for each in products:
        for (state, *order), (other, *other_order) in ((each.first, each.second), (each.second, each.first)):
            term = Term(other, each.weight, tuple(other_order), each.places)
            readings.append(Reading(term, traced(derivative(Phi[:, state], axes, order), term, axes)))
        last = readings[-1]
        G += applied(last, axes, (True,) * len(axes), degree) @ Phi[:, last.term.operand].reshape(len(Phi), -1).T
    return Block("the rest of the energy", len(Phi), readings), G
