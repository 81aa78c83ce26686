"""Functions as piecewise polynomials with proved errors. Only a call imports python-flint.

`expressions` holds a function, `polynomials` and `ranges` bound it on a box, `ellipses` bounds it around the box, and
`interpolation` makes the polynomial. `cells` puts those together for one box. `refinement` only chooses the boxes.
"""

from collections.abc import Sequence
from functools import lru_cache

from pie_cli.algebra.panels import Box, Panels
from pie_cli.errors import SpecError, quoted
from pie_cli.model.scalars import Scalar, variables
from pie_cli.proof.enclosure.outcomes import Refusal, Work


def enclose(scalar: Scalar, domain: Box, label: str, names: Sequence[str] = "xy") -> Panels:
    """`label` and the axes' `names` are for the `SpecError` on a function that has no useful enclosure."""
    outcome, _ = _enclosure(scalar, domain)
    if isinstance(outcome, Refusal):
        raise SpecError(f"{quoted(label)} {outcome.text(domain, names, variables(scalar))}")
    return outcome


def steps_to_enclose(scalar: Scalar, domain: Box) -> int:
    return _enclosure(scalar, domain)[1]


def is_positive_shape(scalar: Scalar, domain: Box, label: str = "", work: Work | None = None) -> bool:
    """Whether it is proved to stay above some positive number, at almost every point. The steps are added to `work`."""
    from pie_cli.proof.enclosure.expressions import expression_of, precision_for
    from pie_cli.proof.enclosure.positivity import is_positive

    with precision_for(scalar, domain):
        return is_positive(expression_of(scalar), domain, work or Work())


@lru_cache(maxsize=256)
def _enclosure(scalar: Scalar, domain: Box) -> tuple[Panels | Refusal, int]:
    from pie_cli.proof.enclosure.expressions import expression_of, precision_for
    from pie_cli.proof.enclosure.refinement import refined

    work = Work()
    with precision_for(scalar, domain):
        return refined(expression_of(scalar), domain, work), work.steps
