"""The part of the energy that J leaves out: what the fits miss of the coefficients, and the reserve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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
    sides = [side for each in products for side in (each, replace(each, first=each.second, second=each.first))]
    readings = [_reading(side, Phi, axes) for side in sides]
    return Block("the rest of the energy", len(Phi), readings), products_matrix(products, Phi, axes)


def products_matrix(products: Sequence[Product], Phi: Array, axes: Axes) -> Array:
    """Their sum, on each pair of the functions."""
    G = np.zeros((len(Phi), len(Phi)))
    for each in products:
        rows = applied(_reading(each, Phi, axes), axes, (True,) * len(axes), degrees_of(Phi, axes))
        G += rows @ Phi[:, each.second[0]].reshape(len(Phi), -1).T
    return G


def _reading(product: Product, Phi: Array, axes: Axes) -> Reading:
    term = Term(product.second[0], product.weight, product.second[1:], product.places)
    return Reading(term, traced(derivative(Phi[:, product.first[0]], axes, product.first[1:]), term, axes))
