"""From a spec to a result, in stages: pose the problem, diagnose it, search, and accept only what passes all checks."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pie_cli.algebra.series import Degrees, per_axis
from pie_cli.errors import NoCertificate, NotApplicable, SearchExhausted
from pie_cli.model.settings import SynthesisSettings
from pie_cli.model.spec import Spec
from pie_cli.model.status import NO_CERTIFICATE
from pie_cli.numerics.galerkin import galerkin
from pie_cli.numerics.optimum import least_resolved
from pie_cli.numerics.subspace import is_affordable
from pie_cli.stopwatch import Stopwatch
from pie_cli.synthesis import diagnosis
from pie_cli.synthesis.acceptance import accept
from pie_cli.synthesis.convergence import converged, doubts
from pie_cli.synthesis.diagnosis import Diagnosis, Survey
from pie_cli.synthesis.gaps import gap_warnings, shift_warnings
from pie_cli.synthesis.holes import with_cuts_at_hole
from pie_cli.synthesis.instability import feeding_warnings
from pie_cli.synthesis.interim import Interim
from pie_cli.synthesis.methods import METHODS, propose
from pie_cli.synthesis.noise_floor import choose_floors
from pie_cli.synthesis.result import Result
from pie_cli.synthesis.solver import check_solver
from pie_cli.synthesis.task import Proposal, Task
from pie_cli.synthesis.widening import with_widening

log = logging.getLogger(__name__)

#: A search can fail by finding nothing, or by meeting a matrix that is singular in double precision.
_FAILURES = (NoCertificate, np.linalg.LinAlgError)


def design(spec: Spec, kind: str, publish: Callable[[Result], None] | None = None) -> Result:
    """Find and check a certificate for a spec. `kind` is `ESTIMATOR` or `L2_GAIN`.

    A failure to find one is a result too, with all that the stages before it found. A long search gives `publish` the
    results that it would deliver if it had to stop.
    """
    settings, clock = spec.synthesis, Stopwatch()
    interim = Interim(settings.time_limit, publish)
    result = Result(spec, kind, NO_CERTIFICATE, warnings=spec.warnings)
    # A search may stray into overflows. They are harmless, since the checks decide.
    with spec.blaming(), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        check_solver(settings.solver)
        try:
            with clock("diagnosis"):
                diagnosis.check_covered(spec.pde)
                result = with_cuts_at_hole(with_widening(result))
                survey = diagnosis.survey(result.problem)
                diagnosis.check_settles(survey)
                result = replace(result, details={"growth_rate": survey.spectrum.growth})
                result = result.warned(*feeding_warnings(result))
                floored = _with_floors(result, survey)
                found = converged(survey.of(floored.problem), settings.decay_rate, settings.enough)
                result = replace(floored, gamma_best=found.gamma_best)
                # A fixed γ bounds the plant itself, so the decay rate does not enter the test of its reach.
                unshifted = replace(found, target=found.gamma_best) if settings.decay_rate else found
                diagnosis.check_reachable(settings.gamma, unshifted)
            result = _by_first_method(result, _Searcher(found, clock, interim))
        except _FAILURES as error:
            result = _failed(result, error)
    return replace(result, timings=clock.seconds)


def reachable(spec: Spec, kind: str, degrees: Degrees | None = None) -> tuple[float, Degrees]:
    """About the least γ of a spec, with no proof, and the degrees of the Galerkin model that gave it.

    With `degrees`, only that one model is used. Without, the model is refined until γ has converged.
    """
    with spec.blaming(), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        diagnosis.check_covered(spec.pde)
        result = with_cuts_at_hole(with_widening(Result(spec, kind, NO_CERTIFICATE)))
        pde, rate, model = result.problem, spec.synthesis.decay_rate, None
        if degrees is not None and is_affordable(pde, degrees):
            model = galerkin(pde, per_axis(degrees, pde.axes, -2))
        survey = diagnosis.survey(pde, model)
        survey = survey.of(_with_floors(result, survey).problem)
        if degrees is None:
            found = converged(survey, rate)
            return found.target, found.enough
        diagnosis.check_curable(survey, rate)
        return diagnosis.diagnose(survey, rate).target, degrees


def _with_floors(result: Result, survey: Survey) -> Result:
    """The result with a noise floor for each sensor that needs one, and with the warnings about those."""
    floors, notes = choose_floors(survey.pde, survey.model, survey.spectrum, result.spec.synthesis.noise_floor)
    return replace(result.warned(*notes), noise_floor=floors)


def _by_first_method(draft: Result, searcher: "_Searcher") -> Result:
    """The result of the first synthesis method that applies, or a failure that says why none does."""
    chosen, obstacles = draft.spec.synthesis.method, list[str]()
    is_of_paper = not any(draft.spec.pde.departures())
    for method in METHODS if chosen == "auto" else (chosen,):
        trial = replace(draft, method=method)
        if obstacles and is_of_paper:
            because = f"because the moment method does not apply: {obstacles[0]}"
            log.info("Trying the Gram method, %s", because)
            trial = trial.warned(f"The Gram method was used, {because}.")
        try:
            return searcher.certified(trial)
        except NotApplicable as error:
            obstacles.append(str(error))
        except _FAILURES as error:
            return _failed(trial, error)
    if chosen != "auto":
        name = "moment" if chosen == "moments" else "Gram"
        message = f"the {name} method does not apply: {obstacles[0]}. Leave out synthesis.method to try the other"
    elif is_of_paper:
        message = diagnosis.uncovered(f"only the Gram method is left, and {obstacles[1]}")
    else:
        message = diagnosis.uncovered(obstacles[0])
    return _failed(replace(draft, method=method), NotApplicable(message))


@dataclass(frozen=True)
class _Searcher:
    """Runs the searches for one diagnosed problem, and the checks on what they propose."""

    found: Diagnosis
    clock: Stopwatch
    interim: Interim

    def certified(self, draft: Result) -> Result:
        """Complete a draft that names its method. Raises `NoCertificate` if that fails.

        With a decay rate there are two searches. The first designs the gain on the plant that is shifted by that rate,
        and so proves the rate. The second takes that gain as given, and proves its γ on the plant itself.
        """
        settings = draft.spec.synthesis
        if not settings.decay_rate or draft.method == "gram":
            result, _ = self._designed(draft, settings)
            return result.warned(*shift_warnings(result))
        if settings.gamma is None:
            return self._with_rate_and_free_gamma(draft)
        return self._with_rate_and_fixed_gamma(draft)

    def _with_rate_and_free_gamma(self, draft: Result) -> Result:
        """The second search's result if its γ is the lower, and otherwise the first's."""
        shifted, found = self._designed(draft, draft.spec.synthesis)
        fallback = shifted.warned(*shift_warnings(shifted))
        self.interim.publish(fallback)
        with suppress(*_FAILURES):
            unshifted = self._unshifted(draft, shifted, found)
            if (unshifted.gamma or np.inf) < (shifted.gamma or 0):
                return unshifted
        return fallback

    def _with_rate_and_fixed_gamma(self, draft: Result) -> Result:
        """A result at the spec's γ: from one search if that is enough, and otherwise from two."""
        settings = draft.spec.synthesis
        assert settings.gamma is not None
        if settings.gamma > self.found.target:  # One certificate may then prove both the rate and the fixed γ.
            with suppress(*_FAILURES):
                return self._designed(draft, settings)[0]
        silent = replace(self, interim=Interim(settings.time_limit, None))  # Its results are above the fixed γ.
        shifted, found = silent._designed(draft, replace(settings, gamma=None))
        if settings.gamma <= (achieved := shifted.gamma_achieved or 0):
            raise SearchExhausted(
                f"γ = {settings.gamma:g} is out of reach at this decay rate: the gain that meets the rate achieves "
                f"about {achieved:.6g}. Raise synthesis.gamma, or lower synthesis.decay_rate"
            )
        return self._unshifted(draft, shifted, found)

    def _designed(self, draft: Result, settings: SynthesisSettings) -> tuple[Result, Diagnosis]:
        """The search for a gain and a γ at the settings' decay rate."""
        assert draft.method is not None

        def accepted(proposals: Iterator[Proposal]) -> Result:
            result, found = accept(draft, self.found, proposals, Stopwatch())
            return _with_warnings(result, found, shift_warnings(result))

        task = self._task(draft.spec, settings, self.found, partial(self.interim.offer, self.found.target, accepted))
        with _blaming_the_sensors(self.found):
            result, found = accept(draft, self.found, propose(draft.method, task), self.clock)
        return _with_warnings(result, found, gap_warnings(result, found.target)), found

    def _unshifted(self, draft: Result, shifted: Result, found: Diagnosis) -> Result:
        """The result whose decay rate is proved by the certificate of `shifted`, and whose γ is the plant's own."""
        assert shifted.gamma_achieved is not None
        model, pde = found.survey.model, shifted.problem
        best = max(shifted.gamma_achieved, least_resolved(model, found.survey.spectrum, len(pde.states)))
        settings = replace(draft.spec.synthesis, decay_rate=0.0, may_cut=False, modes=None)
        task = replace(
            self._task(draft.spec, settings, found, lambda *_: None),
            pde=pde,
            best=best,
            degrees=self.found.enough,
            own_gain=lambda _: np.inf,
            given=shifted.gain,
            earlier=shifted.certificate,
        )
        draft = replace(draft, rate_certificate=shifted.certificate, cut_axes=shifted.cut_axes)
        result, found = accept(draft, found, propose("moments", task), self.clock)
        # A gap in the first search made the gain worse. With no gain, it did no harm.
        of_design = gap_warnings(shifted, found.target) if shifted.gain else []
        return _with_warnings(result, found, [*of_design, *gap_warnings(result, best)])

    def _task(
        self,
        spec: Spec,
        settings: SynthesisSettings,
        found: Diagnosis,
        offer: Callable[[float, Iterator[Proposal]], None],
    ) -> Task:
        """The task for the diagnosed plant. `spec` gives only the plant as the user wrote it."""
        pde, rate = found.survey.pde, found.decay_rate

        def own_gain(ceiling: float) -> float:
            return found.survey.own_gain(rate, ceiling) if pde.sensors else np.inf

        def without_sensors() -> Task:
            return self._task(spec, settings, converged(diagnosis.survey(replace(pde, sensors=())), rate), offer)

        callbacks = own_gain, without_sensors, offer, self.interim.check_waiting
        return Task(pde, spec.pde, settings, found.target, found.enough, self.clock, *callbacks)


def _with_warnings(result: Result, found: Diagnosis, about_gamma: list[str]) -> Result:
    """The result with its certificate's warnings, those `about_gamma`, and any on the model's convergence."""
    assert result.certificate is not None
    return result.warned(*result.certificate.warnings(result.problem), *about_gamma, *doubts(found))


@contextmanager
def _blaming_the_sensors(found: Diagnosis) -> Iterator[None]:
    """If a search fails and the sensors barely see some mode, name that as the likely cause."""
    try:
        yield
    except NoCertificate as error:
        if found.survey.pde.sensors and not isinstance(error, NotApplicable):
            diagnosis.check_seen(found.survey, found.decay_rate, diagnosis.BARELY_SEEN)
        raise


def _failed(result: Result, error: Exception) -> Result:
    """The result of a failure, with its message and its type."""
    if not isinstance(error, NoCertificate):
        error = NoCertificate(f"the problem is too ill-conditioned for double precision ({error})")
    return replace(result, message=str(error), failure=type(error))
