"""The size of the Gram method's SDP, which follows from the bases along one axis before anything is built."""

import os
from dataclasses import dataclass

from pie_cli import limits
from pie_cli.errors import SpecError
from pie_cli.synthesis.gram.matching import Matching

#: The memory, in bytes, that a run takes whatever the SDP's size.
_BASE_BYTES = 200 * 2**20
#: For each entry of the Newton matrix, the solver holds four floats.
_BYTES_PER_NEWTON_ENTRY = 32
#: For each entry of a Gram matrix, and for each degree of Z₂, the solver holds about this many bytes.
_BYTES_PER_GRAM_ENTRY = 3_000
_GIGABYTE = 2**30


@dataclass(frozen=True)
class Size:
    """The orders of the Gram matrices, the number of equalities, and the degree d2."""

    blocks: list[int]
    equalities: int
    degree: int

    @property
    def bytes(self) -> int:
        """An estimate of the memory that solving takes."""
        newton_matrix = _BYTES_PER_NEWTON_ENTRY * self.equalities**2
        gram_matrices = _BYTES_PER_GRAM_ENTRY * self.degree * sum(order**2 for order in self.blocks)
        return _BASE_BYTES + newton_matrix + gram_matrices

    def __str__(self) -> str:
        blocks = ", ".join(map(str, self.blocks))
        return f"blocks of {blocks}, {self.equalities:,} equalities and about {self.bytes / _GIGABYTE:.2g} GB"


def checked_size(matching: Matching) -> Size:
    """The SDP's size. Raises `SpecError` if it needs more memory than the limit, or than the machine has."""
    blocks = [matching.starts(weighting)[-1] for weighting in matching.weightings]
    size = Size(blocks, matching.count(), matching.degree)
    limit = limits.GRAM_BYTES
    if hasattr(os, "sysconf"):
        limit = min(limit, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if size.bytes > limit:
        cause = f"the Gram method's SDP would have {size}; the limit is {limit / _GIGABYTE:.2g} GB"
        raise SpecError(f"{cause}. Lower the degrees, or use fewer states", "synthesis.degrees")
    return size
