"""Frequency responses over a whole band, from a few real shifts.

The ADI iteration gives columns Z with `Z Zᵀ = ∫ X(iω) X(iω)* dω/2π`, where X is the response to the loads. So the
principal components of Z are those of the responses at every frequency.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array

#: By shift: `(shift M − A)⁻¹` or, with True, its transpose.
Resolvents: TypeAlias = Mapping[float, Callable[[Array, bool], Array]]
#: A front needs about the root of the Péclet number of them to cross its domain.
_MOST_SWEEPS = 24


def shifts_between(slowest: float, fastest: float, per_decade: float) -> list[float]:
    fastest = max(fastest, 10 * slowest)
    return list(np.geomspace(slowest, fastest, int(per_decade * np.log10(fastest / slowest)) + 2).tolist())


def dense_resolvents(A: Array, shifts: list[float]) -> Resolvents:
    def at(shift: float) -> Callable[[Array, bool], Array]:
        lu = linalg.lu_factor(shift * np.eye(len(A)) - A, check_finite=False)
        return lambda loads, is_adjoint: linalg.lu_solve(lu, loads, int(is_adjoint), check_finite=False)

    return {shift: at(shift) for shift in shifts}


def sweeps(resolvents: Resolvents, loads: Array, is_adjoint: bool, M: Any = None) -> Iterator[tuple[Array, Array]]:
    """For each pass over the shifts: `[state, shift, load]`, its columns of Z; and what is left of the loads."""
    while True:
        parts = []
        for shift, solve in resolvents.items():
            parts.append(np.sqrt(2 * shift) * solve(loads, is_adjoint))
            loads = loads - np.sqrt(2 * shift) * (parts[-1] if M is None else M @ parts[-1])
        yield np.stack(parts, axis=1), loads


def responses(resolvents: Resolvents, loads: Array, is_adjoint: bool, tolerance: float, M: Any = None) -> Array:
    """`[state, column of Z, load]`, until a pass adds no more than this share to any load's."""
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
    """The leading left singular vectors, and their values. Many columns are first mixed into fewer."""
    if min(columns.shape) > 1.5 * most + 20:
        columns = columns @ np.random.default_rng(0).standard_normal((columns.shape[1], most + 20)) / np.sqrt(most + 20)
    if columns.shape[1] > len(columns):
        columns = linalg.qr(columns.T, mode="r")[0][: len(columns)].T
    left, sizes, _ = linalg.svd(columns, full_matrices=False)
    return left[:, :most], sizes[:most]
