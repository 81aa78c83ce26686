"""Spec → result, as a chain of stages: pose, diagnose, propose, and accept only what passes every check."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pie_cli.errors import NoCertificate, NotApplicable
from pie_cli.model.spec import Spec
from pie_cli.model.status import NO_CERTIFICATE
from pie_cli.stopwatch import Stopwatch
from pie_cli.synthesis import diagnosis
from pie_cli.synthesis.acceptance import accept
from pie_cli.synthesis.diagnosis import Diagnosis, Survey
from pie_cli.synthesis.methods import METHODS, propose
from pie_cli.synthesis.noise_floor import choose_floors
from pie_cli.synthesis.result import Result
from pie_cli.synthesis.solver import check_solver
from pie_cli.synthesis.task import Task
from pie_cli.synthesis.widening import with_widening

log = logging.getLogger(__name__)


def design(spec: Spec, kind: str) -> Result:
    """A failure to find a certificate is a result too, with all that the stages before it found."""
    result, clock = Result(spec, kind, NO_CERTIFICATE, warnings=spec.warnings), Stopwatch()
    with spec.blaming(), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A search may stray; the checks decide.
        check_solver(spec.synthesis.solver)
        try:
            with clock("diagnosis"):
                diagnosis.check_covered(spec.pde)
                result = with_widening(result)
                survey = diagnosis.survey(result.problem)
                result = replace(result, details={"growth_rate": survey.spectrum.growth})
                diagnosis.check_curable(survey, spec.synthesis.decay_rate)
                result = _with_floors(result, survey)
                found = diagnosis.diagnose(survey.of(result.problem), spec.synthesis.decay_rate)
                result = replace(result, gamma_best=found.gamma_best)
                diagnosis.check_reachable(spec.synthesis.gamma, found)
            result = _certified(result, found, clock)
        except (NoCertificate, np.linalg.LinAlgError) as error:
            result = _failed(result, error)
    return replace(result, timings=clock.seconds)


def _with_floors(result: Result, survey: Survey) -> Result:
    floors, notes = choose_floors(survey.pde, survey.model, survey.spectrum, result.spec.synthesis.noise_floor)
    return replace(result.warned(*notes), noise_floor=floors)


def _certified(result: Result, found: Diagnosis, clock: Stopwatch) -> Result:
    """By the first method that applies."""
    settings, reasons = result.spec.synthesis, list[str]()
    task = Task(found.survey.pde, result.spec.pde, settings, found.target, clock)
    for method in METHODS if settings.method == "auto" else (settings.method,):
        try:
            with _blaming_the_sensors(found, settings.decay_rate):
                accepted = accept(replace(result, method=method), found, propose(method, task), clock)
        except NotApplicable as error:
            reasons.append(f"the {'moment' if method == 'moments' else 'Gram'} method does not apply: {error}")
            if method == "moments" and settings.method == "auto" and not any(result.spec.pde.departures()):
                log.info("Falling back to the Gram method, because %s", reasons[0])
                result = result.warned(f"The Gram method was used, because {reasons[0]}.")
        except (NoCertificate, np.linalg.LinAlgError) as error:
            return _failed(replace(result, method=method), error)
        else:
            return accepted
    return _failed(replace(result, method=method), NoCertificate("; and ".join(reasons)))


@contextmanager
def _blaming_the_sensors(found: Diagnosis, decay_rate: float) -> Iterator[None]:
    """A mode that they barely see is the likely cause of a failed search."""
    try:
        yield
    except NoCertificate as error:
        if not isinstance(error, NotApplicable):
            diagnosis.check_seen(found.survey, decay_rate, diagnosis.BARELY_SEEN)
        raise


def _failed(result: Result, error: Exception) -> Result:
    if isinstance(error, NoCertificate):
        return replace(result, message=str(error))
    return replace(result, message=f"the problem is too ill-conditioned for double precision ({error})")
