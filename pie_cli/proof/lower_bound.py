"""A lower bound on the energy's principal part, by a matrix J on the coordinates y and a weight τ on each tail."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce
from math import prod
from operator import sub
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse

from pie_cli import rounding
from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array, series_of
from pie_cli.algebra.polynomial import Poly
from pie_cli.algebra.series import Degrees, cut_down, degrees_on, domain_of, per_axis, shape_of
from pie_cli.errors import VerificationError
from pie_cli.proof.coordinates import Component, Coordinates
from pie_cli.proof.energy import Energy
from pie_cli.proof.integrand import Pair, Site
from pie_cli.proof.positivity import control_matrices, dominating_diagonal, is_definite
from pie_cli.proof.tails import TailWeights, is_beyond, moment_weights, tail_weights

# These four constants choose between equal ways to compute J. They affect only time and memory.
#: Matrices up to this order are factored as dense ones.
_LARGEST_DENSE = 3000
#: A matrix is multiplied as a dense one if more than one in this many of its entries is not zero.
_DENSE_ONE_IN = 25
#: About this many low moments are solved for together, even if nothing couples them.
_BATCH = 200
#: A solve has at most this many numbers on its right side.
_NUMBERS_IN_MEMORY = 4_000_000

#: One summand of J: the indices of some coordinates, and a dense or sparse matrix on them.
Summand: TypeAlias = tuple[Array, Any]


@dataclass(frozen=True)
class LowerBound:
    """`a₀(u) ≥ yᵀJy + Σ ‖tail of ξ_k‖²_τ`, where a tail is what lies beyond each tile's own degrees K."""

    y: Coordinates
    J: sparse.csr_array
    tails: TailWeights


def lower_bound(energy: Energy, y: Coordinates, shifts: Array, M: Degrees) -> LowerBound:
    """Bound the energy's principal part from below, for every u that meets the conditions (method.md, Lemma 11).

    `shifts` holds δ for each tile in turn, and the moments up to the degrees M are the low ones. On a tile with a lower
    K of its own, M is lower by as much. Raises a `VerificationError` where these do not meet the lemma's conditions.
    """
    reach = tuple(K - low for K, low in zip(y.K, M, strict=True))
    for axis, K, beyond_M, degree in zip(y.axes, y.K, reach, energy.degrees, strict=True):
        if not degree <= beyond_M < axis.piece_degrees(K).min():
            raise VerificationError("the moments do not reach far enough to bound the energy's tail")
    by_state = [sparse.vstack([y.rows(k) for k in y.xi if k[0] == state]) for state in range(len(y.by_axis))]
    moments = sparse.block_diag(by_state, "csr")
    component_starts = prod(shape_of(y.axes, y.K)) * np.arange(len(y.xi))

    summands: list[Summand] = []
    tails = []
    for (tile, inside), tile_shifts in zip(energy.inside.items(), shifts.reshape(len(energy.inside), -1), strict=True):
        columns, tile_moments = _used_columns(moments[np.add.outer(component_starts, _moments_on(tile, y)).ravel()])
        top = degrees_on(y.axes, y.K, tile)
        low = tuple(map(sub, top, reach))
        tile_summands, tile_tails = _on_tile(inside, y.xi, cut_down(y.axes, tile), tile_moments, tile_shifts, low, top)
        summands += [(columns[indices], matrix) for indices, matrix in tile_summands]
        tails.append(tile_tails)
    for (site, component), weight in energy.squares.items():
        summands.append(_on_edge(y, site, component, weight, reach))
    by_component = np.reshape(np.transpose(tails), (len(y.xi), *shape_of(y.axes, 0)))
    return LowerBound(y, _assembled(summands, y.size), dict(zip(y.xi, by_component, strict=True)))


