"""From proposed certificates to a result: the first that passes the recheck and both second opinions."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from pie_cli.algebra.series import as_stored, degrees_of, highest, per_axis
from pie_cli.checks.closed_loop import confirm
from pie_cli.checks.on_polynomials import confirm_inequality
from pie_cli.errors import SearchExhausted, VerificationError
from pie_cli.model.gain import Gain
from pie_cli.numerics.bases import first_degree
from pie_cli.numerics.galerkin import GalerkinModel, galerkin
from pie_cli.proof.certificate import MomentCertificate
from pie_cli.stopwatch import Stopwatch
from pie_cli.synthesis.convergence import CONVERGED, converged
from pie_cli.synthesis.diagnosis import Diagnosis, diagnose, survey
from pie_cli.synthesis.holes import with_cuts_at_hole
from pie_cli.synthesis.result import Result
from pie_cli.synthesis.task import Proposal

log = logging.getLogger(__name__)

#: No more proposals than this are checked, since each check takes about as long as one step of the search.
_MOST_PROPOSALS = 24


def accept(
    draft: Result, found: Diagnosis, proposals: Iterator[Proposal], clock: Stopwatch
) -> tuple[Result, Diagnosis]:
    """Complete a `draft` of a result with the first proposal that passes every check.

    Returns that result, and the diagnosis on the Galerkin model that checked it. Raises `SearchExhausted` if none does.
    """
    is_gram = draft.method == "gram"
    fault = "the solver returned nothing that could be used" if is_gram else "none has the margin that rounding needs"
    proposals = islice(proposals, _MOST_PROPOSALS)
    while True:
        with clock("synthesis"):
            proposal = next(proposals, None)
        if proposal is None:
            settings = "synthesis.degrees" if is_gram else "synthesis.backoff or synthesis.gamma"
            raise SearchExhausted(f"no solution passed the checks: {fault}. Raise {settings}")
        # The gain and the rate's certificate belong to the draft's axes.
        assert draft.rate_certificate is None or proposal.axes == draft.posed.axes
        cut_axes = None if proposal.axes == draft.spec.pde.axes else proposal.axes
        try:
            return _checked(replace(draft, certificate=proposal.certificate, cut_axes=cut_axes), found, clock)
        except (VerificationError, np.linalg.LinAlgError) as error:
            log.debug("A proposal failed: %s", error)
            fault = str(error)


def _checked(draft: Result, found: Diagnosis, clock: Stopwatch) -> tuple[Result, Diagnosis]:
    """Put the draft's certificate through all three checks.

    A `rate_certificate` is not rechecked here. It passed this function when it was found, with the gain that it defines
    itself. The second search adds no cuts, so the plant is the same, and that same gain is computed again below.
    """
    pde = draft.problem
    certificate, decay_rate = draft.claims[-1]
    with clock("inversion"):
        gain = (draft.rate_certificate or certificate).gain(pde)
    with clock("checks"):
        figures = certificate.recheck(pde, decay_rate, gain)
        return seconded(draft, gain, figures, found)


def seconded(
    draft: Result, gain: Gain, figures: Mapping[str, float], found: Diagnosis | None = None
) -> tuple[Result, Diagnosis]:
    """Take both second opinions on a draft whose certificates have passed the recheck, which gave the `figures`.

    The second opinions are checks 2 and 3 of method.md: the inequality on polynomials, and the Galerkin closed loop.

    Returns the whole result, with all that the Galerkin model tells of it, and the diagnosis on that model. `found` is
    an earlier diagnosis, which saves making one. Raises a `VerificationError` if either opinion disagrees.
    """
    pde, settings, certificate = draft.problem, draft.spec.synthesis, draft.certificate
    assert certificate is not None
    for each, decay_rate in draft.claims:
        confirm_inequality(each, pde, decay_rate, gain)

    found = found or converged(survey(with_cuts_at_hole(draft).problem), settings.decay_rate, settings.enough)
    if found.survey.pde.axes != pde.axes and found.change > CONVERGED:  # With the cuts, it is likely to converge.
        found = converged(survey(pde), settings.decay_rate, settings.enough)
    model, response = confirm(pde, _model_for(draft, gain, found), gain, certificate.gamma, settings.decay_rate)
    # The best γ and the achieved one should come from the same model. But with cuts and sensors that is slow, and the
    # best γ has converged without them.
    has_new_cuts = found.survey.pde.axes != pde.axes
    if model is not found.survey.model and not (has_new_cuts and pde.sensors):
        finer = diagnose(survey(pde, model), settings.decay_rate, found.best, settings.enough)
        found = replace(finer, change=finer.moved_from(found))

    details = {"growth_rate": found.survey.spectrum.growth, **certificate.details(pde), **figures}
    details |= {"galerkin_degree": as_stored(model.v_degrees), "converged": bool(found.change <= CONVERGED)}
    result = replace(
        draft,
        status=certificate.status,
        gamma=certificate.gamma,
        gamma_min=certificate.gamma_min,
        gamma_achieved=response.norm,
        gamma_best=min(found.gamma_best, response.norm),
        gain_norm=gain.norm if gain.kernels else None,
        decay_rate=response.decay_rate,
        details=details,
        gain=gain if gain.kernels else None,
        response=(tuple(response.frequencies.tolist()), tuple(response.gains.tolist())),
    )
    return result, found


def _model_for(draft: Result, gain: Gain, found: Diagnosis) -> GalerkinModel:
    """A Galerkin model that holds the whole gain: that of the diagnosis if it does, and otherwise a finer one."""
    pde, model = draft.problem, found.survey.model
    if not isinstance(draft.certificate, MomentCertificate):
        return model
    if model.axes == pde.axes:
        degrees = highest(model.degrees, gain.degrees)
        if degrees == model.degrees:
            return model
    else:
        of_modes = degrees_of(draft.certificate.Phi, pde.axes)
        degrees = highest(per_axis(first_degree(pde), pde.axes), of_modes, gain.degrees)
    return galerkin(pde, per_axis(degrees, pde.axes, -2))
