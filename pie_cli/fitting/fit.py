"""The stages of a fit, in order: read the logs, search, decide what is determined, and write the spec."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import exp, log, prod
from typing import Any

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError
from pie_cli.fitting import findings
from pie_cli.fitting.comparison import Compared, comparison_of, misfit_of
from pie_cli.fitting.determination import Determination, Linearisation
from pie_cli.fitting.discretisation import discretised
from pie_cli.fitting.experiment import read_experiment
from pie_cli.fitting.objective import Objective, Setup, Trial
from pie_cli.fitting.outcome import Fit, FittedOutput, FittedValue
from pie_cli.fitting.parameters import WIDEST_FACTOR, Parameter, nudged, spec_at
from pie_cli.fitting.search import Minimum, best_of_restarts, minimise, refined, variation, with_likeliest_bandwidths
from pie_cli.fitting.writing import fitted_text, rounded, rounded_outwards
from pie_cli.model.spec import Spec
from pie_cli.progress import progress
from pie_cli.spec import parse_spec
from pie_cli.spec.reader import document_of

#: The most trial points of one search, unless the user gives another number.
EVALUATIONS = 100
#: An experiment needs at least this many samples, and two more for each parameter.
_FEWEST_SAMPLES = 8
#: `data.start` is dropped if a free first state leaves less than this share of the sum of squares.
_BETTER_WITHOUT_START = 0.5
#: A misfit below this share of the signals' variation is as good as none.
_EXACT = 1e-3

Logs = Sequence[Any]


@dataclass(frozen=True)
class Request:
    """What to fit, and to which logs."""

    spec: Spec
    parameters: Sequence[Parameter]
    #: The logs of each experiment that is fitted, and of each that is only scored.
    experiments: Sequence[Logs]
    checks: Sequence[Logs] = ()
    evaluations: int = EVALUATIONS
    #: The user's own text, and the overrides that made `spec` of it. By default it is the spec's text.
    text: str | None = None
    overrides: Sequence[str] = ()


def fit(request: Request) -> Fit:
    """Fit the parameters to the logs. Raises `SpecError` if the spec at its start, or a log, cannot be used."""
    spec, parameters = request.spec, request.parameters
    start = np.zeros(len(parameters))
    with _at_start(spec):
        setups = _setups(request)
    fitted, checks = setups[: len(request.experiments)], setups[len(request.experiments) :]
    with progress("Fitting", None, " runs of the model") as bar:
        objective = Objective(spec, parameters, fitted, bar.update)
        with _at_start(spec):
            first = objective.trial(start)
        minimum, warnings = _first_minimum(objective, first, request.evaluations)
        found = _determination(minimum, request.evaluations)
        compared = _compared(found.final.minimum, checks)
    return _outcome(request, found, compared, warnings)


@contextmanager
def _at_start(spec: Spec) -> Iterator[None]:
    """Turn a numerical failure into an error for the user, since it is the spec's own values that cause it."""
    try:
        with spec.blaming():
            yield
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise SpecError(f"the fit cannot start from the spec's values: {error}", file=spec.file) from None


def _setups(request: Request) -> list[Setup]:
    """The fitted experiments, and then the checks."""
    spec = spec_at(request.spec, request.parameters, np.zeros(len(request.parameters)))
    plant = discretised(spec, 0)
    for parameter in request.parameters:
        if parameter.start == 0:  # Otherwise the columns that it multiplies would not be read.
            spec = replace(nudged(spec, parameter), pde=spec.pde)
    setups = [Setup.of(read_experiment(spec, plant, logs), plant) for logs in (*request.experiments, *request.checks)]
    for setup in setups:
        count, least = sum(map(len, setup.times)), _FEWEST_SAMPLES + 2 * len(request.parameters)
        if count < least:
            cause = f"there is too little to compare: {count} readings, where this fit needs at least {least}"
            raise SpecError(cause, file=setup.experiment.recording.names[0])
    return setups


def _first_minimum(objective: Objective, first: Trial, evaluations: int) -> tuple[Minimum, list[str]]:
    """The minimum with all parameters free, on the coarsest mesh, and a warning if `data.start` had to be dropped."""
    found = _searched(objective, first, evaluations)
    if not objective.spec.data.start or np.sqrt(found.cost) < _EXACT * variation(objective, first):
        return found, []
    without = replace(objective, trusts_start=False)
    other = _searched(without, without.trial(found.trial.point), evaluations)
    if other.cost >= _BETTER_WITHOUT_START * found.cost:
        return found, []
    return other, ["data.start does not agree with the logs, so the fit found each first state from them."]


def _searched(objective: Objective, first: Trial, evaluations: int) -> Minimum:
    """The minimum with all parameters free. The drives' bandwidths are chosen before the search, and again after it."""
    free = range(len(first.point))
    found = minimise(*with_likeliest_bandwidths(objective, first), free, evaluations)
    found = best_of_restarts(found, evaluations)
    if not any(setup.bandwidths for setup in objective.setups):
        return found
    return minimise(*with_likeliest_bandwidths(objective, found.trial), free, evaluations)


