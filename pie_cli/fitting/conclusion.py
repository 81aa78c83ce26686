"""From the minima of a fit to its outcome: values in the spec's units, named products, and all the warnings."""

from collections.abc import Sequence
from dataclasses import replace
from math import exp, log, prod

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.fitting import findings
from pie_cli.fitting.comparison import Compared, comparison_of, misfit_of
from pie_cli.fitting.determination import Determination
from pie_cli.fitting.outcome import Fit, FittedOutput, FittedValue
from pie_cli.fitting.parameters import WIDEST_FACTOR
from pie_cli.fitting.request import Request
from pie_cli.fitting.writing import fitted_text, rounded, rounded_outwards
from pie_cli.spec import parse_spec
from pie_cli.spec.reader import document_of


def concluded(request: Request, found: Determination, fitted: Sequence[Compared], checked: Sequence[Compared]) -> Fit:
    """The outcome, given the predictions for the fitted experiments and for the checks."""
    values = {each.name: _value(found, k) for k, each in enumerate(request.parameters)}
    products = dict(_product(found, powers) for powers in found.products())
    outputs = _outputs(found)
    misfit = misfit_of(fitted)
    text, about_text = fitted_text(request, values)
    spec = parse_spec(text, request.spec.name)

    warnings = list(request.spec.warnings)
    for experiment in (*fitted, *checked):
        warnings += findings.about_logs(experiment.setup)
    warnings += findings.about_search(found, request.evaluations)
    for experiment in fitted:
        warnings += findings.about_misfit(experiment)
    warnings += findings.about_parameters(found, outputs, products, misfit)
    warnings += findings.about_margins(found, outputs)
    warnings += findings.about_ranges(spec.ranges, values)
    for experiment in checked:
        warnings += findings.about_check(experiment, misfit)

    errors = np.sqrt(np.diag(found.final.covariance))
    drives = sorted({k for experiment in fitted for k in experiment.setup.bandwidths})
    return Fit(
        spec=spec,
        text=text,
        parameters=values,
        combinations=products,
        outputs=outputs,
        misfit=misfit,
        experiments=tuple(map(comparison_of, fitted)),
        checks=tuple(map(comparison_of, checked)),
        converged=found.converged,
        correlations=found.final.covariance / np.outer(errors, errors),
        followed=tuple(request.spec.pde.disturbances[k].name for k in drives),
        warnings=tuple(dict.fromkeys([*warnings, *about_text])),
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
    plant = found.final.minimum.trial.plant
    names = [each.name for each in found.final.parameters]
    return {
        output.name: FittedOutput(tuple(names[k] for k in found.parameters_behind(rows)))
        for output, rows in zip(plant.pde.outputs, plant.model.outputs, strict=True)
    }
