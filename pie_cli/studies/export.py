"""A finite estimator: choose its order, and prove its bounds against the PDE."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite
from numbers import Integral, Real
from pathlib import Path

from pie_cli import pipeline
from pie_cli.errors import NoCertificate, NotApplicable, PieError, SearchExhausted, SpecError
from pie_cli.model.settings import SynthesisSettings
from pie_cli.model.spec import Spec
from pie_cli.model.status import L2_GAIN, NO_CERTIFICATE
from pie_cli.numerics.estimator import finite_estimator
from pie_cli.numerics.functions import at_gauss_points, truncation_warnings
from pie_cli.numerics.galerkin import System
from pie_cli.numerics.realisation import Realisation, Realiser, gains_of
from pie_cli.results.export import files, placement
from pie_cli.results.export.model import Bound, Export, known_inputs, named
from pie_cli.results.folder import check_writable
from pie_cli.synthesis.result import Result
from pie_cli.synthesis.widening import with_widening
from pie_cli.workers import Overdue, cores, started

log = logging.getLogger(__name__)

AUTO = "auto"
_NOT_FOUND = "no certificate was found; a lower --order may have one"
#: The order that `auto` chooses may raise the result's γ by this share.
_LOSS = 0.05
#: A proof may stop this share above the figure on the Galerkin model: for γ, and for a leak. A leak is the L2 gain from
#: a known input to the estimation error.
_CLOSE, _CLOSE_FOR_LEAK = 0.002, 0.05
#: A leak is the difference between an input's effects on the plant and on the estimator, which nearly cancel. So it
#: need not be proved below this share of the effect on the plant.
_LEAST_LEAK = 2e-3
#: With `auto`, at most this many orders that look good enough are put to the proof.
_ATTEMPTS = 3
#: A relative error of `float` against `double` above this gives a warning.
_LARGE_ERROR = 1e-3
#: An exported model gets a warning if its γ is more than this many times the result's bound.
_NOTABLY_ABOVE = 1.001


@dataclass(frozen=True)
class Request:
    """The options of `pie export`. With no `out`, nothing is written."""

    out: Path | None
    file_format: str | None = None
    order: int | str | None = None
    dt: float | None = None
    is_float: bool = False

    def check(self) -> None:
        """Refuse what can be refused before any time is spent."""
        order, dt = self.order, self.dt
        path, file_format = files.destination(self.out or Path(), self.file_format)
        if not (order is None or order == AUTO or (isinstance(order, Integral) and int(order) >= 1)):
            raise SpecError(f"must be a whole number of at least 1, or `{AUTO}`", "--order")
        if dt is not None and not (isinstance(dt, Real) and 1e-100 <= float(dt) <= 1e100):
            raise SpecError("the step must be a positive number, from 1e-100 to 1e100", "--dt")
        if file_format == "c" and dt is None:
            raise SpecError("C code needs the time from one step to the next", "--dt")
        if file_format != "c" and self.is_float:
            raise SpecError("this is for --format c", "--float")
        if self.out:
            check_writable(path.parent)

    def fulfilled(self, result: Result) -> Export:
        """Make the export, warn of what it loses, and write it."""
        path, file_format = files.destination(self.out or Path(), self.file_format)
        if file_format == "c" and all(any(z.space) for z in result.spec.pde.outputs):
            raise SpecError(
                "C code gives the scalar outputs, and this spec has none; add one, such as a mean", "--format"
            )
        if self.out:
            placement.check_place(path, result, is_proved=self.order is not None and self.dt is None)
        made = exported(result, self.order, self.dt)
        for warning in made.warnings:
            log.warning("%s", warning)
        if made.gamma_achieved > _NOTABLY_ABOVE * (result.gamma or 0):
            log.warning(
                "The exported model's γ, %.6g, is above the PDE estimator's bound of %.6g.",
                made.gamma_achieved,
                result.gamma,
            )
        if file_format == "c":
            from pie_cli.results.export.c_code import c_code

            code = c_code(made, self.is_float)
            made, contents = replace(made, float_error=code.float_error), code.files
            if (code.float_error or 0) > _LARGE_ERROR:
                advice = "The step is short beside the slowest mode: take a longer one, or leave out --float"
                log.warning(
                    "In float, the estimates may be off by %.2g%% of their size. %s.",
                    100 * (code.float_error or 0),
                    advice,
                )
        else:
            contents = {path.name: files.model_bytes(made, file_format)}
        if self.out is None:
            return made
        placement.write(path.parent, contents, result, named=[path.name] if path == self.out else [])
        return replace(made, files=tuple(path.parent / name for name in contents))


def exported(result: Result, order: int | str | None = None, dt: float | None = None) -> Export:
    """The result's estimator as a finite state-space model, with the bounds that can be proved for it.

    `order` is the most states, or `auto`, or None for the whole model with no proof. `dt` is the sampling time, or None
    for continuous time.
    """
    if result.gain is None:
        raise SpecError(f"{result.spec.name} is an L2 gain, so it has no estimator to export")
    running = finite_estimator(result.plant, result.gain, result.galerkin_degrees)
    model = at_gauss_points(result.plant, running.model)
    realiser, bound = Realiser(model, model.gain_matrix(result.gain)), None
    if isinstance(order, str):
        order, bound = _least_order(result, realiser)
    system = realiser.realise(order, dt)
    export, plant = named(result, realiser.plant, system, dt), realiser.plant
    leaks = dict(zip(known_inputs(result.plant), map(Bound, gains_of(system.leaks)), strict=False))
    export = replace(export, leaks=leaks, warnings=(*running.warnings, *truncation_warnings(result.plant, plant)))
    if order is None:
        return replace(
            export, bound=replace(export.bound, obstacle=_obstacle(export, realiser) or "give --order for a proof")
        )
    effects = [0.0] * len(leaks) if realiser.held else gains_of(System(plant.A, plant.Bu, plant.C, plant.Du))
    # Each goal is a bound at which a proof may stop: under None for the disturbances, and by name for a known input.
    goals: dict[str | None, float] = {} if bound and not dt else {None: (1 + _CLOSE) * system.gamma}
    for (name, leak), effect in zip(leaks.items(), effects, strict=False):
        goals[name] = max((1 + _CLOSE_FOR_LEAK) * leak.achieved, _LEAST_LEAK * effect)
    proved = _proved(export, realiser, goals)
    # A proof that found no certificate is tried once more, with a looser goal.
    if failed := [name for name, each in proved.items() if each.obstacle == _NOT_FOUND]:
        proved |= _proved(export, realiser, {name: goals[name] * (2 if name is None else 100) for name in failed})
    return replace(
        export, bound=proved.get(None) or bound or export.bound, leaks={name: proved[name] for name in leaks}
    )


def _least_order(result: Result, realiser: Realiser) -> tuple[int, Bound]:
    """The least order whose proved bound, in continuous time, is within `_LOSS` of the result's γ, and that bound.

    If no order that is tried gets there, the nearest is taken. Where no bound can be proved, the figure on the Galerkin
    model decides.
    """
    ceiling, tried = (1 + _LOSS) * (result.gamma or 0), list[tuple[int, Bound]]()
    for system in _within(realiser, ceiling):
        goal: dict[str | None, float] = {None: min((1 + _CLOSE) * system.gamma, (system.gamma + ceiling) / 2)}
        tried.append((len(system.A), _proved(named(result, realiser.plant, system, None), realiser, goal)[None]))
        if tried[-1][1].certified <= ceiling:
            return tried[-1]
        if len(tried) == _ATTEMPTS:
            break
    if not tried:
        raise NoCertificate(
            f"no order comes within {_LOSS:.0%} of the result's γ. Give --order a number, or leave it out"
        )
    if not (proved := [each for each in tried if isfinite(each[1].certified)]):
        return tried[0]
    log.warning("No order had a proved bound within %.0f%% of the result's γ. This one came nearest.", 100 * _LOSS)
    return min(proved, key=lambda each: each[1].certified)


def _within(realiser: Realiser, ceiling: float) -> Iterator[Realisation]:
    """The reduced models whose γ on the Galerkin model is below `ceiling`, by rising order up to the whole model."""
    whole = len(realiser.plant.A)
    for order in (*range(max(realiser.held, 1), min(whole, max(realiser.useful, 1) + 1)), whole):
        with suppress(NoCertificate):
            if (system := realiser.realise(order)).gamma < ceiling:
                yield system


def _proved(export: Export, realiser: Realiser, goals: Mapping[str | None, float]) -> dict[str | None, Bound]:
    """Try to prove a bound for each key of `goals`: None for the disturbances, or the name of a known input.

    Each search may stop at its goal. A bound that was not proved has the reason as its `obstacle`.
    """
    given = {name: export.bound if name is None else export.leaks[name] for name in goals}
    bounds, specs = {}, {}
    for name, goal in goals.items():
        try:
            specs[name] = _posed(export, realiser, name, goal)
        except NotApplicable as error:
            bounds[name] = replace(given[name], obstacle=str(error))
    if not specs:
        return bounds
    log.info("Proving the bound%s of order %d against the PDE", "s" if len(specs) > 1 else "", len(export.A))
    limit = export.result.spec.synthesis.time_limit
    with started(min(len(specs), cores()), pipeline.FOR_SEARCHES, logging.WARNING) as pool:
        jobs = (
            (name, partial(pipeline.designed, spec, L2_GAIN, converts=False), limit) for name, spec in specs.items()
        )
        for name, job in pool.each(jobs):
            try:
                found = job.result()[0]
            except Overdue as overdue:
                found = pipeline.out_of_time(specs[name], L2_GAIN, overdue)[0]
            except PieError as error:
                found = Result(specs[name], L2_GAIN, NO_CERTIFICATE, message=str(error))
            # Advice to raise a synthesis setting does not apply to an export, except that on the time limit.
            obstacle = _NOT_FOUND if found.failure is SearchExhausted else found.message or ""
            bounds[name] = replace(given[name], certificate=found.certificate, obstacle=obstacle)
    return bounds


def _obstacle(export: Export, realiser: Realiser) -> str:
    """The reason why no bound can be proved at any order, or the empty string if there is none."""
    if realiser.held:
        return "the plant is unstable, or too near it to tell, and no finite model holds its modes exactly"
    try:
        export.check_provable()
    except NotApplicable as error:
        return str(error)
    return ""


def _posed(export: Export, realiser: Realiser, known: str | None, goal: float) -> Spec:
    """The spec whose L2 gain is that from the disturbances, or from the input `known`, to the export's error."""
    if obstacle := _obstacle(export, realiser):
        raise NotApplicable(obstacle)
    own, pde = export.result.spec.synthesis, export.problem(known)
    # An export's file records only the cuts of the result that it was made from.
    settings = SynthesisSettings("moments", solver=own.solver, time_limit=own.time_limit, enough=goal, may_cut=False)
    spec = replace(export.result.spec, pde=pde, synthesis=settings, warnings=())
    if with_widening(Result(spec, L2_GAIN, NO_CERTIFICATE)).problem != pde:
        raise NotApplicable("the proof cannot bound a value at a point beside it")
    return spec
