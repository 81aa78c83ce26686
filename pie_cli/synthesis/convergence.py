"""The best γ, on finer and finer models until it stops moving."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from pie_cli.algebra.series import as_stored, per_axis
from pie_cli.errors import NoCertificate
from pie_cli.model.pde import PDE
from pie_cli.model.points import order_needed
from pie_cli.numerics.galerkin import galerkin
from pie_cli.numerics.refinement import raised, unresolved_in
from pie_cli.synthesis.diagnosis import Diagnosis, Survey, check_curable, diagnose, survey

log = logging.getLogger(__name__)

#: What one refinement may move it by: to end the refining, and for the user not to be told.
_SETTLED, CONVERGED = 5e-3, 0.01
#: The search starts at the first degrees that come this near.
_ENOUGH = 0.02


def converged(first: Survey, decay_rate: float, enough: float = 0.0) -> Diagnosis:
    """What rules a certificate out is believed once two models agree on it. Below `enough`, any two γ agree."""
    attempt = partial(_attempt, decay_rate, enough)
    # A coarser model costs next to nothing, and most plants need no finer one.
    degree = 2 * min(first.model.degrees) // 3
    coarse = attempt(survey(first.pde, galerkin(first.pde, degree - 2)), None) if degree > 1 else None
    found, steps = first, [own := attempt(first, coarse)]
    if isinstance(own, Diagnosis) and isinstance(coarse, Diagnosis) and own.moved_from(coarse) <= _SETTLED / 5:
        return replace(own, change=own.moved_from(coarse), enough=first.model.degrees)
    while finer := raised(found.pde, found.model.degrees, unresolved_in(found.pde, found.model, found.spectrum), 1.5):
        before, found = found, survey(found.pde, galerkin(found.pde, per_axis(finer, found.pde.axes, -2)))
        steps.append(attempt(found, steps[-1]))
        old, new = steps[-2:]
        if isinstance(old, Diagnosis) and isinstance(new, Diagnosis):
            steps[-1] = replace(new, change=new.moved_from(old))
            if new.moved_from(old) <= _SETTLED or _may_diverge(found.pde):
                break
        elif isinstance(old, NoCertificate) and isinstance(new, NoCertificate):
            growth = found.spectrum.growth
            if abs(growth - before.spectrum.growth) <= 0.01 * (abs(growth) + found.spectrum.rate):
                break
    if isinstance(last := steps[-1], NoCertificate):
        raise last
    near = (step for step in steps if isinstance(step, Diagnosis) and last.moved_from(step) <= _ENOUGH)
    return replace(last, enough=next(near).survey.model.degrees)


def doubts(found: Diagnosis) -> list[str]:
    """What to tell the user."""
    if found.change <= CONVERGED:
        return []
    degrees, name = (
        as_stored(found.survey.model.v_degrees),
        "gamma_best" if found.survey.pde.sensors else "gamma_achieved",
    )
    moved = (
        "no other model could confirm it" if found.change == np.inf else f"it last moved by {100 * found.change:.2g}%"
    )
    return [
        f"{name} has not converged: the Galerkin model stopped at degree {degrees}, and {moved}. "
        "The certified γ does not depend on it."
    ]


def _may_diverge(pde: PDE) -> bool:
    """It can with a reading that no energy bounds."""
    return any(order_needed(term, pde.axes) > 2 for signal in pde.readings for term in signal.states)


def _attempt(
    decay_rate: float, enough: float, found: Survey, before: Diagnosis | NoCertificate | None
) -> Diagnosis | NoCertificate:
    try:
        check_curable(found, decay_rate)
        diagnosis = diagnose(found, decay_rate, before.best if isinstance(before, Diagnosis) else None, enough)
    except NoCertificate as error:
        log.debug("Degrees %s: %s", found.model.degrees, error)
        return error
    log.debug("Degrees %s, %d states: the best γ is %g", found.model.degrees, len(found.model.A), diagnosis.best)
    return diagnosis
