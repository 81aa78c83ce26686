"""The arrays of a stored file. None reaches any arithmetic before its type, shape and size are checked."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import VerificationError, quoted
from pie_cli.results.encoding import LARGEST_FILE, check_format, npz_bytes, read_npz

#: An allowed shape: for each dimension, its length or the range of its lengths.
Sizes: TypeAlias = tuple[int | range, ...]
#: Stored magnitudes must lie within 10^±MAGNITUDE, so that a product of two is a normal double.
MAGNITUDE = 150


class Arrays:
    """The arrays of one file. Each getter checks an array and returns it, or raises `VerificationError`."""

    def __init__(self, unchecked: Mapping[str, Array], path: Path) -> None:
        self._unchecked, self.path = unchecked, path
        self._passed: dict[str, Array] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._unchecked

    def reals(self, name: str, shape: Sizes = (), magnitude: int = MAGNITUDE) -> Array:
        """An array of finite doubles whose largest entry is zero or within 10^±magnitude.

        The other entries may be arbitrarily small, as rounding can leave them.
        """
        array = self._typed(name, shape, "float64")
        if not np.isfinite(array).all():
            raise self.damaged(name, "is not finite")
        if largest := np.abs(array).max(initial=0):
            self._check_range(name, np.array(largest), magnitude)
        return array

    def positive(self, name: str, shape: Sizes = (), magnitude: int = MAGNITUDE) -> Array:
        """An array of positive doubles, each within 10^±magnitude."""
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
        """An exactly symmetric matrix. Symmetry matters because tests of definiteness read only one triangle."""
        array = self.reals(name, (order, order), magnitude)
        if (array != array.T).any():
            raise self.damaged(name, "is not symmetric")
        return array

    def counts(self, name: str, low: int, high: int, shape: Sizes = ()) -> Array:
        """An array of integers from `low` to `high`, both included."""
        array = self._typed(name, shape, "int64", "int32")
        if not ((low <= array) & (array <= high)).all():
            raise self.damaged(name, f"is outside the sizes that this spec allows, {low} to {high}")
        return array

    def version(self) -> int:
        """The file's format version. One that is newer than this pie can read is refused."""
        check_format(version := int(self.counts("format", 1, 2**31 - 1)), self.path)
        return version

    def texts(self, name: str, shape: Sizes = ()) -> Array:
        return self._typed(name, shape, "text")

    def nested(self, name: str) -> "Arrays":
        """The arrays of another .npz file, whose bytes are stored in the array `name`."""
        return Arrays(read_npz(self._typed(name, (up_to(LARGEST_FILE),), "uint8").tobytes(), self.path), self.path)

    def figures(self, name: str, shape: Sizes = ()) -> Array:
        """An array of doubles with no check on their values. NaN stands for a figure that is not known."""
        return self._typed(name, shape, "float64")

    def choice(self, name: str, among: Collection[str]) -> str:
        if (text := str(self.texts(name))) not in among:
            raise self.damaged(name, f"is not {' or '.join(among)}")
        return text

    def passed(self) -> dict[str, Array]:
        """All the arrays that were checked. An array that no check asked for means that the file is damaged."""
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


def nested(arrays: Mapping[str, Any]) -> Array:
    """The bytes of an .npz file with these arrays, as one array that `Arrays.nested` reads."""
    return np.frombuffer(npz_bytes(arrays), np.uint8)


def up_to(most: int, least: int = 0) -> range:
    """The range from `least` to `most`, both included."""
    return range(least, most + 1)


def _allows(size: int | range, length: int) -> bool:
    return length in size if isinstance(size, range) else length == size
