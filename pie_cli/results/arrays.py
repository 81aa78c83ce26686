"""The arrays of a stored file. None reaches any arithmetic before its type, shape and size are checked."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import VerificationError, quoted
from pie_cli.results.encoding import LARGEST_FILE, check_format, read_npz

#: For each dimension, its length or the range of it.
Sizes: TypeAlias = tuple[int | range, ...]
#: Magnitudes lie between 10 to the minus this and 10 to this, so that a product of two is a normal double.
MAGNITUDE = 150


class Arrays:
    """Each method gives one array, once it has passed."""

    def __init__(self, unchecked: Mapping[str, Array], path: Path) -> None:
        self._unchecked, self.path = unchecked, path
        self._passed: dict[str, Array] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._unchecked

    def reals(self, name: str, shape: Sizes = (), magnitude: int = MAGNITUDE) -> Array:
        """Its largest entry is zero or within the magnitudes. Rounding may leave others as small as it likes."""
        array = self._typed(name, shape, "float64")
        if not np.isfinite(array).all():
            raise self.damaged(name, "is not finite")
        if largest := np.abs(array).max(initial=0):
            self._check_range(name, np.array(largest), magnitude)
        return array

    def positive(self, name: str, shape: Sizes = (), magnitude: int = MAGNITUDE) -> Array:
        array = self.reals(name, shape, magnitude)
        if not (array > 0).all():
            raise self.damaged(name, "is not positive")
        self._check_range(name, array, magnitude)
        return array

    def weights(self, name: str, order: int, magnitude: int = MAGNITUDE) -> Array:
        """A symmetric matrix with a positive diagonal."""
        diagonal = np.diag(array := self.symmetric(name, order, magnitude))
        if not (diagonal > 0).all():
            raise self.damaged(name, "is not positive definite")
        self._check_range(name, diagonal, magnitude)
        return array

    def symmetric(self, name: str, order: int, magnitude: int = MAGNITUDE) -> Array:
        """Tests of definiteness read only one triangle."""
        array = self.reals(name, (order, order), magnitude)
        if (array != array.T).any():
            raise self.damaged(name, "is not symmetric")
        return array

    def counts(self, name: str, low: int, high: int, shape: Sizes = ()) -> Array:
        array = self._typed(name, shape, "int64", "int32")
        if not ((low <= array) & (array <= high)).all():
            raise self.damaged(name, f"is outside the sizes that this spec allows, {low} to {high}")
        return array

    def version(self) -> int:
        """Of the format, if this pie reads it."""
        check_format(version := int(self.counts("format", 1, 2**31 - 1)), self.path)
        return version

    def texts(self, name: str, shape: Sizes = ()) -> Array:
        return self._typed(name, shape, "text")

    def nested(self, name: str) -> "Arrays":
        """Those of a further file, whose bytes this one holds."""
        return Arrays(read_npz(self._typed(name, (up_to(LARGEST_FILE),), "uint8").tobytes(), self.path), self.path)

    def figures(self, name: str, shape: Sizes = ()) -> Array:
        """Any may be NaN, for none."""
        return self._typed(name, shape, "float64")

    def choice(self, name: str, among: Collection[str]) -> str:
        if (text := str(self.texts(name))) not in among:
            raise self.damaged(name, f"is not {' or '.join(among)}")
        return text

    def passed(self) -> dict[str, Array]:
        """All of them. One that nothing asked for is damage too."""
        for name in sorted(self._unchecked.keys() - self._passed.keys()):
            raise self.damaged(name, "does not belong in it")
        return self._passed

    def damaged(self, name: str, fault: str) -> VerificationError:
        return VerificationError(f"{self.path} is damaged: the array {quoted(name)} {fault}")

    def _typed(self, name: str, shape: Sizes, *types: str) -> Array:
        if name not in self:
            raise self.damaged(name, "is missing")
        array = self._unchecked[name]
        found = "text" if array.dtype.kind == "U" else array.dtype.name
        if not array.dtype.isnative:
            raise self.damaged(name, "has another machine's byte order")
        if found not in types:
            raise self.damaged(name, f"has the type {found}, not {types[0]}")
        if array.ndim != len(shape) or not all(map(_allows, shape, array.shape)):
            wanted = ", ".join(f"{each[0]} to {each[-1]}" if isinstance(each, range) else str(each) for each in shape)
            raise self.damaged(name, f"has the shape [{', '.join(map(str, array.shape))}], not [{wanted}]")
        self._passed[name] = array
        return array

    def _check_range(self, name: str, values: Array, magnitude: int) -> None:
        if not ((10.0**-magnitude <= values) & (values <= 10.0**magnitude)).all():
            raise self.damaged(name, f"has a magnitude outside 1e±{magnitude}")


def up_to(most: int, least: int = 0) -> range:
    return range(least, most + 1)


def _allows(size: int | range, length: int) -> bool:
    return length in size if isinstance(size, range) else length == size