def _on_tile(
    inside: Mapping[Pair, Poly], xi: list[Component], axes: Axes, moments: Any, shifts: Array, M: Degrees, K: Degrees
) -> tuple[list[Summand], Array]:
    """One tile's summands of J, and its τ. `moments` gives the tile's moments of ξ from the coordinates."""
    weights = moment_weights(shifts, xi, axes, M, K)
    tails = tail_weights(weights, axes, K)
    if not (tails > 0).all():
        raise VerificationError("the moments do not reach far enough to bound the energy's tail")
    controls = control_matrices(inside, xi, axes)
    if not is_definite(controls - np.diag(shifts)):
        raise VerificationError("the energy is not positive at every point once its shifts are taken off")
    # A reaction can cancel the diffusion, so rounding is measured by the terms and not by their sum.
    allowance = rounding.TERM_SHARE * dominating_diagonal(np.abs(controls).max(0), controls, xi, axes)

    # The low-low and low-high terms of F are exact, and the shifts' high part becomes the weights.
    F = _on_moments(inside, xi, axes, K)
    is_low = np.tile(~is_beyond(axes, K, M).ravel(), len(xi))
    high = sparse.diags_array(1.0 * ~is_low)
    diagonal = weights[:, ~is_beyond(axes, per_axis(K, axes, 1), K)] - allowance[:, None]
    exact = _congruence(moments, sparse.csr_array(F - high @ F @ high + sparse.diags_array(diagonal.ravel())))
    summands = [(np.arange(exact.shape[0]), exact)]

    # The high-high term of F − diag(δ) is at least Hᵀ G⁻¹ H, where G and H are its low-low and low-high blocks.
    is_coupled = ~is_low & (abs(F).T @ is_low > 0)
    if is_coupled.any():
        low_shifts = sparse.diags_array(np.repeat(shifts - allowance, prod(shape_of(axes, M))))
        G, H = sparse.csr_array(F[is_low][:, is_low] - low_shifts), sparse.csr_array(F[is_low][:, is_coupled])
        summands += _schur_complements(G, H, moments[is_coupled])
    return summands, tails


def _on_edge(y: Coordinates, site: Site, component: Component, weight: Poly, reach: Degrees) -> Summand:
    """The summand for a square `∫ weight h²` on an edge or a corner. Its high-high term is bounded as a tile's is.

    `reach` is K − M.
    """
    joints = y.joints_at(site)
    columns, trace = _used_columns(y.rows(component, joints)[_moments_on(site, y)])
    box = [at if isinstance(at, tuple) else axis.interval for at, axis in zip(site, y.axes, strict=True)]
    degrees = [K if joint is None else None for K, joint in zip(degrees_on(y.axes, y.K, box), joints, strict=True)]
    # An edge runs along one axis at most, so its low moments are its first ones.
    low = prod(K - beyond_M + 1 for K, beyond_M in zip(degrees, reach, strict=True) if K is not None)
    low_rows = _multiplier(weight, cut_down(y.axes, box), degrees).toarray()[:low]
    G, H = low_rows[:, :low], low_rows[:, low:]
    root = linalg.solve_triangular(linalg.cholesky(G, lower=True), H, lower=True)
    form = np.vstack([low_rows, np.hstack([H.T, root.T @ root])])
    return columns + y.slices[component[0]].start, _congruence(trace, sparse.csr_array(form))


def _on_moments(inside: Mapping[Pair, Poly], xi: list[Component], axes: Axes, K: Degrees) -> sparse.csr_array:
    """The symmetric matrix of `∫ ξᵀFξ` on one tile's moments of ξ, up to the degrees K."""
    multiplier = cache(lambda weight: _multiplier(weight, axes, K))
    count = prod(shape_of(axes, K))
    blocks: list[list[Any]] = [[None] * len(xi) for _ in xi]
    for k in range(len(xi)):
        blocks[k][k] = sparse.csr_array((count, count))
    for (first, second), weight in inside.items():
        blocks[xi.index(first)][xi.index(second)] = multiplier(weight)
    matrix = sparse.block_array(blocks, format="csr")
    return (matrix + matrix.T) / 2


def _multiplier(weight: Poly, axes: Axes, degrees: Sequence[int | None]) -> sparse.csr_array:
    """The product with `weight`, on the moments up to `degrees`. The weight is constant along an axis with None."""
    series = series_of(weight, domain_of(axes))
    # For each axis, the matrix of the product with each of its polynomials
    *leading, last = (
        axis.legendre.norms(0)[:, None, None] if degree is None else axis.products(size - 1, degree, degree)
        for axis, size, degree in zip(axes, series.shape, degrees, strict=True)
    )
    last = np.tensordot(series, last, 1)

    def kronecker_product(index: tuple[int, ...]) -> Any:
        factors = [*(matrices[i] for matrices, i in zip(leading, index, strict=True)), last[index]]
        return reduce(sparse.kron, map(sparse.csr_array, factors))

    return sparse.csr_array(sum(map(kronecker_product, np.ndindex(series.shape[:-1]))))


