"""The polynomials among which the modes are sought, orthonormal in the storage's operator 𝒦."""

from functools import reduce

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees, along, is_held, shape_of
from pie_cli.model.pde import PDE
from pie_cli.numerics.bases import axis_bases
from pie_cli.numerics.subspace import beyond, by_state, is_whole
from pie_cli.proof.storage import Storage


def orthonormal_basis(pde: PDE, storage: Storage, degrees: Degrees) -> Array:
    """Columns of coefficients that span the fields of the Galerkin model at these degrees."""
    spectra = [_spectrum(pde, storage, degrees, bases) for bases in axis_bases(pde, degrees)]
    if is_whole(pde, degrees):
        blocks = [reduce(np.kron, vectors) / np.sqrt(values.ravel()) for vectors, values in spectra]
        mixing = linalg.inv(linalg.cholesky(storage.omega))  # Ω mixes only states whose blocks are the same.
        basis = np.block([[weight * block for weight, block in zip(row, blocks, strict=True)] for row in mixing])
        if all(equation.capacity == 1 for equation in pde.dynamics):
            return basis
    else:
        blocks = []
        for (low, responses), (vectors, values) in zip(by_state(pde, degrees), spectra, strict=True):
            block = np.hstack([low, responses])
            if storage.order == 2 and has_field_source(pde):
                # Under the gradient storage, the adjoint's responses are those of the model with 𝒦⁻¹ applied.
                smoothed = _smoothed(block, vectors, values)
                block = np.hstack([block, beyond(block, smoothed, responses.shape[1], vectors)])
            blocks.append(block)
        basis = linalg.block_diag(*blocks)
    functions = basis.T.reshape(-1, len(pde.states), *shape_of(pde.axes, degrees))
    return orthonormalised(functions, pde, storage).reshape(len(functions), -1).T


def orthonormalised(functions: Array, pde: PDE, storage: Storage) -> Array:
    """The `functions[f, state, i, j]` made orthonormal in 𝒦, each within the span of those up to it."""
    gram = storage.inner(functions, functions, pde)
    factor = linalg.cholesky((gram + gram.T) / 2, lower=True)
    return linalg.solve_triangular(factor, functions.reshape(len(gram), -1), lower=True).reshape(functions.shape)


def within_pieces(functions: Array, pde: PDE, degrees: Degrees) -> Array:
    """The functions without the rounding errors that lie beyond each tile's own degrees."""
    return functions * is_held(pde.axes, degrees)


def has_field_source(pde: PDE) -> bool:
    """Whether a source inside the domain is a function. The proof lets it have any shape, along every axis."""
    return any(any(pde.disturbances[term.operand].space) for row in pde.dynamics for term in row.disturbances)


def _spectrum(pde: PDE, storage: Storage, degrees: Degrees, bases: list[Array]) -> tuple[list[Array], Array]:
    """The eigenfunctions of `ω₀ − ω₁∂₁² − ω₂∂₂²` along each axis, within one state's bases, and their eigenvalues."""
    of_value, *of_slopes = storage.stencil
    vectors, values = [], []
    for basis, axis, degree, weight in zip(bases, pde.axes, degrees, of_slopes, strict=True):
        own_values, own_vectors = linalg.eigh(-weight * basis.T @ axis.derivative(degree, 2) @ basis)
        vectors.append(basis @ own_vectors)
        values.append(own_values)
    return vectors, of_value + reduce(np.add.outer, values)


def _smoothed(columns: Array, vectors: list[Array], values: Array) -> Array:
    """The columns under the inverse of the operator with this `_spectrum`, each scaled to the length 1."""
    spectral = along(columns.T.reshape(-1, *map(len, vectors)), [each.T for each in vectors]) / values
    smoothed = along(spectral, vectors).reshape(len(spectral), -1).T
    return smoothed / linalg.norm(smoothed, axis=0)
