"""Z₂, as a tensor product of two 1D bases, and the 1D maps from a Gram matrix to a kernel."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
from scipy import linalg

from pie_cli.algebra import kernels
from pie_cli.algebra.kernels import LOWER, MULTIPLIER, UPPER, Factor, Sum
from pie_cli.algebra.legendre import Array
from pie_cli.synthesis.gram.expression import INTERVAL, tabulated

#: A signal's role along one axis: constant, a disturbance that varies, or the fundamental state.
CONSTANT, FUNCTION, STATE = range(3)
#: The three Gram matrices. Along the axis with a 1, the weight is 1 − s² and the degree is one lower.
WEIGHTINGS = ((0, 0), (1, 0), (0, 1))


def multipliers(degree: int) -> list[Factor]:
    return [(MULTIPLIER, a, 0) for a in range(degree + 1)]


def integrals(degree: int) -> list[Factor]:
    return [(kind, a, b) for kind in (LOWER, UPPER) for a in range(degree + 1) for b in range(degree + 1 - a)]


def basis(role: int, degree: int) -> list[Factor]:
    """The inequality has no multiplier on v, so Z₂ needs none there."""
    return integrals(degree) if role == STATE else multipliers(degree)


@dataclass(frozen=True, eq=False)
class Products:
    """Along one axis, between two signals: `maps[weighted][factor, i, j]` is the kernel of `zᵢ* weight zⱼ`."""

    factors: list[Factor]
    maps: tuple[Array, Array]

    @cached_property
    def inverse(self) -> Array:
        """The weighted products are combinations of the plain ones, so these alone span all kernels in reach."""
        return linalg.pinv(self.maps[0].reshape(len(self.factors), -1), rtol=1e-10)

    @cached_property
    def projector(self) -> Array:
        return self.maps[0].reshape(len(self.factors), -1) @ self.inverse

    @cache  # noqa: B019
    def independent(self, sign: int) -> Array:
        """`[row, factor]`: independent functionals of a kernel; with a sign, of its symmetric or its skew part.

        They are single coefficients, not orthogonal mixes of them, because those are sparse in the Gram matrix.
        """
        rows = self.maps[0] + sign * self.maps[0].transpose(0, 2, 1) if sign else self.maps[0]
        rows = rows.reshape(len(rows), -1)
        rows = rows[np.abs(rows).max(axis=1) > 1e-12]
        if not len(rows):
            return np.zeros((0, len(self.factors)))
        rows = rows / linalg.norm(rows, axis=1)[:, None]
        _, R, order = linalg.qr(rows.T / np.count_nonzero(rows, axis=1) ** 0.25, mode="economic", pivoting=True)
        return rows[order[: int((np.abs(np.diag(R)) > 1e-9).sum())]] @ self.inverse


@cache
def products(left: int, right: int, degree: int) -> Products:
    """For two roles."""
    compose = kernels.composition_on(INTERVAL)

    def kernel(first: Factor, second: Factor, weighted: bool) -> Sum:
        kind, a, b = second
        inner = [(second, 1), ((kind, a + 2, b), -1)][: 1 + weighted]
        terms = [
            (factor, outer_weight * inner_weight * weight)
            for (outer, outer_weight), (middle, inner_weight) in product(
                kernels.adjoint(first, left != CONSTANT, True), inner
            )
            for factor, weight in compose(outer, middle)
        ]
        if right == CONSTANT:
            terms = [
                (new, weight * by) for factor, weight in terms for new, by in kernels.on_constants(factor, INTERVAL)
            ]
        return tuple(terms)

    bases = [(basis(left, degree - weighted), basis(right, degree - weighted)) for weighted in (0, 1)]
    factors, matrix = tabulated(kernel(*pair, bool(k)) for k, both in enumerate(bases) for pair in product(*both))
    parts = np.split(matrix, [len(bases[0][0]) * len(bases[0][1])], axis=1)
    plain, weighted = (part.reshape(len(factors), *map(len, both)) for part, both in zip(parts, bases, strict=True))
    return Products(factors, (plain, weighted))
