"""Separable PI operators, and their inverses by the paper's inversion proposition.

Functions are held as Legendre series `[..., component, i, j]`, since monomials would lose most of their digits.
"""

from dataclasses import dataclass

import numpy as np

from pie_cli.algebra.legendre import Array, Legendre, legendre_on, resized
from pie_cli.algebra.spaces import Rectangle

#: R0⁻¹ is rational, so integrals of it are refined through these extra degrees until they settle.
_EXTRA_DEGREES = (16, 48, 112, 240, 496)
#: They have settled once they change by less than this share.
_SETTLED = 1e-11


@dataclass(frozen=True)
class SeparableOperator:
    """The operator `(P v)(x, y) = R0(x, y) v(x, y) + Z(x, y)ᵀ H ∫∫ Z v`."""

    domain: Rectangle
    R0: Array  # [n, n, i, j]
    Z: Array  # [p, n, i, j]
    H: Array  # [p, p]

    def apply(self, functions: Array, degree: int) -> Array:
        """The image of each of `functions[f, n, i, j]`, projected to `degree`."""
        grid = _Grid(legendre_on(self.domain), degree + _degree(self.R0) + _degree(functions))
        local = np.einsum("rcxy,fcxy->frxy", grid.sample(self.R0), grid.sample(functions))
        moments = np.tensordot(resized(functions, *(n - 1 for n in self.Z.shape[2:])), self.Z, ((1, 2, 3), (1, 2, 3)))
        return grid.series(local, degree) + np.tensordot(moments @ self.H.T, resized(self.Z, degree, degree), 1)


@dataclass(frozen=True)
class SeparableInverse:
    """The inverse of a separable operator: `Q v = Q0 v + Q0 Zᵀ Ĥ ∫∫ Z Q0 v`, with `Q0 = R0⁻¹` at each point."""

    operator: SeparableOperator
    H_hat: Array
    #: The quadrature's degree beyond that of the polynomial factors.
    extra: int

    def moments(self, functions: Array) -> Array:
        """The integrals `∫∫ Z Q0 f` for each of `functions[f, n, i, j]`, as `[f, p]`."""
        return _weighted_moments(self.operator, functions, self.extra)

    def apply(self, functions: Array, degree: int) -> Array:
        """The image of each of `functions[f, n, i, j]`, projected to `degree`."""
        P = self.operator
        top = max(_degree(P.Z), _degree(functions))
        total = resized(functions, top, top)
        total += np.tensordot(self.moments(functions) @ self.H_hat.T, resized(P.Z, top, top), 1)
        grid = _Grid(legendre_on(P.domain), degree + top + self.extra)
        return grid.series(_divided(P, total, grid), degree)


def invert_separable(P: SeparableOperator) -> SeparableInverse:
    """The inverse of P by the paper's inversion proposition: `Ĥ = −(I + H K)⁻¹ H`, with `K = ∫∫ Z R0⁻¹ Zᵀ`."""
    extra, K = 0, _weighted_moments(P, P.Z, 0)
    if _degree(P.R0) > 0:
        # R0's own Gram matrix shows when the quadrature has settled, also where there is no Z.
        probe = SeparableOperator(P.domain, P.R0, np.concatenate([P.Z, _constants(P)]), P.H)
        previous = _weighted_moments(probe, probe.Z, 0)
        for extra in _EXTRA_DEGREES:
            current = _weighted_moments(probe, probe.Z, extra)
            if np.abs(current - previous).max() <= _SETTLED * np.abs(current).max():
                break
            previous = current
        K = current[: len(P.Z), : len(P.Z)]
    return SeparableInverse(P, -np.linalg.solve(np.eye(len(K)) + P.H @ K.T, P.H), extra)


def _constants(P: SeparableOperator) -> Array:
    return resized(np.eye(len(P.R0))[:, :, None, None], *(n - 1 for n in P.Z.shape[2:]))


def _degree(series: Array) -> int:
    return int(max(series.shape[-2:])) - 1


def _weighted_moments(P: SeparableOperator, functions: Array, extra: int) -> Array:
    grid = _Grid(legendre_on(P.domain), _degree(P.Z) + _degree(functions) + extra)
    return np.tensordot(grid.series(_divided(P, functions, grid), _degree(P.Z)), _square(P.Z), ((1, 2, 3), (1, 2, 3)))


def _square(series: Array) -> Array:
    return resized(series, _degree(series), _degree(series))


def _divided(P: SeparableOperator, functions: Array, grid: "_Grid") -> Array:
    """The values of `R0⁻¹ f` at the grid's points, for each function f."""
    solved = np.linalg.solve(grid.sample(P.R0).transpose(2, 3, 0, 1), grid.sample(functions).transpose(2, 3, 1, 0))
    return solved.transpose(3, 2, 0, 1)


@dataclass(frozen=True)
class _Grid:
    """Gauss points that integrate polynomials up to `exactness`."""

    axes: tuple[Legendre, Legendre]
    exactness: int

    def sample(self, series: Array) -> Array:
        x, y = (
            axis.values(axis.quadrature(self.exactness)[0], length - 1)
            for axis, length in zip(self.axes, series.shape[-2:], strict=True)
        )
        return x @ series @ y.T

    def series(self, samples: Array, degree: int) -> Array:
        rules = [axis.quadrature(self.exactness) for axis in self.axes]
        x, y = (axis.values(at, degree).T * weights for axis, (at, weights) in zip(self.axes, rules, strict=True))
        return x @ samples @ y.T
