"""The block-diagonal (modal) form of a sampled system, which suffers least from low-precision arithmetic."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array

#: Modes stay in one block where parting them would magnify rounding by more than this.
_MOST_SHEAR = 30.0


@dataclass(frozen=True)
class Modal:
    """The sampled system `x⁺ = x + change x + B u`, `y = C x + D u`.

    Storing the change keeps the digits of a slow mode, which `I + change` would lose.
    """

    #: This matrix is block diagonal, and zero below its first subdiagonal.
    change: Array
    B: Array
    C: Array
    D: Array

    @property
    def steady(self) -> Array:
        """The matrix that takes a constant input to its steady state."""
        return np.asarray(np.linalg.solve(-self.change, self.B))


def modal(A: Array, B: Array, C: Array, D: Array) -> Modal:
    """The block-diagonal form of `x⁺ = A x + B u`, `y = C x + D u`, by the method of Bavely and Stewart."""
    T, U = linalg.schur(A - np.eye(len(A)))
    B, C, start = U.T @ B, C @ U, 0
    for end in range(1, len(T) + 1):
        own, rest = slice(start, end), slice(end, None)
        if end < len(T):
            # A complex pair's 2 × 2 block cannot be split.
            if T[end, end - 1]:
                continue
            # A Sylvester equation gives the change of coordinates that decouples this block from the rest.
            X, scale, failed = linalg.lapack.dtrsyl(T[own, own], T[rest, rest], -T[own, rest], isgn=-1)
            if T[own, rest].any() and (failed or not linalg.norm(X) <= _MOST_SHEAR * scale):
                continue
            T[own, rest] = 0
            B[own] -= X / scale @ B[rest]
            C[:, rest] += C[:, own] @ X / scale
        # Scale the block so that its steady state and its columns of C have the same norm.
        reached = linalg.norm(linalg.solve(T[own, own], B[own]))
        seen = linalg.norm(C[:, own])
        weight = np.sqrt(seen / reached) if seen and reached else 1.0
        B[own], C[:, own], start = B[own] * weight, C[:, own] / weight, end
    return Modal(T, B, C, D)
