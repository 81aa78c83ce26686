"""The warnings of a fit: what the logs leave open, and where the model does not explain them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from pie_cli.fitting.comparison import Compared, misfit_of
from pie_cli.fitting.determination import WORTH_QUOTING, Determination
from pie_cli.fitting.objective import Setup
from pie_cli.fitting.outcome import FittedOutput, FittedValue, Misfit
from pie_cli.logs.checks.stuck import StuckSensor
from pie_cli.logs.course import values_at
from pie_cli.model.spec import Range
from pie_cli.spec.syntax import normalised

#: The model does not explain a signal if it misses by this many times the noise, and by this share of the variation.
_OVER_NOISE, _OF_VARIATION = 5, 0.2
#: That warning names up to this many signals.
_MOST_NAMED = 6
#: A check disagrees with the fit if it is missed by this many times as much as the fitted logs, and as the noise.
_WORSE = 4
#: An error of the mesh above this share of the signals' variation gets a warning.
_COARSE = 5e-3
#: A free parameter follows a held one if it moves by this share as much. With the next share, the two trade off.
_FOLLOWS, _TRADES_OFF = 0.02, 0.4
#: A parameter has run off if its coordinate ends beyond this.
_FAR_OFF = 2.0
#: The logs reject the spec's value if holding it multiplies the sum of squares by more than this.
_REJECTED = 1.25


def about_search(found: Determination, evaluations: int) -> Iterator[str]:
    """Warnings about how the minimum was found."""
    if not found.final.minimum.objective.trusts_start:
        yield "data.start does not agree with the logs, so the fit found each first state from them."
    if not found.converged:
        yield (
            f"The fit did not converge within {evaluations:,} trial points. The values are the best so far, and none "
            "has an interval. Raise --evaluations, or start again from these values."
        )
    if (error := found.final.minimum.mesh_error) > _COARSE:
        yield (
            f"The finest model that can be afforded may be off by {error:.1%} of the signals' variation. The intervals "
            "allow for that."
        )
    if any(setup.is_saturated for setup in found.final.minimum.objective.setups):
        yield (
            "The logs have no more measured signals than the spec has unlogged ones, so the filter can follow them "
            "with any parameters. Only their answer to the known inputs counts. One more measured signal would help."
        )


def about_parameters(
    found: Determination, outputs: Mapping[str, FittedOutput], products: Mapping[str, FittedValue], misfit: Misfit
) -> Iterator[str]:
    """A warning for each parameter and each output that is not determined, with the measurement that would help."""
    if not found.converged:
        return
    parameters = found.final.parameters
    scalars = [z.name for z in found.final.minimum.trial.plant.pde.outputs if not any(z.space)]
    unmeasured = [name for name in scalars if name not in misfit]
    for k, parameter in enumerate(parameters):
        if k in found.held:
            telling = [name for name in unmeasured if parameter.name in outputs[name].depends_on]
            advice = f"{_kept(found, k)} {_remedy(found, k, telling)}"
            yield f"{parameter.name} is not determined: {_cause(found, k)}. {advice}"
        elif not found.is_determined(k):
            leaders = [parameters[j].name for j in found.held if abs(found.following(j)[k]) >= _FOLLOWS]
            fate = f" Its value rests on what the spec says of {' and '.join(leaders)}." if leaders else ""
            yield f"{parameter.name} is not determined: {_cause(found, k)}.{fate}"
    for name, product in products.items():
        if product.determined:
            yield f"{name} is determined, although its factors are not: it is {product.value:.4g}."
        else:
            yield f"The logs tell far more about {name} than about its factors, but do not determine that either."
    # Outputs that depend on the same parameters share a warning.
    for causes in dict.fromkeys(output.depends_on for output in outputs.values() if not output.determined):
        names = [name for name, output in outputs.items() if output.depends_on == causes]
        if wanted := [name for name in names if name in unmeasured]:
            remedy = f"Measure {' or '.join(wanted)} once, and name its column under data.truth."
        else:
            remedy = f"Measure {' and '.join(causes)} by other means."
        verb = "is" if len(causes) == 1 else "are"
        subject = f"The output {names[0]} is" if len(names) == 1 else f"The outputs {', '.join(names)} are"
        yield (
            f"{subject} not determined, because {' and '.join(causes)} {verb} not. An estimate may be far off, however "
            f"small the misfit is. {remedy}"
        )


def about_margins(found: Determination, outputs: Mapping[str, FittedOutput]) -> Iterator[str]:
    """A warning for each output that counts as determined, but that the parameters' intervals leave wide open."""
    for (name, output), rows in zip(outputs.items(), found.final.minimum.trial.plant.model.outputs, strict=True):
        if output.determined and (margin := found.wide_margin(rows)):
            yield (
                f"The output {name} is known only roughly: within the parameters' intervals, it moves by ±{margin:.2g} "
                "RMS on these logs. A longer log, or one whose inputs vary more, would help."
            )


def about_ranges(ranges: Mapping[str, Range], values: Mapping[str, FittedValue]) -> Iterator[str]:
    """A warning for each parameter that the fit has moved out of a range that it did not replace."""
    for name, own in values.items():
        kept = ranges.get(normalised(name))
        if kept and own.value != own.start and not float(kept.low) <= own.value <= float(kept.high):
            yield (
                f"{name} is now {own.value:.6g}, but fitted.yaml still has its earlier range, from {float(kept.low):g} "
                f"to {float(kept.high):g}. Correct or remove that entry under `ranges`."
            )