def _schur_complements(G: sparse.csr_array, H: sparse.csr_array, moments: sparse.csr_array) -> Iterator[Summand]:
    """`Hᵀ G⁻¹ H` on the coordinates, as one summand for each diagonal block of G. `moments` gives H's columns."""
    for low in _diagonal_blocks(G):
        high, coupling = _used_columns(H[low])
        if not len(high):
            continue
        solve = _solver(G[low][:, low])
        left, right = _dense_if_full(sparse.csr_array(coupling.T)), sparse.csc_array(coupling)
        step = max(1, _NUMBERS_IN_MEMORY // len(low))
        form = np.hstack([left @ solve(right[:, at : at + step].toarray()) for at in range(0, len(high), step)])
        columns, high_moments = _used_columns(moments[high])
        yield columns, high_moments.T @ (high_moments.T @ form).T


def _diagonal_blocks(G: sparse.csr_array) -> list[Array]:
    """Sets of indices between which G has no entry. Small sets are joined, to save calls."""
    if G.shape[0] <= _BATCH:
        return [np.arange(G.shape[0])]
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(G != 0, directed=False)[1]
    sizes = np.bincount(labels)
    # Small sets share an even number until they fill a batch. A large set gets an odd number of its own.
    batches = (np.cumsum(sizes) // _BATCH * 2 - (sizes > _BATCH))[labels]
    return [np.flatnonzero(batches == batch) for batch in np.unique(batches)]


def _solver(G: sparse.csr_array) -> Callable[[Array], Array]:
    """The product with the inverse of a positive definite matrix."""
    scale = 1 / np.sqrt(G.diagonal())[:, None]
    G = sparse.csr_array(G * scale * scale.T)
    if G.shape[0] <= _LARGEST_DENSE or _is_full(G):
        dense = linalg.cho_factor(G.toarray(), overwrite_a=True)
        return lambda right: scale * linalg.cho_solve(dense, scale * right, check_finite=False)
    from scipy.sparse.linalg import splu

    factor = splu(G.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda right: scale * factor.solve(scale * right)


def _moments_on(site: Site, y: Coordinates) -> Array:
    """The indices of one tile's moments among the domain's, or of one edge's among those along its whole line."""
    indices = np.zeros((), int)
    for axis, at, K in zip(y.axes, site, y.K, strict=True):
        if not isinstance(at, Fraction):
            piece = axis.joints.index(at[0])
            of_piece = np.arange(piece, axis.size(axis.piece_degrees(K)[piece]), len(axis.pieces))
            indices = np.add.outer(indices * axis.size(K), of_piece)
    return indices.ravel()


def _used_columns(rows: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    """The indices of the columns that hold an entry, and the matrix of those columns alone."""
    columns, positions = np.unique(rows.indices, return_inverse=True)
    return columns, sparse.csr_array((rows.data, positions, rows.indptr), (rows.shape[0], len(columns)))


def _congruence(rows: sparse.csr_array, form: sparse.csr_array) -> Any:
    """`rowsᵀ form rows`, for a symmetric form."""
    if _is_full(form):
        return rows.T @ (rows.T @ form.toarray()).T
    return rows.T @ (form @ rows)


def _assembled(summands: Sequence[Summand], size: int) -> sparse.csr_array:
    """The sum, as a matrix on all coordinates."""
    values, rows, columns = [], [], []
    for indices, matrix in summands:
        entries = sparse.coo_array(matrix)
        values.append(entries.data)
        rows.append(indices[entries.row])
        columns.append(indices[entries.col])
    return sparse.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (size, size))


def _is_full(matrix: sparse.csr_array) -> bool:
    return bool(_DENSE_ONE_IN * matrix.nnz > np.prod(matrix.shape))


def _dense_if_full(matrix: sparse.csr_array) -> Any:
    return matrix.toarray() if _is_full(matrix) else matrix