def _determination(minimum: Minimum, evaluations: int) -> Determination:
    """Hold parameters at their start, and fit the rest again, until the logs determine those that are free."""
    free = list(range(len(minimum.trial.point)))
    objective, rounds, held = minimum.objective, [Linearisation.at(refined(minimum, free, evaluations))], list[int]()
    while rounds[-1].minimum.converged and (more := rounds[-1].to_hold(free)):
        held += more
        free = [k for k in free if k not in held]
        point = np.where(np.isin(range(len(rounds[-1].point)), free), rounds[-1].point, 0)
        trial = objective.attempt(point) or objective.trial(0 * point)
        rounds.append(Linearisation.at(refined(minimise(objective, trial, free, evaluations), free, evaluations)))
    return Determination(rounds, sorted(held))


def _compared(minimum: Minimum, checks: Sequence[Setup]) -> list[Compared]:
    """Each fitted experiment and then each check, with the predictions at the start and at the minimum."""
    objective, point = minimum.objective, minimum.trial.point
    with _at_start(objective.spec):
        before, compared = objective.trial(0 * point), list[Compared]()
        after = objective.finer().trial(point) if np.any(minimum.correction) else minimum.trial
        compared += zip(objective.setups, before.predictions, after.predictions, strict=True)
        if checks:
            scoring = replace(objective, setups=checks)
            scoring, _ = with_likeliest_bandwidths(scoring, after)
            each = (scoring.trial(own.point, own).predictions for own in (before, after))
            compared += zip(scoring.setups, *each, strict=True)
    return compared


def _outcome(request: Request, found: Determination, compared: Sequence[Compared], warnings: Sequence[str]) -> Fit:
    fitted, checked = compared[: len(request.experiments)], compared[len(request.experiments) :]
    misfit, checks = misfit_of(fitted), tuple(map(comparison_of, checked))
    values = {each.name: _value(found, k) for k, each in enumerate(request.parameters)}
    products = dict(_product(found, powers) for powers in found.products())
    outputs = _outputs(found)
    text, about_text = fitted_text(request.spec, request.text, request.overrides, request.parameters, values)

    told = [*request.spec.warnings, *(each for setup, _, _ in compared for each in findings.about_logs(setup))]
    told += [*warnings, *findings.about_search(found, request.evaluations)]
    told += [each for experiment in fitted for each in findings.about_misfit(experiment)]
    told += findings.about_parameters(found, outputs, products, misfit)
    for (setup, _, _), check in zip(checked, checks, strict=True):
        told += findings.about_check(setup, check, misfit)

    errors = np.sqrt(np.diag(found.final.covariance))
    drives = sorted({k for setup, _, _ in fitted for k in setup.bandwidths})
    return Fit(
        spec=parse_spec(text, request.spec.name),
        text=text,
        parameters=values,
        combinations=products,
        outputs=outputs,
        misfit=misfit,
        experiments=tuple(map(comparison_of, fitted)),
        checks=checks,
        converged=found.converged,
        correlations=found.final.covariance / np.outer(errors, errors),
        followed=tuple(request.spec.pde.disturbances[k].name for k in drives),
        warnings=tuple(dict.fromkeys([*told, *about_text])),
    )


def _value(found: Determination, k: int) -> FittedValue:
    parameter = found.final.parameters[k]
    value = parameter.start if k in found.held else rounded(parameter.value(found.final.point[k]))
    if not found.is_determined(k):
        return FittedValue(parameter.given, value)
    low, high = rounded_outwards(*parameter.values_between(*found.interval_of(k)))
    return FittedValue(parameter.given, value, max(low, parameter.low), min(high, parameter.high))


def _product(found: Determination, powers: Array) -> tuple[str, FittedValue]:
    """A product's name, with its factors in the spec's own order, and its value."""
    parameters = found.final.parameters
    order = [*document_of(found.final.minimum.objective.spec.text).get("parameters").entries()]
    order += [each.name for each in parameters]
    factors = sorted(np.flatnonzero(powers).tolist(), key=lambda k: order.index(parameters[k].name))
    powers = powers * np.sign(powers[factors[0]])
    name = ""
    for k in sorted(factors, key=lambda k: powers[k] < 0):
        power = "" if abs(powers[k]) == 1 else f"^{abs(powers[k]):g}"
        name += f"{'*' if powers[k] > 0 else '/'}{parameters[k].name}{power}"
    start = prod(parameters[k].start ** int(powers[k]) for k in factors)
    first, last = found.interval(powers)
    product = FittedValue(rounded(start), rounded(start * exp(powers @ found.final.point)))
    if last - first <= log(WIDEST_FACTOR):
        low, high = rounded_outwards(*sorted((start * exp(first), start * exp(last))))
        product = replace(product, low=low, high=high)
    return name[1:], product


def _outputs(found: Determination) -> dict[str, FittedOutput]:
    plant, names = found.final.minimum.trial.plant, [each.name for each in found.final.parameters]
    return {
        output.name: FittedOutput(tuple(names[k] for k in found.parameters_behind(rows)))
        for output, rows in zip(plant.pde.outputs, plant.model.outputs, strict=True)
    }
