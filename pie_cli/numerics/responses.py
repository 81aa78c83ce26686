"""Frequency responses over a whole band, from a few real shifts.

A *load* is a column of sources, and X(s) is the state's response to the loads. The alternating direction implicit (ADI)
iteration gives columns Z with `Z Zᵀ = ∫ X(iω) X(iω)* dω/2π`. So the principal components of Z are those of the
responses at every frequency.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array

#: For each shift, a function `solve(loads, is_adjoint)` that applies `(shift M − A)⁻¹` or its transpose.
Resolvents: TypeAlias = Mapping[float, Callable[[Array, bool], Array]]
#: The most passes over the shifts. A travelling front needs about √(Péclet number) of them to cross its domain.
_MOST_SWEEPS = 24
#: A randomised SVD takes this many more combinations than the vectors that are wanted.
_OVERSAMPLING = 20


def shifts_between(slowest: float, fastest: float, per_decade: float) -> list[float]:
    """Geometrically spaced shifts from the slowest rate to the fastest, over at least one decade."""
    fastest = max(fastest, 10 * slowest)
    return list(np.geomspace(slowest, fastest, int(per_decade * np.log10(fastest / slowest)) + 2).tolist())


def dense_resolvents(A: Array, shifts: list[float]) -> Resolvents:
    def at(shift: float) -> Callable[[Array, bool], Array]:
        lu = linalg.lu_factor(shift * np.eye(len(A)) - A, check_finite=False)
        return lambda loads, is_adjoint: linalg.lu_solve(lu, loads, int(is_adjoint), check_finite=False)

    return {shift: at(shift) for shift in shifts}


def sweeps(resolvents: Resolvents, loads: Array, is_adjoint: bool, M: Any = None) -> Iterator[tuple[Array, Array]]:
    """The ADI iteration, which yields once for each pass over the shifts, without end.

    Each pass gives its columns of Z, as `[state, shift, load]`, and the residual of the loads. M is the mass matrix,
    and None stands for the identity.
    """
    while True:
        parts = []
        for shift, solve in resolvents.items():
            parts.append(np.sqrt(2 * shift) * solve(loads, is_adjoint))
            loads = loads - np.sqrt(2 * shift) * (parts[-1] if M is None else M @ parts[-1])
        yield np.stack(parts, axis=1), loads


def responses(resolvents: Resolvents, loads: Array, is_adjoint: bool, tolerance: float, M: Any = None) -> Array:
    """The ADI factor Z as `[state, column of Z, load]`.

    The passes end when one adds no more than the share `tolerance` to any load's response.
    """
    parts, total = list[Array](), np.zeros(loads.shape[1])
    for part, _ in islice(sweeps(resolvents, loads, is_adjoint, M), _MOST_SWEEPS):
        added = (part**2).sum((0, 1))
        if len(parts) > 1 and (added > 4 * total).any():  # A mode grows faster than the shifts allow for.
            break
        parts.append(part)
        if (added <= tolerance**2 * (total := total + added)).all():
            break
    return np.concatenate(parts, axis=1)


def principal(columns: Array, most: int) -> tuple[Array, Array]:
    """Up to `most` leading left singular vectors, and their singular values.

    A large matrix is first reduced to a few random combinations of its columns, so its result is approximate.
    """
    if min(columns.shape) > 1.5 * most + _OVERSAMPLING:
        count = most + _OVERSAMPLING
        columns = columns @ np.random.default_rng(0).standard_normal((columns.shape[1], count)) / np.sqrt(count)
    if columns.shape[1] > len(columns):
        columns = linalg.qr(columns.T, mode="r")[0][: len(columns)].T
    left, sizes, _ = linalg.svd(columns, full_matrices=False)
    return left[:, :most], sizes[:most]
