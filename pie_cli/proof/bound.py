"""The lower bound `a(u) ≥ yᵀJy + Σ τ_k ‖tail of ξ_k‖²`, where a tail is what lies beyond degree K."""

from functools import cache
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pie_cli.algebra.bernstein import control_points
from pie_cli.algebra.legendre import Array, axes_of, resized, series_of
from pie_cli.algebra.polynomial import Poly
from pie_cli.algebra.spaces import Rectangle
from pie_cli.errors import VerificationError
from pie_cli.proof.edges import Component, Coordinates, components
from pie_cli.proof.energy import Energy

#: Matrices up to this order are factored as dense ones.
_DENSE = 2500


def pointwise(energy: Energy, xi: list[Component], domain: Rectangle) -> Array:
    """`[point, k, l]`: matrices whose convex hull lies below every value of the symmetric F."""
    entries = {pair: series_of(poly, domain) for pair, poly in energy.inside.items()}
    degrees = [max((series.shape[axis] for series in entries.values()), default=1) - 1 for axis in (0, 1)]
    F = np.zeros((len(xi), len(xi), degrees[0] + 1, degrees[1] + 1))
    for (k, l), series in entries.items():
        F[xi.index(k), xi.index(l)] = resized(series, *degrees)
    points, rounding = control_points((F + F.transpose(1, 0, 2, 3)) / 2, domain)
    # Young's inequality moves each entry's rounding to the diagonal. Any scales would do; these have its units.
    x, y = (axis.length for axis in axes_of(domain))
    states, lengths = np.array([state for state, _, _ in xi]), np.array([x**i * y**j for _, i, j in xi])
    sizes = np.sqrt(np.abs(np.diagonal(points, axis1=1, axis2=2)).max(0)) / lengths
    scale = lengths * [sizes[states == state].max() or 1 for state in states]
    return points - np.diag(scale * (rounding @ (1 / scale)))


def is_definite(matrices: Array) -> bool:
    """Whether every matrix of a stack is positive definite, with room for rounding."""
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    if not (diagonals > 0).all():
        return False
    scale = np.sqrt(diagonals)
    return bool(np.linalg.eigvalsh(matrices / scale[:, :, None] / scale[:, None, :]).min() > 1e-10)


def moment_weights(shifts: Array, xi: list[Component], domain: Rectangle, M: int, K: int) -> Array:
    """`[k, i, j]`: weights with `Σ shifts_k ‖high part of ξ_k‖² ≥ Σ weights · moment²`. Index K + 1 is the tail.

    Legendre's equation gives `Σ_{i>M} fᵢ² ≤ c_M Σ_{i≥M} (f′)ᵢ²`. So each derivative hands half of its weight down.
    """
    index = np.arange(K + 2)
    along = index[:, None], index[None, :]
    high = np.maximum(*along) > M
    weights = shifts[:, None, None] * high
    for k in sorted(range(len(xi)), key=lambda k: -xi[k][1] - xi[k][2]):
        state, *orders = xi[k]
        axes = [axis for axis in (0, 1) if orders[axis]]
        share = max(weights[k][high].min(), 0) / (2 * max(len(axes), 1))
        for axis in axes:
            c_M = axes_of(domain)[axis].length ** 2 / (4 * (M + 1) * (M + 2))
            weights[k] -= share * (along[axis] >= M)
            weights[xi.index((state, orders[0] - (axis == 0), orders[1] - (axis == 1)))] += (
                share / c_M * (along[axis] > M)
            )
    return weights


def tail_weights(weights: Array) -> Array:
    return np.minimum(weights[:, -1].min(1), weights[:, :, -1].min(1))


