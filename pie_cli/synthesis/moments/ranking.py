"""The order in which the search adds modes Φ (method.md, Lemma 5; search.md, "The modes").

The modes come from two sides. The forward side holds the plant's responses to its sources, and the adjoint side holds
the adjoint's responses to the outputs and sensors. The gap in γ is about the product of what the modes leave of the
two. So each next mode comes from the side whose rest it is likely to shrink most, as `Side.worth` scores that.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array

#: A side is judged by this many of its next components together. The responses of a moving front fall slowly at first,
#: so one component alone would undervalue them.
_LOOK_AHEAD = 6
#: A side that is worth no more than this has nothing left to give.
_NEGLIGIBLE_WORTH = 1e-9
#: A unit vector with no more than this length outside the earlier columns adds little but rounding, and is skipped.
_LEAST_NEW_LENGTH = 1e-4


@dataclass(frozen=True)
class Side:
    """The responses of the plant, or those of its adjoint, from which modes are taken."""

    #: The responses' principal components, as columns, and their sizes. The largest comes first.
    components: Array
    sizes: Array
    #: The squared size of the part of the responses that no mode of the present degrees can hold. It is positive.
    floor: float
    #: Each axis's share in what those degrees leave unresolved.
    needs: Array

    def worth(self, taken: int) -> float:
        """A score for taking the next mode from this side, of which `taken` components are already used.

        It is the logarithm of the factor by which the next few components shrink what is left. That is weighted by how
        far the side can shrink in all, since the other side no longer matters once this one is exhausted.
        The square on that weight is a heuristic, which follows from no bound.
        """
        remaining = self.sizes[taken:] ** 2
        if not remaining.any():
            return 0.0
        left_now = remaining.sum() + self.floor
        left_afterwards = remaining[_LOOK_AHEAD:].sum() + self.floor
        possible_reduction = np.log(1 + (self.sizes**2).sum() / self.floor)
        return float(np.log(left_now / left_afterwards) * possible_reduction**2)


def merged(first: Array, sides: Sequence[Side], most: int) -> Array:
    """The orthonormal columns `first`, followed by the sides' components in the order of their worth.

    Each new column is made orthonormal to those before it. Columns are added until there are `most`, or they span the
    whole space. Once both sides are used up, the coordinate vectors follow.
    """
    dimension = len(first)
    columns = first
    taken = [0] * len(sides)
    coordinate_vectors = iter(np.eye(dimension))
    while columns.shape[1] < min(most, dimension):
        worths = [side.worth(count) for side, count in zip(sides, taken, strict=True)]
        if max(worths) > _NEGLIGIBLE_WORTH:
            best = int(np.argmax(worths))
            column = sides[best].components[:, taken[best]]
            taken[best] += 1
        else:
            column = next(coordinate_vectors)
        columns = _extended(columns, column)
    return columns


def _extended(columns: Array, column: Array) -> Array:
    """The orthonormal `columns` with one more, by Gram–Schmidt. They stay as they are if they all but span it."""
    for _ in range(2):  # The second pass removes the rounding of the first.
        column = column - columns @ (columns.T @ column)
    length = linalg.norm(column)
    return np.column_stack([columns, column / length]) if length > _LEAST_NEW_LENGTH else columns
