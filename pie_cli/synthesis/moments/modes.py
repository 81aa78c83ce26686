"""The modes Φ and the sensors' tests Ψ, in the order of their use."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array, axes_of
from pie_cli.algebra.projection import slices
from pie_cli.algebra.spaces import L2_XY
from pie_cli.model.pde import PDE, Signal
from pie_cli.numerics.readings import signals_matrix
from pie_cli.synthesis.moments.edges import Coordinates, ends_of
from pie_cli.synthesis.moments.functionals import signal_block, unbounded_part
from pie_cli.synthesis.moments.storage import Storage

#: The resolvents' shifts above the plant's growth, in units of its rate.
_SHIFTS = (1, 5, 25, 125, 625)
#: The weights of the responses to the sources, to the lowest eigenfunctions, to the outputs and to the sensors. The
#: error lives where scalar sources reach. A source of any shape reaches everywhere, and then what is read matters.
_WEIGHTS, _WEIGHTS_OF_READINGS = (1, 0.3, 1e-2, 3e-4), (1, 0.3, 1, 0.1)
#: The first modes to try are those with at least this weight.
_NOTABLE = 1e-3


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


def ranked_modes(pde: PDE, storage: Storage, degree: int, most: int) -> Modes:
    """The lowest eigenfunctions, then the principal components of the responses to w and of the adjoint's to z and q."""
    n, states = len(pde.states), (L2_XY,) * len(pde.states)
    basis = _orthonormal_basis(pde, storage, degree)
    tests = storage.apply(basis.T.reshape(-1, n, degree + 1, degree + 1), pde.domain).reshape(basis.shape[1], -1)
    A = tests @ signals_matrix(pde.dynamics, "states", states, pde.domain, degree) @ basis
    B = tests @ signals_matrix(pde.dynamics, "disturbances", [w.space for w in pde.disturbances], pde.domain, degree)
    C, Cq = (signals_matrix(each, "states", states, pde.domain, degree) @ basis for each in (pde.outputs, pde.sensors))

    energies, vectors = linalg.eigh(-(A + A.T) / 2, driver="evd")
    rate = float(max(energies[3 * n] - energies[0], 1e-6 * abs(energies[0])) / 4)
    low = max(1, int((energies < rate / 2).sum()))
    stiffness = np.sqrt(1 + (energies[low:] - energies[0]) / rate)[:, None]
    inputs = linalg.qr(B.T, mode="r")[0][: len(A)].T  # The same B Bᵀ, in no more columns than it needs
    sources = [inputs[:, inputs.any(axis=0)], vectors[:, :low]]
    spaces = tuple(signal.space for signal in pde.sensors)
    sights = [C.T, *(Cq[rows].T for rows in slices(spaces, degree))]
    groups: list[list[Array]] = [[] for _ in (*sources, *sights)]
    for shift in _SHIFTS:
        factor = linalg.lu_factor((max(0, -energies[0]) + shift * rate) * np.eye(len(A)) - A)
        for k, (group, columns) in enumerate(zip(groups, (*sources, *sights), strict=True)):
            group.append(np.sqrt(shift) * linalg.lu_solve(factor, columns, trans=int(k >= len(sources))))
    shaped = any(any(pde.disturbances[term.operand].space) for row in pde.dynamics for term in row.disturbances)
    *weights, of_sensors = _WEIGHTS_OF_READINGS if shaped or not spaces else _WEIGHTS
    weights += [of_sensors / np.sqrt(len(spaces) or 1)] * len(spaces)
    responses = np.hstack(
        [w * each / (linalg.norm(each) or 1) for w, each in zip(weights, map(np.hstack, groups), strict=True)]
    )

    # What a mode leaves out counts by its energy. A little of each eigenfunction fills the list.
    rest = stiffness * (vectors[:, low:].T @ responses)
    filler = 1e-7 / stiffness[:most, 0]
    left, sizes, _ = linalg.svd(np.hstack([rest, np.eye(len(rest), len(filler)) * filler]), full_matrices=False)
    ranked = linalg.qr(left[:, :most] / stiffness, mode="economic")[0]
    modes = np.hstack([vectors[:, :low], vectors[:, low:] @ ranked])[:, : max(most, low)]
    Phi = (basis @ modes).T.reshape(-1, n, degree + 1, degree + 1)
    return Modes(Phi, np.maximum(rate - energies[:low], 0), low + int((sizes > _NOTABLE).sum()), rate)


def _orthonormal_basis(pde: PDE, storage: Storage, degree: int) -> Array:
    """Columns: the polynomials that meet every condition, orthonormal in 𝒦."""
    blocks = []
    k, *diffusivities = storage.stencil
    for pair in ends_of(pde):
        factors, sizes = [], []
        for ends, axis, diffusivity in zip(pair, axes_of(pde.domain), diffusivities, strict=True):
            series = ends.polynomials(axis, degree)
            values, vectors = linalg.eigh(-series.T @ axis.derivative(degree, 2) @ series)
            factors.append(series @ vectors)
            sizes.append(diffusivity * values)
        blocks.append(np.kron(*factors) / np.sqrt(k + np.add.outer(*sizes).ravel()))
    mixing = linalg.inv(linalg.cholesky(storage.omega))  # It mixes only states with the same blocks.
    return np.block([[weight * block for weight, block in zip(row, blocks, strict=True)] for row in mixing])


def sensor_tests(sensor: Signal, y: Coordinates, degree: int) -> Array:
    """`[row, i, j]`: the combinations of a sensor's moments that the energy bounds."""
    shape = [degree + 1 if has else 1 for has in sensor.space]
    moments = np.eye(max(shape)).reshape(-1, *shape)
    unbounded = unbounded_part(signal_block(sensor, moments, y.domain), y)
    if not unbounded.any():
        return moments
    left, sizes, _ = linalg.svd(unbounded)
    return np.tensordot(left[:, int((sizes > 1e-13).sum()) :].T, moments, 1)
