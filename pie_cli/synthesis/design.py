"""Spec → result: diagnose, synthesise, invert, and accept only what passes every check."""

import logging
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import islice

import numpy as np

from pie_cli.checks.closed_loop import confirm, first_degree
from pie_cli.checks.on_polynomials import confirm_inequality
from pie_cli.convert import PIE, convert
from pie_cli.errors import NoCertificate, NotApplicable, VerificationError
from pie_cli.model.spec import Spec
from pie_cli.model.status import CERTIFIED, NO_CERTIFICATE
from pie_cli.numerics.galerkin import GalerkinModel, galerkin
from pie_cli.numerics.norms import frequency_response
from pie_cli.numerics.optimum import best_gamma, least_resolved
from pie_cli.numerics.spectrum import Spectrum
from pie_cli.stopwatch import Stopwatch
from pie_cli.synthesis import diagnosis
from pie_cli.synthesis.methods import METHODS, candidates
from pie_cli.synthesis.noise_floor import choose_floors
from pie_cli.synthesis.result import Result
from pie_cli.synthesis.solver import check_solver
from pie_cli.synthesis.task import Task

log = logging.getLogger(__name__)

#: γ before back-off may be this far above the best before the user is told.
_GAP = 0.015
_MOST_CANDIDATES = 6


def design(spec: Spec, kind: str, pie: PIE) -> Result:
    """`pie` is the spec's own PIE. A failure to find a certificate is a result too."""
    with spec.blaming(), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A search may stray; the checks decide.
        check_solver(spec.synthesis.solver)
        attempt = _Design(spec, kind, pie)
        try:
            attempt.diagnose()
            attempt.synthesize()
        except NoCertificate as error:
            attempt.note(message=str(error))
        except np.linalg.LinAlgError as error:
            attempt.note(message=f"the problem is too ill-conditioned for double precision ({error})")
        return replace(attempt.result, timings=attempt.clock.seconds)


