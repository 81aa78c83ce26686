"""The stages of a fit, in order: read the logs, search, decide what is determined, and compare."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pie_cli.errors import SpecError
from pie_cli.fitting.comparison import Compared
from pie_cli.fitting.conclusion import concluded
from pie_cli.fitting.determination import Determination, Linearisation
from pie_cli.fitting.discretisation import discretised
from pie_cli.fitting.experiment import read_experiment
from pie_cli.fitting.objective import Objective, Setup, Trial
from pie_cli.fitting.outcome import Fit
from pie_cli.fitting.parameters import nudged, spec_at
from pie_cli.fitting.request import Request
from pie_cli.fitting.search import Minimum, best_of_restarts, minimise, refined, variation, with_likeliest_bandwidths
from pie_cli.model.spec import Spec
from pie_cli.progress import progress

#: An experiment needs at least this many samples, and two more for each parameter.
_FEWEST_SAMPLES = 8
#: `data.start` is dropped if a free first state leaves less than this share of the sum of squares.
_BETTER_WITHOUT_START = 0.5
#: A misfit below this share of the signals' variation is as good as none.
_EXACT = 1e-3


def fit(request: Request) -> Fit:
    """Fit the parameters to the logs. Raises `SpecError` if the spec at its start, or a log, cannot be used."""
    with _failures_explained(request.spec):
        setups = _setups(request, (*request.experiments, *request.checks))
        fitted, checks = setups[: len(request.experiments)], setups[len(request.experiments) :]
        with progress("Fitting", None, " runs") as bar:
            bar.unit_scale = False
            objective = Objective(request.spec, request.parameters, fitted, bar.update)
            found = _determination(_first_minimum(objective, request.evaluations), request.evaluations)
            compared, checked = _compared(found.final.minimum, checks)
    return concluded(request, found, compared, checked)


@contextmanager
def _failures_explained(spec: Spec) -> Iterator[None]:
    """Turn a numerical failure into an error for the user. Only at a trial point can one be passed over."""
    try:
        with spec.blaming():
            yield
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise SpecError(f"the model cannot be run on these logs: {error}", file=spec.file) from None


def _setups(request: Request, experiments: Sequence[Sequence[Any]]) -> list[Setup]:
    """Each experiment, read from its logs with the parameters at their start."""
    spec = spec_at(request.spec, request.parameters, np.zeros(len(request.parameters)))
    plant = discretised(spec, 0)
    for parameter in request.parameters:
        if parameter.start == 0:  # Otherwise the columns that it multiplies would not be read.
            spec = replace(nudged(spec, parameter), pde=spec.pde)
    setups = [Setup.of(read_experiment(spec, plant, logs), plant) for logs in experiments]
    least = _FEWEST_SAMPLES + 2 * len(request.parameters)
    for setup in setups:
        if (count := sum(map(len, setup.times))) < least:
            cause = f"there is too little to compare: {count} usable readings, where this fit needs at least {least}"
            raise SpecError(cause, file=setup.experiment.recording.names[0])
    return setups


def _first_minimum(objective: Objective, evaluations: int) -> Minimum:
    """The minimum with all parameters free, on the coarsest mesh. It drops a `data.start` that the logs contradict."""
    found = _searched(objective, objective.trial(np.zeros(len(objective.parameters))), evaluations)
    if not objective.spec.data.start or np.sqrt(found.cost) < _EXACT * variation(objective, found.trial):
        return found
    without = replace(objective, trusts_start=False)
    other = _searched(without, without.trial(found.trial.point), evaluations)
    return other if other.cost < _BETTER_WITHOUT_START * found.cost else found


def _searched(objective: Objective, first: Trial, evaluations: int) -> Minimum:
    """The minimum with all parameters free. The drives' bandwidths are chosen before the search, and again after it."""
    free = range(len(first.point))
    found = best_of_restarts(minimise(*with_likeliest_bandwidths(objective, first), free, evaluations), evaluations)
    if not any(setup.bandwidths for setup in objective.setups):
        return found
    return minimise(*with_likeliest_bandwidths(objective, found.trial), free, evaluations)


def _determination(minimum: Minimum, evaluations: int) -> Determination:
    """Hold parameters at their start, and fit the rest again, until the logs determine those that are free."""
    objective = minimum.objective
    free = list(range(len(objective.parameters)))
    held: list[int] = []
    rounds = [Linearisation.at(refined(minimum, free, evaluations))]
    while rounds[-1].minimum.converged and (more := rounds[-1].to_hold(free)):
        held += more
        free = [k for k in free if k not in held]
        point = rounds[-1].point.copy()
        point[held] = 0
        trial = objective.attempt(point) or objective.trial(np.zeros_like(point))
        rounds.append(Linearisation.at(refined(minimise(objective, trial, free, evaluations), free, evaluations)))
    return Determination(rounds, sorted(held))


def _compared(minimum: Minimum, checks: Sequence[Setup]) -> tuple[list[Compared], list[Compared]]:
    """The fitted experiments and the checks, each with its predictions at the start and at the minimum."""
    objective = minimum.objective
    before = objective.trial(np.zeros_like(minimum.trial.point))
    after = objective.finer().trial(minimum.trial.point) if np.any(minimum.correction) else minimum.trial
    fitted = [*map(Compared, objective.setups, before.predictions, after.predictions)]
    if not checks:
        return fitted, []
    scoring, scored = with_likeliest_bandwidths(replace(objective, setups=checks), after)
    return fitted, [*map(Compared, scoring.setups, scoring.trial(before.point, before).predictions, scored.predictions)]
