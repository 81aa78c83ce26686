"""Decides which point values become means over small patches, and tells the user (method.md, "Points").

A storage bounds only so many derivatives, and so not every value at a point. Where it does not, the proof is for a mean
around that point. The means themselves are built in `model/points.py`.
"""

from dataclasses import replace

from pie_cli.errors import NotApplicable
from pie_cli.model.pde import PDE
from pie_cli.model.points import MOST_OF_PIECE, widened, with_fluxes
from pie_cli.proof.storage import GradientStorage, L2Storage
from pie_cli.synthesis.moments.shifts import low_degree
from pie_cli.synthesis.moments.storages import elliptic_storage
from pie_cli.synthesis.result import Result

#: The storages' orders. The one that bounds more derivatives comes first, since it leaves more points as they are.
_ORDERS = (GradientStorage.order, L2Storage.order)
#: The value of `Result.widened_for` where no point was widened.
_NOT_WIDENED = 0


def with_widening(result: Result) -> Result:
    """The result with means in place of the points that the proof cannot bound, and with a warning that names them.

    The points are widened for the storage of the highest order that the plant allows. If it allows neither, or the
    spec asks for the Gram method, they stay as they are.
    """
    pde = result.problem
    settings = result.spec.synthesis
    if settings.method == "gram":
        return result
    if all(with_fluxes(widened(pde, order, settings.point_size)) == pde for order in _ORDERS):
        return result  # No storage would change a point, so there is no need to find out which one applies.

    for order in _ORDERS:
        if _allows_storage(pde, order):
            result = replace(result, widened_for=order)
            break
    if not result.widened:
        return replace(result, widened_for=_NOT_WIDENED)
    return result.warned(
        f"The proof cannot bound a value at a point in {', '.join(result.widened)}, so each such point was widened to "
        f"a mean over {size_of_means(result)}. γ is for these means. Set synthesis.point_size to the probe's real size."
    )


def _allows_storage(pde: PDE, order: int) -> bool:
    """Whether a storage of this order gives the energy a lower bound (Lemma 11), within the limit on the moments."""
    try:
        low_degree(elliptic_storage(pde, order), pde, least=1)
    except NotApplicable:
        return False
    return True


def size_of_means(result: Result) -> str:
    """The size of the means that stand for points, in words that follow "a mean over"."""
    size = f"{float(100 * result.spec.synthesis.point_size):g}% of each side"
    names = ", ".join(result.widened_at_cuts)
    if not names:
        return size
    if result.across_cuts:
        return f"{size} (across a cut in {names})"
    return f"{size} (in {names}, kept inside the point's tile and to at most {float(MOST_OF_PIECE):.0%} of its side)"


def crossing_warnings(result: Result) -> list[str]:
    """The warning for a stored result that was proved for a mean across a cut, or none."""
    if not result.across_cuts:
        return []
    return [
        f"In {', '.join(result.widened_at_cuts)}, the mean that stands for a point crosses a cut between regions, as "
        "release 0.2.0 allowed. γ is proved for that mean, but it may be far from the value at the point. Synthesise "
        "again, with `pie synth` or `pie gain`, for a mean that stays in the point's own tile."
    ]
