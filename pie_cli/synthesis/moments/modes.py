"""The modes Φ and the sensors' tests Ψ, in the order of their use."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Extent, shape_of, slices_of
from pie_cli.model.lumped import opened
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal
from pie_cli.model.weights import shapes_in
from pie_cli.numerics.galerkin import on_basis
from pie_cli.numerics.operators import axis_bases, with_lumped
from pie_cli.numerics.reduction import compressed
from pie_cli.numerics.units import lumped_units
from pie_cli.proof.leftover import Product, products_matrix
from pie_cli.proof.readings import lifting_series
from pie_cli.proof.storage import Storage

#: The resolvents' shifts above the plant's growth, in units of its rate.
_SHIFTS = (1, 5, 25, 125, 625)
#: Weights beside that of the responses to the sources: the slowest modes, the responses to the lowest eigenfunctions,
#: and the adjoint's responses to the outputs and to the sensors. The error lives mostly where the sources reach.
_SLOW, _LOW, _OUTPUTS, _SENSORS = 10, 0.03, 0.01, 3e-4
#: The first modes to try are those with at least this weight.
_NOTABLE = 1e-3
#: The gain reads about this many moments of a whole field.
_OF_CAMERA = 130


@dataclass(frozen=True)
class Modes:
    #: `[mode, state, i, j]`, orthonormal in 𝒦. First come the lowest eigenfunctions of the energy.
    Phi: Array
    #: For those, what lifts the energy to about `rate`.
    lifts: Array
    #: How many of the modes carry a notable share of the responses.
    notable: int
    #: A typical gap between the lowest eigenvalues.
    rate: float
    #: Of the lumped states.
    units: Array


def sensor_degree(pde: PDE, sensor: Signal, degree: int) -> int:
    """Of the moments that the gain reads, for modes of this degree."""
    if sum(sensor.space) < 2:
        return degree * any(sensor.space)
    return next((d for d in range(degree, 0, -1) if prod(shape_of(pde.axes, d)) <= _OF_CAMERA), 0)


def ranked_modes(pde: PDE, storage: Storage, degree: int, most: int, leftover: Sequence[Product]) -> Modes:
    """The lowest eigenfunctions of the energy that J keeps, then the principal components of the responses."""
    n, shape = len(pde.states), (-1, len(pde.states), *shape_of(pde.axes, degree))
    basis = _orthonormal_basis(pde, storage, degree)
    tests = storage.tests(basis.T.reshape(shape), pde.axes).reshape(basis.shape[1], -1)
    size, psi = len(tests), lifting_series(opened(pde), degree)
    plant = on_basis(pde, with_lumped(basis, psi.reshape(len(psi), len(basis)).T), degree)
    whole_A, whole_B = (np.vstack([tests @ each[: len(basis)], each[len(basis) :]]) for each in (plant.A, plant.B))
    A, B, C, Cq = whole_A[:size, :size], whole_B[:size], plant.C[:, :size], plant.Cq[:, :size]

    kept = -A
    if any(shapes_in(each.weight) for each in leftover):  # Else it is next to nothing.
        kept = kept - products_matrix(leftover, basis.T.reshape(shape), pde.axes)
    energies, vectors = linalg.eigh((kept + kept.T) / 2, driver="evd")
    rate = float(max(energies[min(3 * n, size - 1)] - energies[0], 1e-6 * abs(energies[0])) / 4)
    low = max(1, int((energies < rate / 2).sum()))
    stiffness = np.sqrt(1 + (energies[low:] - energies[0]) / rate)[:, None]
    factors = [linalg.lu_factor((max(0, -energies[0]) + shift * rate) * np.eye(len(A)) - A) for shift in _SHIFTS]

    # Each lumped state is a source, and so is its rate if it is a Dirichlet value.
    of_rates = storage.inner(basis.T.reshape(shape), psi, pde) if psi.any() else np.zeros((size, len(psi)))
    whole_A[:size, size:] -= rate * of_rates

    def response(columns: Array, weight: float, adjoint: bool = False) -> Array:
        parts = [
            np.sqrt(shift) * linalg.lu_solve(lu, columns, int(adjoint))
            for shift, lu in zip(_SHIFTS, factors, strict=True)
        ]
        return weight * np.hstack(parts) / (linalg.norm(parts) or 1)

    slow = vectors[:, :low]
    for _ in range(20):  # Inverse iteration finds the slowest modes of 𝒜 itself, which the gain must move.
        slow = linalg.qr(linalg.lu_solve(factors[0], slow), mode="economic")[0]
    is_scalar, is_number = (
        _are_scalar(pde, degree, [s.space for s in each]) for each in (pde.disturbances, pde.outputs)
    )
    sensors = slices_of(pde.axes, degree, [sensor.space for sensor in pde.sensors])
    responses = np.hstack(
        [
            _SLOW * slow,
            response(compressed(B[:, is_scalar]), 1),
            response(linalg.lu_solve(factors[0], compressed(B[:, ~is_scalar])), 1),  # Smoothed, or all modes would tie
            response(vectors[:, :low], _LOW),
            response(C[is_number].T, _OUTPUTS if pde.sensors else 1, adjoint=True),
            response(linalg.lu_solve(factors[0], compressed(C[~is_number].T), 1), _OUTPUTS, adjoint=True),
            *(response(drive[:, None], 1) for drive in (*whole_A[:size, size:].T, *of_rates.T) if drive.any()),
            *(response(row[:, None], _OUTPUTS, adjoint=True) for row in whole_A[size:, :size]),
            *(response(Cq[rows].T, _SENSORS / np.sqrt(len(sensors)), adjoint=True) for rows in sensors),
        ]
    )

    # What a mode leaves out counts by its energy. A little of each eigenfunction fills the list.
    rest = stiffness * (vectors[:, low:].T @ responses)
    filler = 1e-7 / stiffness[:most, 0]
    left, sizes, _ = linalg.svd(np.hstack([rest, np.eye(len(rest), len(filler)) * filler]), full_matrices=False)
    ranked = linalg.qr(left[:, :most] / stiffness, mode="economic")[0]
    modes = np.hstack([vectors[:, :low], vectors[:, low:] @ ranked])[:, : max(most, low)]
    Phi = (basis @ modes).T.reshape(shape)
    readings, shift = np.vstack([plant.C, plant.Cq]), max(0, -energies[0]) + rate
    units = lumped_units(whole_A, whole_B, readings, len(psi), shift) if pde.lumped else np.zeros(0)
    return Modes(Phi, np.maximum(rate - energies[:low], 0), low + int((sizes > _NOTABLE).sum()), rate, units)


def _are_scalar(pde: PDE, degree: int, spaces: Sequence[Extent]) -> Array:
    """For each coefficient of these signals."""
    return np.concatenate([[not any(space)] * prod(shape_of(pde.axes, degree, space)) for space in spaces])


def _orthonormal_basis(pde: PDE, storage: Storage, degree: int) -> Array:
    """Columns: the Galerkin model's polynomials, orthonormal in 𝒦."""
    blocks = []
    k, *diffusivities = storage.stencil
    for bases in axis_bases(pde, degree):
        factors, sizes = [], []
        for series, axis, diffusivity in zip(bases, pde.axes, diffusivities, strict=True):
            values, vectors = linalg.eigh(-diffusivity * series.T @ axis.derivative(degree, 2) @ series)
            factors.append(series @ vectors)
            sizes.append(values)
        blocks.append(reduce(np.kron, factors) / np.sqrt(k + reduce(np.add.outer, sizes).ravel()))
    mixing = linalg.inv(linalg.cholesky(storage.omega))  # It mixes only states with the same blocks.
    basis = np.block([[weight * block for weight, block in zip(row, blocks, strict=True)] for row in mixing])
    if all(equation.capacity == 1 for equation in pde.dynamics):
        return basis
    functions = basis.T.reshape(-1, len(pde.states), *shape_of(pde.axes, degree))
    return linalg.solve_triangular(linalg.cholesky(storage.inner(functions, functions, pde)), basis.T, trans="T").T
