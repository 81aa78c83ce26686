"""The SDP's size, known from one dimension before anything is built."""

import os
from dataclasses import dataclass

from pie_cli import limits
from pie_cli.errors import SpecError
from pie_cli.synthesis.gram.matching import Matching


@dataclass(frozen=True)
class Size:
    blocks: list[int]
    equalities: int
    degree: int

    @property
    def bytes(self) -> int:
        """Four copies of the Newton matrix, and what the solver holds for each entry of a Gram matrix."""
        return 200 * 2**20 + 32 * self.equalities**2 + 3_000 * self.degree * sum(order**2 for order in self.blocks)

    def __str__(self) -> str:
        blocks = ", ".join(map(str, self.blocks))
        return f"blocks of {blocks}, {self.equalities:,} equalities and about {self.bytes / 2**30:.2g} GB"


def checked_size(matching: Matching) -> Size:
    size = Size(
        [matching.starts(weighting)[-1] for weighting in matching.weightings], matching.count(), matching.degree
    )
    installed = (
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else limits.GRAM_BYTES
    )
    if size.bytes > (limit := min(limits.GRAM_BYTES, installed)):
        cause = f"the Gram method's SDP would have {size}; the limit is {limit / 2**30:.2g} GB"
        raise SpecError(f"{cause}. Lower the degrees, or use fewer states", "synthesis.degrees")
    return size
