"""The order of the modes.

The gap in γ is about what the modes leave of the sources' responses, times what they leave of the adjoint's. So each
next mode comes from the side of which it takes the larger share.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array

#: A front's responses fall slowly at first, so a side is judged by this many components together.
_AHEAD = 6


@dataclass(frozen=True)
class Side:
    #: The principal components of its responses, and their sizes.
    components: Array
    sizes: Array
    #: The squared size of what no mode of these degrees can hold, and each axis's share in it.
    floor: float
    needs: Array

    def worth(self, taken: int) -> float:
        """A side counts for more if it can be exhausted, since the other then no longer matters."""
        if not (rest := self.sizes[taken:] ** 2).any():
            return 0.0
        now, then = rest.sum() + self.floor, rest[_AHEAD:].sum() + self.floor
        return float(np.log(now / then) * np.log(1 + (self.sizes**2).sum() / self.floor) ** 2)


def merged(first: Array, sides: Sequence[Side], most: int) -> Array:
    """Orthonormal columns that start with `first`."""
    size, taken = len(first), [0] * len(sides)
    columns, fillers = first, iter(np.eye(size))
    while columns.shape[1] < min(most, size):
        worths = [side.worth(count) for side, count in zip(sides, taken, strict=True)]
        if max(worths) > 1e-9:
            k = int(np.argmax(worths))
            column, taken[k] = sides[k].components[:, taken[k]], taken[k] + 1
        else:
            column = next(fillers)
        for _ in range(2):
            column = column - columns @ (columns.T @ column)
        if (norm := linalg.norm(column)) > 1e-4:
            columns = np.column_stack([columns, column / norm])
    return columns
