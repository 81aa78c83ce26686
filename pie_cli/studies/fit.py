"""A fit as the command and the Python API ask for it: the options are checked, and become a request."""

from collections.abc import Mapping, Sequence
from typing import Any

from pie_cli import limits
from pie_cli.errors import SpecError, quoted
from pie_cli.fitting.parameters import Parameter, freed
from pie_cli.fitting.request import EVALUATIONS, Request
from pie_cli.model.spec import Spec
from pie_cli.studies.grid import intervals_of, read_intervals

#: The parameters to free: texts as for `--over`, or a mapping from names to bounds or None.
Over = Sequence[str] | Mapping[str, Sequence[float] | None]


def request_for(
    spec: Spec, logs: Sequence[Any], over: Over, also: Sequence[Any], check: Sequence[Any], evaluations: int | None
) -> Request:
    """The request. Each item of `also` and of `check` is one experiment: a log, or a list of logs."""
    if evaluations is not None and evaluations < 1:
        raise SpecError(f"a fit needs at least 1 trial point, not {evaluations}", "--evaluations")
    experiments = [logs, *_experiments(also)]
    checks = _experiments(check)
    if not all((*experiments, *checks)):
        raise SpecError("an experiment has no log, so there is nothing to compare")
    return Request(spec, _parameters(spec, over), experiments, checks, evaluations or EVALUATIONS, spec.text)


def _experiments(given: Any) -> list[Sequence[Any]]:
    """The logs of each experiment. A log that stands alone, and not in a list, is one experiment."""
    items = given if isinstance(given, list | tuple) else [given]
    return [item if isinstance(item, list | tuple) else [item] for item in items]


def _parameters(spec: Spec, over: Over) -> list[Parameter]:
    try:
        if not 1 <= len(bounds := _bounds(spec, over)) <= limits.OPTIMIZED_PARAMETERS:
            raise SpecError(f"name 1 to {limits.OPTIMIZED_PARAMETERS} parameters to fit")
        return freed(spec, bounds)
    except SpecError as error:
        raise SpecError(error.cause, "--over") from None


def _bounds(spec: Spec, over: Over) -> dict[str, tuple[float, float] | None]:
    """The bounds of each parameter, or None for one that has none."""
    bounds: dict[str, tuple[float, float] | None] = {}
    for item in [over] if isinstance(over, str) else over:
        if isinstance(over, Mapping):
            name = item
            pair = over[item]
            intervals = [] if pair is None else intervals_of({name: pair}, spec.text)
        else:
            name = item.partition("=")[0].strip()
            intervals = read_intervals([item], spec.text) if "=" in item else []
        if name in bounds:
            raise SpecError(f"{quoted(name)} is given twice")
        bounds[name] = next(((each.low, each.high) for each in intervals), None)
    return bounds
