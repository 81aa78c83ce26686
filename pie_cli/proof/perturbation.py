"""A bilinear form that is kept out of J, split into its part on the modes and its part on ρ."""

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
    """The term `∫ weight ξ_first ξ_second` of a bilinear form, over the domain, an edge or a corner."""

    first: Component
    second: Component
    weight: Weight
    places: tuple[Place, ...]


@dataclass(frozen=True)
class ModalPart:
    """What a bilinear form U holds of the modes: `U(u, u) = U(ρ, ρ) + cᵀ cross(u) − cᵀ matrix c`."""

    #: The functionals `U(Φ, u) + U(u, Φ)`, one for each mode.
    cross: Block
    #: `U(Φ, Φ)`
    matrix: Array

    def plus(self, readings: Sequence[Reading], matrix: Array) -> "ModalPart":
        """The parts for the sum of this form and another, whose parts are given."""
        return ModalPart(replace(self.cross, states=[*self.cross.states, *readings]), self.matrix + matrix)


def modal_part(products: Sequence[Product], Phi: Array, axes: Axes) -> ModalPart:
    """Split the sum of the products along `u = Φc + ρ`, whatever c is (method.md, Lemma 16)."""
    readings = []
    for product in products:
        swapped = replace(product, first=product.second, second=product.first)
        readings += [_reading(product, Phi, axes), _reading(swapped, Phi, axes)]
    return ModalPart(Block("the rest of the energy", len(Phi), readings), products_matrix(products, Phi, axes))


def products_matrix(products: Sequence[Product], Phi: Array, axes: Axes) -> Array:
    """The matrix of the products' sum on the functions `Phi[function, state, i, j]`."""
    matrix = np.zeros((len(Phi), len(Phi)))
    for product in products:
        rows = applied(_reading(product, Phi, axes), axes, (True,) * len(axes), degrees_of(Phi, axes))
        matrix += rows @ Phi[:, product.second[0]].reshape(len(Phi), -1).T
    return matrix


def _reading(product: Product, Phi: Array, axes: Axes) -> Reading:
    """The product as functionals of its second factor, with each mode as its first."""
    term = Term(product.second[0], product.weight, product.second[1:], product.places)
    return Reading(term, traced(derivative(Phi[:, product.first[0]], axes, product.first[1:]), term, axes))
