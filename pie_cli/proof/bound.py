"""The lower bound `a(u) ≥ yᵀJy + Σ τ_k ‖tail of ξ_k‖²`, where a tail is what lies beyond degree K."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache, reduce
from math import prod
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.bernstein import control_points
from pie_cli.algebra.legendre import Array, resized, series_of
from pie_cli.algebra.polynomial import Poly
from pie_cli.algebra.series import Degrees, cut_down, domain_of, per_axis, shape_of
from pie_cli.errors import VerificationError
from pie_cli.model.signals import replaced
from pie_cli.proof.coordinates import Component, Coordinates
from pie_cli.proof.energy import Energy, Pair, Site
from pie_cli.proof.rounding import DEFINITE, TERM_SHARE

#: Matrices up to this order are factored as dense ones.
_DENSE = 3000
#: Low moments that are solved for together, though nothing couples them.
_BATCH = 200
#: Numbers in a product that is in memory at one time.
_NUMBERS = 4_000_000
#: Some coordinates, and what is added to J among them.
Part: TypeAlias = tuple[Array, Any]


def pointwise(inside: Mapping[Pair, Poly], xi: list[Component], axes: Axes) -> Array:
    """`[point, k, l]`: matrices whose convex hull lies below every value of the symmetric F on one tile."""
    domain = domain_of(axes)
    entries = {pair: series_of(poly, domain) for pair, poly in inside.items()}
    degrees = [max((series.shape[axis] for series in entries.values()), default=1) - 1 for axis in range(len(axes))]
    F = np.zeros((len(xi), len(xi), *(degree + 1 for degree in degrees)))
    for (k, l), series in entries.items():
        F[xi.index(k), xi.index(l)] = resized(series, *degrees)
    points, rounding = control_points((F + F.swapaxes(0, 1)) / 2, domain)
    return points - np.diag(_on_diagonal(rounding, points, xi, axes))


def _on_diagonal(entries: Array, points: Array, xi: list[Component], axes: Axes) -> Array:
    """A diagonal that outweighs entries of these sizes, by Young's inequality. Any scales would do; these have F's."""
    states = np.array([state for state, *_ in xi])
    lengths = np.prod([axis.length for axis in axes] ** np.array(xi)[:, 1:], axis=1)
    sizes = np.sqrt(np.abs(np.diagonal(points, axis1=1, axis2=2)).max(0)) / lengths
    scale = lengths * [sizes[states == state].max() or 1 for state in states]
    return scale * (entries @ (1 / scale))


def is_definite(matrices: Array) -> bool:
    """Whether every matrix of a stack is positive definite, with room for rounding."""
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    if not (diagonals > 0).all():
        return False
    scale = np.sqrt(diagonals)
    return bool(np.linalg.eigvalsh(matrices / scale[:, :, None] / scale[:, None, :]).min() > DEFINITE)


def moment_weights(shifts: Array, xi: list[Component], axes: Axes, M: Degrees, K: Degrees) -> Array:
    """`[k, i, j]`: weights with `Σ shifts_k ‖high part of ξ_k‖² ≥ Σ weights · moment²`. Degree K + 1 is the tail.

    On each piece, `Σ_{i>M} fᵢ² ≤ c_M Σ_{i≥M} (f′)ᵢ²`. So each derivative hands half of its weight down.
    """
    top = per_axis(K, axes, 1)
    degrees = np.ix_(*(axis.degrees(n) for axis, n in zip(axes, top, strict=True)))
    each = zip(axes, M, top, strict=True)
    c_M = np.ix_(*(np.tile([piece.tail_constant(low) for piece in axis.pieces], n + 1) for axis, low, n in each))
    high = _beyond(axes, top, M)
    weights = np.multiply.outer(shifts, high)
    for k in sorted(range(len(xi)), key=lambda k: -sum(xi[k][1:])):
        differentiated = [axis for axis, order in enumerate(xi[k][1:]) if order]
        share = max(weights[k][high].min(), 0) / (2 * max(len(differentiated), 1))
        for axis in differentiated:
            below = xi.index(replaced(xi[k], 1 + axis, xi[k][1 + axis] - 1))
            weights[k] -= share * (degrees[axis] >= M[axis])
            weights[below] += share / c_M[axis] * (degrees[axis] > M[axis])
    return weights


def tail_weights(weights: Array, axes: Axes, K: Degrees) -> Array:
    return weights[:, _beyond(axes, per_axis(K, axes, 1), K)].min(1)


def _beyond(axes: Axes, degrees: Degrees, limit: Degrees) -> Array:
    """For each moment up to `degrees`, whether it passes the limit along any axis."""
    return reduce(np.logical_or.outer, [axis.degrees(n) > m for axis, n, m in zip(axes, degrees, limit, strict=True)])


def lower_bound(energy: Energy, y: Coordinates, shifts: Array, M: Degrees) -> tuple[Any, dict[Component, float]]:
    """J, which is sparse, and the tail weights τ. Each tile has its own shifts."""
    if not all(1 <= low <= K - d for low, K, d in zip(M, y.K, energy.degrees, strict=True)):
        raise VerificationError("the moments do not reach far enough to bound the energy's tail")
    moments = sparse.block_diag(
        [sparse.vstack([y.rows(k) for k in y.xi if k[0] == s]) for s in range(len(y.lines))], "csr"
    )
    parts, tails = [], np.full(len(y.xi), np.inf)
    for (tile, inside), own in zip(energy.inside.items(), shifts.reshape(len(energy.inside), -1), strict=True):
        rows = np.add.outer(prod(shape_of(y.axes, y.K)) * np.arange(len(y.xi)), _on_site(y, tile))
        columns, local = _narrowed(moments[rows.ravel()])
        blocks, tau = _on_tile(inside, y.xi, cut_down(y.axes, tile), local, own, M, y.K)
        parts += [(columns[at], block) for at, block in blocks]
        tails = np.minimum(tails, tau)
    parts += [_on_edge(y, site, component, poly, M) for (site, component), poly in energy.squares.items()]
    return _assembled(parts, y.size), dict(zip(y.xi, tails.tolist(), strict=True))


def _on_site(y: Coordinates, site: Site) -> Array:
    """Which of the moments, over the domain or along a joint, are those of one tile or edge."""
    indices = np.zeros((), int)
    for axis, at, K in zip(y.axes, site, y.K, strict=True):
        if isinstance(at, tuple):
            indices = np.add.outer(
                indices * axis.size(K), np.arange(axis.joints.index(at[0]), axis.size(K), len(axis.pieces))
            )
    return indices.ravel()


def _narrowed(rows: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    """The coordinates that the rows use, and the rows on those alone."""
    columns, positions = np.unique(rows.indices, return_inverse=True)
    return columns, sparse.csr_array((rows.data, positions, rows.indptr), (rows.shape[0], len(columns)))


def _on_tile(
    inside: Mapping[Pair, Poly], xi: list[Component], axes: Axes, moments: Any, shifts: Array, M: Degrees, K: Degrees
) -> tuple[list[Part], Array]:
    """`F′ = F − diag(shifts)` must be positive definite at every point."""
    weights = moment_weights(shifts, xi, axes, M, K)
    if not ((tails := tail_weights(weights, axes, K)) > 0).all():
        raise VerificationError("the moments do not reach far enough to bound the energy's tail")
    if not is_definite((points := pointwise(inside, xi, axes)) - np.diag(shifts)):
        raise VerificationError("the energy is not positive at every point once its shifts are taken off")

    multiplying, count = cache(lambda poly: _multiplier(poly, axes, K)), prod(shape_of(axes, K))
    blocks: list[list[Any]] = [[None] * len(xi) for _ in xi]
    for k in range(len(xi)):
        blocks[k][k] = sparse.csr_array((count, count))
    for (first, second), poly in inside.items():
        blocks[xi.index(first)][xi.index(second)] = multiplying(poly)
    F = sparse.block_array(blocks, format="csr")
    F = (F + F.T) / 2
    is_low = np.tile(~_beyond(axes, K, M).ravel(), len(xi))
    high = sparse.diags_array(1.0 * ~is_low)
    # A reaction can cancel the diffusion, so rounding is measured by the terms and not by their sum.
    doubts = TERM_SHARE * _on_diagonal(np.abs(points).max(0), points, xi, axes)
    diagonal = weights[:, ~_beyond(axes, per_axis(K, axes, 1), K)] - doubts[:, None]
    exact = F - high @ F @ high + sparse.diags_array(diagonal.ravel())

    J = _congruence(moments, sparse.csr_array(exact))

    # Since ∫ (ξ − η)ᵀ F′ (ξ − η) ≥ 0 for every low η, the high-high part of F′ is at least Hᵀ G⁻¹ H.
    rim = ~is_low & (abs(F).T @ is_low > 0)
    parts = [(np.arange(J.shape[0]), J)]
    if rim.any():
        G = sparse.csr_array(
            F[is_low][:, is_low] - sparse.diags_array(np.repeat(shifts - doubts, prod(shape_of(axes, M))))
        )
        parts += _schur_complements(G, sparse.csr_array(F[is_low][:, rim]), moments[rim])
    return parts, tails


def _schur_complements(G: sparse.csr_array, H: sparse.csr_array, moments: sparse.csr_array) -> Iterator[Part]:
    """`Hᵀ G⁻¹ H` on the coordinates, for each set of low moments that G couples. Small sets go together."""
    groups = [np.arange(G.shape[0])]
    if G.shape[0] > _BATCH:
        from scipy.sparse.csgraph import connected_components

        labels = connected_components(G != 0, directed=False)[1]
        batches = (np.cumsum(sizes := np.bincount(labels)) // _BATCH * 2 - (sizes > _BATCH))[labels]
        groups = [np.flatnonzero(batches == each) for each in np.unique(batches)]
    for low in groups:
        high, own = _narrowed(H[low])
        if len(high):
            solve, (columns, on_rim) = _solver(G[low][:, low]), _narrowed(moments[high])
            step, rows, own = max(1, _NUMBERS // len(low)), _compact(sparse.csr_array(own.T)), sparse.csc_array(own)
            inner = np.hstack([rows @ solve(own[:, at : at + step].toarray()) for at in range(0, len(high), step)])
            yield columns, on_rim.T @ (on_rim.T @ inner).T


def _congruence(rows: sparse.csr_array, form: sparse.csr_array) -> Any:
    if not isinstance(form := _compact(form), np.ndarray):
        return rows.T @ (form @ rows)
    return rows.T @ (rows.T @ form).T


def _on_edge(y: Coordinates, site: Site, component: Component, poly: Poly, M: Degrees) -> Part:
    """`∫ g f² ≥ 2 ∫ g f η − ∫ g η²` for every low η."""
    where = tuple(
        axis.joints.index(at) if isinstance(at, Fraction) else None for at, axis in zip(site, y.axes, strict=True)
    )
    columns, trace = _narrowed(y.rows(component, where)[_on_site(y, site)])
    axes = cut_down(
        y.axes, [at if isinstance(at, tuple) else axis.interval for at, axis in zip(site, y.axes, strict=True)]
    )
    low = prod(n + 1 for n, joint in zip(M, where, strict=True) if joint is None)  # An edge has one axis at most.
    weight = _multiplier(
        poly, axes, [K if joint is None else None for K, joint in zip(y.K, where, strict=True)]
    ).toarray()[:low]
    # On the low moments, that is the weight itself. Only the high ones need its inverse.
    root = linalg.solve_triangular(linalg.cholesky(weight[:, :low], lower=True), weight[:, low:], lower=True)
    form = np.vstack([weight, np.hstack([weight[:, low:].T, root.T @ root])])
    return columns + y.slices[component[0]].start, _congruence(trace, sparse.csr_array(form))


def _assembled(parts: Sequence[Part], size: int) -> sparse.csr_array:
    blocks = [(at, sparse.coo_array(block)) for at, block in parts]
    values, rows, columns = map(np.concatenate, zip(*((b.data, at[b.row], at[b.col]) for at, b in blocks), strict=True))
    return sparse.csr_array((values, (rows, columns)), (size, size))


def _multiplier(poly: Poly, axes: Axes, degrees: Sequence[int | None]) -> sparse.csr_array:
    """The matrix of a product with `poly`. Along an axis whose degree is None, it is constant."""
    series = series_of(poly, domain_of(axes))
    *first, last = (
        axis.legendre.norms(0)[:, None, None] if degree is None else axis.products(size - 1, degree, degree)
        for axis, size, degree in zip(axes, series.shape, degrees, strict=True)
    )
    last = np.tensordot(series, last, 1)
    parts = (
        reduce(
            sparse.kron, map(sparse.csr_array, (*(each[a] for each, a in zip(first, index, strict=True)), last[index]))
        )
        for index in np.ndindex(series.shape[:-1])
    )
    return sparse.csr_array(sum(parts))


def _compact(matrix: sparse.csr_array) -> Any:
    return matrix.toarray() if 25 * matrix.nnz > np.prod(matrix.shape) else matrix


def _solver(G: sparse.csr_array) -> Callable[[Array], Array]:
    scale = 1 / np.sqrt(G.diagonal())[:, None]
    G = sparse.csr_array(G * scale * scale.T)
    if G.shape[0] <= _DENSE or isinstance(_compact(G), np.ndarray):
        dense = linalg.cho_factor(G.toarray(), overwrite_a=True)
        return lambda right: scale * linalg.cho_solve(dense, scale * right, check_finite=False)
    from scipy.sparse.linalg import splu

    factor = splu(G.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda right: scale * factor.solve(scale * right)
