"""Which points the proof cannot bound, and what to tell the user of the means that replace them."""

from dataclasses import replace

from pie_cli.errors import NotApplicable
from pie_cli.model.points import widened, with_fluxes
from pie_cli.synthesis.moments.shifts import low_degree
from pie_cli.synthesis.moments.storages import elliptic_storage
from pie_cli.synthesis.result import Result


def with_widening(result: Result) -> Result:
    """For the storage with the most derivatives that the plant allows. With none, it goes to the Gram method."""
    pde, settings = result.problem, result.spec.synthesis
    if settings.method == "gram" or all(with_fluxes(widened(pde, n, settings.point_size)) == pde for n in (1, 2)):
        return result
    for order in (2, 1):
        try:
            low_degree(elliptic_storage(pde, order), pde, 1)
        except NotApplicable:
            continue
        result = replace(result, widened_for=order)
        break
    if not result.widened:
        return replace(result, widened_for=0)
    share = f"{float(100 * settings.point_size):g}%"
    return result.warned(
        f"The proof cannot bound a value at a point in {', '.join(result.widened)}, so each such point was widened to "
        f"a mean over {share} of each side. γ is for these means. Set synthesis.point_size to the probe's real size."
    )