def _cause(found: Determination, k: int) -> str:
    """Why a parameter is not determined, as a clause."""
    parameter = found.final.parameters[k]
    if stopped := _stopped(found, k):
        return stopped
    if (end := _end_of_runaway(found, k)) is not None:
        return f"the logs speak against the spec's value, but the fit runs off to {end:.3g}"
    low, high = found.interval_of(k)
    if high - low < WORTH_QUOTING:
        return "the logs allow anything from {:.3g} to {:.3g}".format(*parameter.values_between(low, high))
    if partners := _partners(found, k):
        return f"the logs cannot tell it from {', '.join(partners)}"
    return "the measurements hardly depend on it"


def _stopped(found: Determination, k: int) -> str | None:
    """What kept the search from moving a parameter further, if the logs have a clear preference for that."""
    for each in found.rounds[:-1]:
        parameter = each.parameters[k]
        x = each.point[k]
        is_preferred = np.ptp(each.interval(np.eye(len(each.point))[k])) < WORTH_QUOTING
        if each.is_on_limit(k) and is_preferred:
            place = "beyond which the spec is invalid" if each.slopes.is_blocked[k] else "which is its bound"
            return f"the fit ends at {parameter.value(x):.4g}, {place}"
    return None


def _end_of_runaway(found: Determination, k: int) -> float | None:
    """Where a held parameter's search ended, if that is far away, far better, and hardly limited by the logs."""
    if k not in found.held or np.ptp(found.interval_of(k)) < WORTH_QUOTING:
        return None
    for free, after in pairwise(found.rounds):
        has_run_off = abs(free.point[k]) > _FAR_OFF and after.point[k] == 0
        if has_run_off and after.minimum.cost > _REJECTED * free.minimum.cost:
            return free.parameters[k].value(free.point[k])
    return None


def _partners(found: Determination, k: int) -> list[str]:
    """The other undetermined parameters that trade off against this one."""
    groups = [np.abs(found.following(j)) >= _TRADES_OFF for j in found.held]
    is_partner = np.any([np.zeros(len(found.final.point), bool), *(group for group in groups if group[k])], axis=0)
    each = enumerate(found.final.parameters)
    return [other.name for j, other in each if is_partner[j] and j != k and not found.is_determined(j)]


def _kept(found: Determination, k: int) -> str:
    parameter = found.final.parameters[k]
    if parameter.start == parameter.given:
        return f"It keeps the spec's value, {parameter.start:.6g}."
    return f"It keeps the bound that is nearest to the spec's value, {parameter.start:.6g}."


def _remedy(found: Determination, k: int, telling: Sequence[str]) -> str:
    """What would determine a held parameter. `telling` holds the unmeasured outputs that depend on it."""
    if _stopped(found, k):
        return "Check its bounds, and the rest of the model."
    if _end_of_runaway(found, k) is not None:
        return "Another parameter is probably wrong, so free that too, or check the rest of the model."
    if telling:
        return f"A measurement of {' or '.join(telling)} would help."
    if partners := _partners(found, k):
        return f"Measure {' or '.join([found.final.parameters[k].name, *partners])} by other means, and do not free it."
    objective = found.final.minimum.objective
    start = "" if objective.spec.data.start else ", a first state under data.start"
    return f"A sensor nearer to where it acts{start}, or a log whose inputs vary more would help."


def about_logs(setup: Setup) -> Iterator[str]:
    """The warnings from reading an experiment's logs, and one for the times that are left out."""
    yield from setup.experiment.warnings
    if len(breaks := setup.schedule.breaks):
        gaps = "a long gap" if len(breaks) == 1 else f"{len(breaks):,} long gaps, the first"
        yield (
            f"{setup.experiment.recording.names[0]}: the model cannot run through {gaps} from t = {breaks[0, 0]:.12g} "
            f"to {breaks[0, 1]:.12g}. That time is left out, and the state after it is fitted anew."
        )


def about_misfit(experiment: Compared) -> Iterator[str]:
    """Warnings for the signals that are stuck, and for those that the fitted model does not explain."""
    setup = experiment.setup
    unexplained = []
    for signal, trace in experiment.shown():
        stuck = StuckSensor(trace.label, signal.noise)
        stuck.add(trace.t, trace.measured, trace.after, values_at(setup.experiment.inputs, trace.t))
        if stuck.warning:
            yield stuck.warning
        rms = np.sqrt(np.mean((trace.measured - trace.after) ** 2))
        if rms > max(_OVER_NOISE * signal.noise, _OF_VARIATION * np.std(trace.measured)):
            unexplained.append(f"{trace.label} by {rms:.3g} RMS")
    if unexplained:
        missed = ", ".join(unexplained[:_MOST_NAMED])
        yield (
            f"{setup.experiment.recording.names[0]}: the fitted model still misses {missed}, so its parameters may "
            "mean little. Check the columns and their units, free other parameters, or start from other values. A "
            "power or a boundary value that was not logged must be a lumped state."
        )


def about_check(check: Compared, fitted: Misfit) -> Iterator[str]:
    """A warning for each signal that the model misses by far more in this check than in the fitted logs."""
    experiment = check.setup.experiment
    misfit = misfit_of([check])
    worst = max(fitted.values(), key=lambda own: own["after"])  # This stands in for a signal that was not fitted.
    for signal in (each for each in experiment.measured if each.name in misfit):
        here, there = misfit[signal.name]["after"], fitted.get(signal.name, worst)["after"]
        if here > _WORSE * max(there, signal.noise):
            yield (
                f"{experiment.recording.names[0]}: the fitted model misses {signal.name} by {here:.3g} RMS in this "
                f"check, against {there:.3g} in the fitted logs. It may hold only under their conditions."
            )
