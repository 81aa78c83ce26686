"""Finds the best γ on finer and finer Galerkin models, until it stops moving (search.md, "Find the best").

The result guides the search, and is reported as `gamma_best`. No certified γ depends on it.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from pie_cli.algebra.series import Degrees, as_stored, per_axis
from pie_cli.errors import NoCertificate
from pie_cli.model.pde import PDE
from pie_cli.model.points import order_needed
from pie_cli.numerics.galerkin import galerkin
from pie_cli.numerics.refinement import raised, unresolved_in
from pie_cli.proof.storage import GradientStorage
from pie_cli.synthesis.diagnosis import Diagnosis, Survey, check_curable, diagnose, survey

log = logging.getLogger(__name__)

#: The user is warned if the last refinement moved the best γ by more than this share.
CONVERGED = 0.01
#: The refining ends once a step moves the best γ by no more than this share. A lower one would cost larger models.
_SETTLED = 5e-3
#: No finer model is built if a coarser one agrees with the first to this share. That is weaker evidence than a finer
#: model's, so the agreement must be closer.
_SETTLED_BY_COARSER = _SETTLED / 5
#: A step multiplies the degrees by this. A smaller step is cheaper, but slow convergence could pass for having settled.
_REFINEMENT = 1.5
#: A failure is believed once a step moves the growth rate by no more than this share of the slow modes' scale.
_SETTLED_GROWTH = 0.01
#: The search starts at the first degrees whose best γ is within this share of the last. It can raise them itself.
_NEAR_ENOUGH_TO_START = 0.02

#: What one model gives: its best γ, or the reason why it has none.
_Outcome: TypeAlias = Diagnosis | NoCertificate


def converged(first: Survey, decay_rate: float, enough: float = 0.0) -> Diagnosis:
    """The diagnosis on the first model whose best γ has settled, or on the finest that is affordable.

    The refining starts from the model in `first`. Any two γ below `enough` count as equal, since the caller needs none
    lower. Raises `NoCertificate` if the last model rules a certificate out. One model's failure may come from its low
    degree, so the refining goes on until two agree on it.
    """
    coarser = _coarser(first)
    coarse_outcome = _outcome(coarser, decay_rate, enough, None) if coarser else None
    outcome = _outcome(first, decay_rate, enough, coarse_outcome)
    # A coarser model costs next to nothing, and shows that most plants need no finer one.
    if isinstance(outcome, Diagnosis) and isinstance(coarse_outcome, Diagnosis):
        change = outcome.moved_from(coarse_outcome)
        if change <= _SETTLED_BY_COARSER:
            return replace(outcome, change=change, enough=first.model.degrees)

    outcomes = _refined_outcomes(first, outcome, decay_rate, enough)
    last = outcomes[-1]
    if isinstance(last, NoCertificate):
        raise last
    return replace(last, enough=_first_degrees_near(last, outcomes))


def _refined_outcomes(first: Survey, first_outcome: _Outcome, decay_rate: float, enough: float) -> list[_Outcome]:
    """The outcomes on the first model and on finer ones, until two in a row agree or the degrees reach their limit."""
    outcomes = [first_outcome]
    current = first
    while finer := _finer(current):
        old = outcomes[-1]
        new = _outcome(finer, decay_rate, enough, old)
        is_final = False
        if isinstance(old, Diagnosis) and isinstance(new, Diagnosis):
            new = replace(new, change=new.moved_from(old))
            is_final = new.change <= _SETTLED or _may_diverge(first.pde)
        elif isinstance(old, NoCertificate) and isinstance(new, NoCertificate):
            is_final = _growth_has_settled(current, finer)
        outcomes.append(new)
        if is_final:
            break
        current = finer
    return outcomes


def _coarser(found: Survey) -> Survey | None:
    """The problem on a model with two thirds of the lowest degree, or None if that would be below 2."""
    degree = 2 * min(found.model.degrees) // 3
    return survey(found.pde, galerkin(found.pde, degree - 2)) if degree >= 2 else None


def _finer(found: Survey) -> Survey | None:
    """The problem on a model of higher degrees along the axes that need them, or None if that is not affordable."""
    pde = found.pde
    degrees = raised(pde, found.model.degrees, unresolved_in(pde, found.model, found.spectrum), _REFINEMENT)
    return survey(pde, galerkin(pde, per_axis(degrees, pde.axes, -2))) if degrees else None


def _outcome(found: Survey, decay_rate: float, enough: float, previous: _Outcome | None) -> _Outcome:
    """The diagnosis on one model, or the error that rules a certificate out. The previous γ is the first guess."""
    guess = previous.best if isinstance(previous, Diagnosis) else None
    try:
        check_curable(found, decay_rate)
        diagnosis = diagnose(found, decay_rate, guess, enough)
    except NoCertificate as error:
        log.debug("Degrees %s: %s", found.model.degrees, error)
        return error
    log.debug("Degrees %s, %d states: the best γ is %g", found.model.degrees, len(found.model.A), diagnosis.best)
    return diagnosis


def _may_diverge(pde: PDE) -> bool:
    """Whether a reading needs more derivatives than any storage bounds. The best γ may then never settle."""
    terms = (term for signal in pde.readings for term in signal.states)
    return any(order_needed(term, pde.axes) > GradientStorage.order for term in terms)


def _growth_has_settled(coarser: Survey, finer: Survey) -> bool:
    """Whether two models agree on the growth rate, so that a failure on both is the plant's own."""
    growth = finer.spectrum.growth
    return abs(growth - coarser.spectrum.growth) <= _SETTLED_GROWTH * (abs(growth) + finer.spectrum.rate)


def _first_degrees_near(last: Diagnosis, outcomes: Sequence[_Outcome]) -> Degrees:
    """The degrees of the coarsest model whose best γ is near that of `last`, which is itself among the outcomes."""
    diagnoses = (outcome for outcome in outcomes if isinstance(outcome, Diagnosis))
    return next(each.survey.model.degrees for each in diagnoses if last.moved_from(each) <= _NEAR_ENOUGH_TO_START)


def doubts(found: Diagnosis) -> list[str]:
    """A warning if the Galerkin model's γ has not converged, and otherwise none."""
    if found.change <= CONVERGED:
        return []
    name = "gamma_best" if found.survey.pde.sensors else "gamma_achieved"
    degrees = as_stored(found.survey.model.v_degrees)
    if found.change == np.inf:
        evidence = "no other model could confirm it"
    else:
        evidence = f"it last moved by {100 * found.change:.2g}%"
    return [
        f"{name} has not converged: the Galerkin model stopped at degree {degrees}, and {evidence}. "
        "The certified γ does not depend on it."
    ]