class _Design:
    """The result so far, so that a failure still reports the floor and the best γ."""

    def __init__(self, spec: Spec, kind: str, pie: PIE) -> None:
        self.settings, self.clock = spec.synthesis, Stopwatch()
        self.result = Result(spec, kind, NO_CERTIFICATE, warnings=spec.warnings)
        self.degree = first_degree(len(spec.pde.states))
        self._set_problem(pie)

    def _set_problem(self, earlier: PIE) -> None:
        self.pde = self.result.problem
        self.pie = earlier if self.pde == self.result.spec.pde else convert(self.pde, earlier.T)
        self.model_of: Callable[[int], GalerkinModel] = cache(partial(galerkin, self.pie))

    def note(self, *notes: str, **fields: object) -> None:
        self.result = replace(self.result, warnings=(*self.result.warnings, *notes), **fields)  # type: ignore[arg-type]

    def diagnose(self) -> None:
        decay_rate = self.settings.decay_rate
        with self.clock("diagnosis"):
            model = self.model_of(self.degree)
            self.spectrum = Spectrum(model.A)
            diagnosis.check_settles(self.pie, model, self.spectrum)
            self.note(details={"growth_rate": self.spectrum.growth})
            if self.pde.sensors:
                diagnosis.check_seen(model, self.spectrum, decay_rate, diagnosis.UNSEEN)
                floors, notes = choose_floors(self.pde, model, self.spectrum, self.settings.noise_floor)
                self.note(*notes, noise_floor=floors)
                if any(floors.values()):
                    self._set_problem(self.pie)
            else:
                diagnosis.check_stable(self.spectrum, decay_rate)
            self._estimate_best(self.spectrum)
            diagnosis.check_reachable(self.settings.gamma, self.best, bool(self.pde.sensors))

    def _estimate_best(self, spectrum: Spectrum) -> None:
        model, decay_rate = self.model_of(self.degree), self.settings.decay_rate

        def at(rate: float) -> float:
            if self.pde.sensors:
                return best_gamma(model, spectrum, rate)
            return frequency_response(replace(model, A=model.A + rate * np.eye(len(model.A)))).norm

        self.best = at(decay_rate)
        if self.best == np.inf:
            diagnosis.check_seen(model, spectrum, decay_rate, np.inf)
            raise NoCertificate("no gain gives a finite γ on the Galerkin model")
        self.note(gamma_best=at(0.0) if decay_rate else self.best)
        self.best = max(self.best, least_resolved(model, spectrum, len(self.pde.states)))

    def synthesize(self) -> None:
        reason = ""
        for method in METHODS if self.settings.method == "auto" else (self.settings.method,):
            self.note(method=method)
            try:
                return self._try(method)
            except NotApplicable as error:
                reason += f"the {'moment' if method == 'moments' else 'Gram'} method does not apply: {error}"
                if method == "gram" or self.settings.method != "auto":
                    raise NoCertificate(reason) from None
                log.info("Falling back to the Gram method, because %s", reason)
                self.note(f"The Gram method was used, because {reason}.")
                reason += "; and "
            except NoCertificate:
                diagnosis.check_seen(
                    self.model_of(self.degree), self.spectrum, self.settings.decay_rate, diagnosis.BARELY_SEEN
                )
                raise

    def _try(self, method: str) -> None:
        proposals = islice(
            candidates(method, Task(self.pde, self.pie, self.settings, self.best, self.clock)), _MOST_CANDIDATES
        )
        fault, decay_rate = "the solver returned nothing that could be used", self.settings.decay_rate
        while True:
            with self.clock("synthesis"):
                certificate = next(proposals, None)
            if certificate is None:
                advice = "Raise synthesis.degrees" if method == "gram" else "Raise synthesis.backoff or synthesis.gamma"
                raise NoCertificate(f"no solution passed the checks: {fault}. {advice}")
            try:
                with self.clock("inversion"):
                    gain = certificate.gain(self.pde)
                with self.clock("checks"):
                    figures = certificate.recheck(self.pde, decay_rate, gain)
                    confirm_inequality(certificate, self.pde, self.pie, decay_rate, gain)
                    needed = max(self.degree, gain.degree - 2) if certificate.status == CERTIFIED else self.degree
                    degree, response = confirm(self.model_of, needed, gain, certificate.gamma, decay_rate)
                break
            except (VerificationError, np.linalg.LinAlgError) as error:
                log.debug("A candidate failed: %s", error)
                fault = str(error)
        if degree != self.degree:  # So that the three γ come from one model
            with self.clock("checks"):
                self.degree = degree
                self._estimate_best(Spectrum(self.model_of(degree).A))
        self.note(
            *certificate.warnings(self.pde),
            *self._gap(certificate.gamma_min, method),
            status=certificate.status,
            gamma=certificate.gamma,
            gamma_min=certificate.gamma_min,
            gamma_achieved=response.norm,
            gamma_best=min(self.result.gamma_best or 0, response.norm),
            gain_norm=gain.norm if gain.kernels else None,
            decay_rate=response.decay_rate,
            details={**self.result.details, **certificate.details, **figures, "galerkin_degree": degree},
            gain=gain if gain.kernels else None,
            certificate=certificate,
            response=(tuple(response.frequencies.tolist()), tuple(response.gains.tolist())),
        )

    def _gap(self, least: float | None, method: str) -> list[str]:
        if least is None or self.settings.gamma is not None or least <= self.best * (1 + _GAP):
            return []
        cause = "More modes did not close this gap"
        if method == "gram" or self.settings.modes:
            cause = f"Raising synthesis.{'degrees' if method == 'gram' else 'modes'} may close this gap"
        excess = (
            f"{least / self.best:.3g} times" if least > 2 * self.best else f"{100 * (least / self.best - 1):.3g}% above"
        )
        return [f"Before back-off, γ is {excess} the best on the Galerkin model. {cause}."]
