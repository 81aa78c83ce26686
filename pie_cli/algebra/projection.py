"""The matrix of a PI operator in the orthonormal Legendre basis.

A signal's coefficients are ordered by component, then by the degree in x, then by the degree in y.
"""

from collections import defaultdict
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from pie_cli.algebra.kernels import LOWER, MULTIPLIER, Kernel
from pie_cli.algebra.legendre import Array, Legendre, from_monomials, legendre_on, resized
from pie_cli.algebra.operator import PIOperator, Spaces
from pie_cli.algebra.spaces import Rectangle, Space


def slices(spaces: Spaces, degree: int) -> list[slice]:
    """The slice of a signal's coefficient vector that each of its components takes."""
    ends = accumulate(((degree + 1) ** sum(space) for space in spaces), initial=0)
    return [slice(start, stop) for start, stop in pairwise(ends)]


def size(spaces: Spaces, degree: int) -> int:
    """The number of coefficients of a signal with components in these spaces."""
    return sum((degree + 1) ** sum(space) for space in spaces)


def project(operator: PIOperator, range_degree: int, source_degree: int) -> Array:
    """The operator's matrix `⟨p_i, operator p_j⟩` up to the two degrees. It is exact up to rounding."""
    result = np.zeros((size(operator.range, range_degree), size(operator.source, source_degree)))
    rows = slices(operator.range, range_degree)
    columns = slices(operator.source, source_degree)
    done: dict[tuple, Array] = {}  # Coupled states mostly repeat the same few entries.
    for (row, column), kernel in operator.entries.items():
        spaces = operator.range[row], operator.source[column]
        key = (spaces, frozenset(kernel.items()))
        if key not in done:
            done[key] = _project_entry(kernel, operator.domain, spaces, range_degree, source_degree)
        result[rows[row], columns[column]] = done[key]
    return result


def _project_entry(kernel: Kernel, domain: Rectangle, spaces: tuple[Space, Space], rows: int, columns: int) -> Array:
    by_kind: dict[tuple[int, int], dict] = defaultdict(dict)
    for ((i, a, b), (j, c, d)), value in kernel.items():
        by_kind[i, j][a, b, c, d] = value
    lefts, rights = [], []
    for kinds, terms in by_kind.items():
        series = from_monomials(terms, (domain.x, domain.x, domain.y, domain.y))
        along_x, along_y = (
            _factors(
                axis,
                kinds[k],
                series.shape[2 * k] - 1,
                series.shape[2 * k + 1] - 1,
                rows if spaces[0][k] else None,
                columns if spaces[1][k] else None,
            )
            for k, axis in enumerate(legendre_on(domain))
        )
        lefts.append(along_x)
        rights.append(np.tensordot(series.reshape(len(along_x), len(along_y)), along_y, 1))
    block = np.tensordot(np.concatenate(lefts), np.concatenate(rights), (0, 0)).transpose(0, 2, 1, 3)
    return block.reshape(block.shape[0] * block.shape[1], -1)


@lru_cache(maxsize=128)
def _factors(axis: Legendre, kind: int, a: int, b: int, rows: int | None, columns: int | None) -> Array:
    """The matrices `[(a, b), i, j]` of the kernels p_a(x) p_b(θ) of one kind, along one axis.

    `rows` and `columns` are the degrees of the range and the source. None stands for a space that lacks the axis.
    """
    inner = b + (columns or 0)
    middle = axis.products(b, inner, columns or 0)
    if kind == MULTIPLIER:
        middle = np.eye(inner + 2, inner + 1)[None] / np.sqrt(axis.length)
    elif kind == LOWER:
        middle = axis.integral(inner) @ middle
    else:
        whole = resized(np.full((1, 1), axis.length), inner + 1, inner)
        middle = (whole - axis.integral(inner)) @ middle
    result = axis.products(a, rows or 0, inner + 1)[:, None] @ middle
    # Along a missing axis the coefficient is the constant itself, not its multiple of p₀ = 1/√length.
    power = (1 if columns is None else 0) - (1 if rows is None else 0)
    scale = np.sqrt(axis.length) ** power
    return (result * scale).reshape(-1, *result.shape[2:])