def lower_bound(energy: Energy, y: Coordinates, shifts: Array, M: int) -> tuple[Array, dict[Component, float]]:
    """J and the tail weights τ. `F′ = F − diag(shifts)` must be positive definite at every point."""
    xi, K = components(len(y.lines), y.order), y.K
    weights = moment_weights(shifts, xi, y.domain, M, K)
    if not (1 <= M <= K - energy.degree and (tail_weights(weights) > 0).all()):
        raise VerificationError("the moments do not reach far enough to bound the energy's tail")
    if not is_definite(pointwise(energy, xi, y.domain) - np.diag(shifts)):
        raise VerificationError("the energy is not positive at every point once its shifts are taken off")

    multiplying = cache(lambda poly: _multiplier(poly, y.domain, (K, K)))
    blocks: list[list[Any]] = [[None] * len(xi) for _ in xi]
    for k in range(len(xi)):
        blocks[k][k] = sparse.csr_array(((K + 1) ** 2,) * 2)
    for (first, second), poly in energy.inside.items():
        blocks[xi.index(first)][xi.index(second)] = multiplying(poly)
    F = sparse.block_array(blocks, format="csr")
    F = (F + F.T) / 2
    is_low = np.tile((np.maximum(*np.indices((K + 1, K + 1))) <= M).ravel(), len(xi))
    high = sparse.diags_array(1.0 * ~is_low)
    exact = F - high @ F @ high + sparse.diags_array(weights[:, :-1, :-1].ravel())

    per_state = len(xi) // len(y.lines)
    own = [sparse.vstack([y.rows(k) for k in xi if k[0] == state], format="csr") for state in range(len(y.lines))]
    moments = sparse.block_diag(own, format="csr")
    J = np.zeros((y.size, y.size))
    for state, columns in enumerate(y.slices):
        block = exact[:, state * per_state * (K + 1) ** 2 : (state + 1) * per_state * (K + 1) ** 2]
        J[:, columns] = moments.T @ (_compact(block) @ own[state].toarray())

    # Since ∫ (ξ − η)ᵀ F′ (ξ − η) ≥ 0 for every low η, the high-high part of F′ is at least Hᵀ G⁻¹ H.
    rim = ~is_low & (abs(F).T @ is_low > 0)
    if rim.any():
        H = F[is_low][:, rim]
        G = F[is_low][:, is_low] - sparse.diags_array(np.repeat(shifts, (M + 1) ** 2))
        J += moments[rim].T @ (moments[rim].T @ (_compact(H).T @ _solve(G, H.toarray()))).T

    for (where, component), poly in energy.squares.items():
        trace = y.rows(component, where).toarray()
        weight = _multiplier(poly, y.domain, [K if end is None else None for end in where]).toarray()[: M + 1]
        root = linalg.solve_triangular(linalg.cholesky(weight[:, : M + 1], lower=True), weight @ trace, lower=True)
        J[y.slices[component[0]], y.slices[component[0]]] += root.T @ root
    return J, dict(zip(xi, tail_weights(weights).tolist(), strict=True))


def _multiplier(poly: Poly, domain: Rectangle, degrees: Any) -> sparse.csr_array:
    """The Legendre matrix of a product with `poly`. Along an axis whose degree is None, it is constant."""
    series = series_of(poly, domain)
    x, y = (
        axis.products(length - 1, degree or 0, degree or 0)
        for axis, length, degree in zip(axes_of(domain), series.shape, degrees, strict=True)
    )
    parts = (
        sparse.kron(sparse.csr_array(a), sparse.csr_array(b))
        for a, b in zip(x, np.tensordot(series, y, 1), strict=True)
    )
    return sparse.csr_array(sum(parts))


def _compact(matrix: sparse.csr_array) -> Any:
    return matrix.toarray() if 25 * matrix.nnz > np.prod(matrix.shape) else matrix


def _solve(G: sparse.csr_array, right: Array) -> Array:
    scale = 1 / np.sqrt(G.diagonal())[:, None]
    G = sparse.csr_array(G * scale * scale.T)
    if G.shape[0] <= _DENSE or isinstance(_compact(G), np.ndarray):
        return scale * linalg.cho_solve(linalg.cho_factor(G.toarray(), overwrite_a=True), scale * right)
    from scipy.sparse.linalg import splu

    factor = splu(G.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return scale * factor.solve(scale * right)
