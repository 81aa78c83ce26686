"""Z₂, as a tensor product of two 1D bases, and the 1D maps from a Gram matrix to a kernel."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pie_cli.algebra import kernels
from pie_cli.algebra.kernels import LOWER, MULTIPLIER, UPPER, Factor, Sum
from pie_cli.algebra.legendre import Array
from pie_cli.synthesis.gram.expression import INTERVAL, tabulated

#: The three Gram matrices. Along the axis with a 1, the weight is 1 − s² and the degree is one lower.
WEIGHTINGS = ((0, 0), (1, 0), (0, 1))


def multipliers(degree: int) -> list[Factor]:
    return [(MULTIPLIER, a, 0) for a in range(degree + 1)]


def integrals(degree: int) -> list[Factor]:
    return [(kind, a, b) for kind in (LOWER, UPPER) for a in range(degree + 1) for b in range(degree + 1 - a)]


class Role(NamedTuple):
    """What a signal is along one axis."""

    varies: bool
    is_state: bool = False
    #: For v: whether T's kernel is zero at the low and at the high end, as on a Dirichlet edge.
    vanishes: tuple[bool, bool] = (False, False)
    #: For v: Z₂ also has whole integrals, up to this much above its degree.
    reach: int = 0


def basis(role: Role, degree: int, weighted: int) -> list[Sum]:
    """On v the inequality has no multiplier, so Z₂ needs none.

    Where T's kernel is zero at an end, so is the inequality's, and every solution has a Z₂ that vanishes there.
    Building that in makes the SDP several times smaller, and loses nothing.
    """
    degree -= weighted
    if not role.is_state:
        return [((factor, 1),) for factor in multipliers(degree)]
    partial: list[Sum] = [
        (((kind, a, b + 1), 1), ((kind, a, b), 1 if kind == LOWER else -1)) if vanishes else (((kind, a, b), 1),)
        for kind, a, b in integrals(degree)
        if not (vanishes := role.vanishes[kind == UPPER]) or a + b < degree
    ]
    powers = range(degree + 1, degree + 1 + role.reach * (not weighted))
    return partial + [whole_integral(role, power - sum(role.vanishes)) for power in powers]


def whole_integral(role: Role, power: int) -> Sum:
    """Against θ to the power, times a factor θ + 1 or θ − 1 for each end at which T's kernel is zero."""
    roots = [end for end, vanishes in zip((-1, 1), role.vanishes, strict=True) if vanishes]
    weights = np.polynomial.polynomial.polyfromroots(roots).astype(int).tolist()
    return tuple(
        ((kind, 0, power + b), weight) for kind in (LOWER, UPPER) for b, weight in enumerate(weights) if weight
    )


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
def products(left: Role, right: Role, degree: int) -> Products:
    compose = kernels.composition_on(INTERVAL)

    def kernel(first: Sum, second: Sum, weighted: bool) -> Sum:
        outer = [(new, weight * by) for old, weight in first for new, by in kernels.adjoint(old, left.varies, True)]
        inner = [*second, *(((kind, a + 2, b), -weight) for (kind, a, b), weight in second if weighted)]
        terms = [(new, p * q * by) for (f, p), (g, q) in product(outer, inner) for new, by in compose(f, g)]
        if not right.varies:
            terms = [(new, weight * by) for old, weight in terms for new, by in kernels.on_constants(old, INTERVAL)]
        return tuple(terms)

    bases = [(basis(left, degree, weighted), basis(right, degree, weighted)) for weighted in (0, 1)]
    factors, matrix = tabulated(kernel(*pair, bool(k)) for k, both in enumerate(bases) for pair in product(*both))
    parts = np.split(matrix, [len(bases[0][0]) * len(bases[0][1])], axis=1)
    plain, weighted = (part.reshape(len(factors), *map(len, both)) for part, both in zip(parts, bases, strict=True))
    return Products(factors, (plain, weighted))
