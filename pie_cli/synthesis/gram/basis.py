"""The basis Z₂ of Algorithm 1, and the linear map from a Gram matrix Q to the kernel of `Z₂* M[Q] Z₂`.

Z₂ is a tensor product of one basis for each axis, so this module works along a single axis.
"""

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

#: For each of the three Gram matrices, whether it is weighted along x and along y. Along a weighted axis, the products
#: have the weight 1 − s², and the basis is one degree lower.
WEIGHTINGS = ((0, 0), (1, 0), (0, 1))

#: In a pseudo-inverse, a singular value below this share of the largest counts as zero.
_SINGULAR = 1e-10
#: A functional whose entries are all below this counts as zero.
_ZERO_FUNCTIONAL = 1e-12
#: A functional of unit length counts as independent of the earlier ones if this much of it lies outside their span.
_INDEPENDENT = 1e-9
#: Each functional is divided by this power of its number of entries, so that pivoting prefers the sparse ones.
_SPARSITY_POWER = 0.25


def multipliers(degree: int) -> list[Factor]:
    """The operators that multiply by a monomial, up to this degree."""
    return [(MULTIPLIER, a, 0) for a in range(degree + 1)]


def integrals(degree: int) -> list[Factor]:
    """The lower and the upper partial integrals whose kernels are monomials, up to this total degree."""
    powers = [(a, b) for a in range(degree + 1) for b in range(degree + 1 - a)]
    return [(kind, a, b) for kind in (LOWER, UPPER) for a, b in powers]


class Role(NamedTuple):
    """What the basis must know of one signal (an output, a disturbance or the state v) along one axis."""

    varies: bool
    is_state: bool = False
    #: For v, this says whether T's kernel is zero at the low and at the high end, as it is on a Dirichlet edge.
    vanishes: tuple[bool, bool] = (False, False)
    #: For v, Z₂ also has integrals over the whole axis, whose degrees exceed its own by up to this much.
    extra_degrees: int = 0


def basis(role: Role, degree: int, weighted: int) -> list[Sum]:
    """The entries of Z₂ for one signal along one axis. `weighted` is 1 for a weighted axis, and otherwise 0.

    The inequality has no multiplier on v, so Z₂ needs none there. Where T's kernel is zero at an end, so is the
    inequality's, and every solution has a Z₂ that vanishes there. Building that in makes the SDP several times
    smaller, and loses nothing.
    """
    degree -= weighted
    if not role.is_state:
        return [((factor, 1),) for factor in multipliers(degree)]
    entries: list[Sum] = []
    for kind, a, b in integrals(degree):
        vanishes = role.vanishes[0] if kind == LOWER else role.vanishes[1]
        if not vanishes:
            entries.append((((kind, a, b), 1),))
        elif a + b < degree:  # The kernel gets the factor θ + 1 or θ − 1, which takes one degree.
            entries.append((((kind, a, b + 1), 1), ((kind, a, b), 1 if kind == LOWER else -1)))
    if not weighted:
        powers = range(degree + 1, degree + 1 + role.extra_degrees)
        entries += [whole_integral(role, power - sum(role.vanishes)) for power in powers]
    return entries


def whole_integral(role: Role, power: int) -> Sum:
    """The integral over the whole axis against θ to this power.

    Its kernel has a further factor, θ + 1 or θ − 1, for each end at which T's kernel is zero.
    """
    roots = [end for end, vanishes in zip((-1, 1), role.vanishes, strict=True) if vanishes]
    weights = np.polynomial.polynomial.polyfromroots(roots).astype(int).tolist()
    return tuple(
        ((kind, 0, power + b), weight) for kind in (LOWER, UPPER) for b, weight in enumerate(weights) if weight
    )


@dataclass(frozen=True, eq=False)
class Products:
    """The products of two signals' entries of Z₂, along one axis.

    `maps[weighted][factor, i, j]` is the coefficient of a factor in the kernel of `zᵢ* weight zⱼ`.
    """

    factors: list[Factor]
    maps: tuple[Array, Array]

    @cached_property
    def inverse(self) -> Array:
        """The pseudo-inverse of the map from the unweighted Gram matrix to a kernel.

        The weighted products are combinations of the unweighted ones, so they give no further kernels.
        """
        return linalg.pinv(self.maps[0].reshape(len(self.factors), -1), rtol=_SINGULAR)

    @cached_property
    def projector(self) -> Array:
        """The orthogonal projector onto the kernels that some Gram matrix gives."""
        return self.maps[0].reshape(len(self.factors), -1) @ self.inverse

    def independent(self, sign: int) -> Array:
        """Independent functionals of a kernel, as an array `[functional, factor]`.

        With the sign 1 they read the kernel's symmetric part, with −1 its skew part, and with 0 all of it. Each is a
        single coefficient, and no orthogonal mix of several, since it then reads few entries of the Gram matrix.
        """
        rows = self.maps[0] + sign * self.maps[0].transpose(0, 2, 1) if sign else self.maps[0]
        rows = rows.reshape(len(rows), -1)
        rows = rows[np.abs(rows).max(axis=1) > _ZERO_FUNCTIONAL]
        if not len(rows):
            return np.zeros((0, len(self.factors)))
        rows = rows / linalg.norm(rows, axis=1)[:, None]
        penalties = np.count_nonzero(rows, axis=1) ** _SPARSITY_POWER
        _, R, order = linalg.qr(rows.T / penalties, mode="economic", pivoting=True)
        rank = np.count_nonzero(np.abs(np.diag(R)) > _INDEPENDENT)
        return rows[order[:rank]] @ self.inverse


@cache
def products(left: Role, right: Role, degree: int) -> Products:
    """The products of the entries of Z₂ for two signals with these roles."""
    compose = kernels.composition_on(INTERVAL)

    def kernel(first: Sum, second: Sum, weighted: bool) -> Sum:
        """The kernel of `first* second`, with 1 − s² between the two if it is `weighted`."""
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
