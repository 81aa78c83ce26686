"""Find the parameters with the least γ: a global search on the Galerkin model, then a proof for the winner."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from numbers import Integral

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from pie_cli import limits, pipeline
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees
from pie_cli.convert import PIE
from pie_cli.errors import NoCertificate, SpecError
from pie_cli.model.posedness import check_well_posed
from pie_cli.model.spec import Spec
from pie_cli.model.status import ESTIMATOR, L2_GAIN, NO_CERTIFICATE
from pie_cli.progress import progress
from pie_cli.proof.shapes import fitted
from pie_cli.spec import parse_spec
from pie_cli.studies.grid import Interval
from pie_cli.studies.point import TIMEOUT, failure
from pie_cli.studies.table import Row, Table, column_names, kept
from pie_cli.synthesis.design import reachable
from pie_cli.synthesis.result import Result
from pie_cli.workers import Job, Overdue, Workers, cores, started

log = logging.getLogger(__name__)

_CELLS, _OK = ("status", "gamma_best", "message"), "ok"
#: The objective's value, in place of the logarithm of γ, at a point that has no γ.
_BAD = 1e3
#: Differential evolution stops when the population's γ differ by about the share `_SPREAD`. The share `_LOCAL` of the
#: budget is kept for the local search.
_SPREAD, _LOCAL = 1e-3, 0.2
#: The proof is tried at up to `_ATTEMPTS` of the best points. Any two of them differ by more than the share `_APART` of
#: some parameter's range.
_ATTEMPTS, _APART = 3, 0.05
#: Near an optimum the points differ by less than the usual gap to the best γ, so the winner's proof aims closer.
_CLOSE = 0.002
#: For n parameters, the default budget is n² times the first of these numbers, but at most n times the second.
_BUDGET_PER_PAIR, _BUDGET_PER_PARAMETER = 50, 250
#: The population has this many points for each parameter, and at least the second number.
_POPULATION_PER_PARAMETER, _LEAST_POPULATION = 8, 10
#: The simplex starts at this share of each range. It stops at the second share, once log γ differs by the third.
_FIRST_SIMPLEX, _LAST_SIMPLEX, _SIMPLEX_SPREAD = 0.03, 2e-3, 1e-4
#: With no progress bar, the first line is logged after this many seconds, and the others at the second interval.
_FIRST_LINE_SECONDS, _LINE_SECONDS = 2, 5


class _Spent(Exception):
    """The budget of evaluations is used up."""


def optimized(
    spec: Spec,
    intervals: Sequence[Interval],
    seed: int = 0,
    jobs: int | None = None,
    evaluations: int | None = None,
    write: Callable[[bytes], None] = lambda _: None,
) -> tuple[Result, PIE | None]:
    """Search for the parameters with the least γ, and return the result and the PIE at the best point.

    The result's `evaluations` lists the points that were tried. While the search runs, `write` gets them as CSV.
    """
    for name, value, least in (("--seed", seed, 0), ("--jobs", jobs, 1), ("--evaluations", evaluations, 1)):
        if value is not None and not (isinstance(value, Integral) and least <= int(value) <= limits.SWEEP_POINTS):
            raise SpecError(f"must be a whole number from {least} to {limits.SWEEP_POINTS:,}", name)
    budget = evaluations or min(_BUDGET_PER_PAIR * len(intervals) ** 2, _BUDGET_PER_PARAMETER * len(intervals))
    kind = ESTIMATOR if spec.pde.sensors else L2_GAIN
    columns = column_names((i.name for i in intervals), _CELLS)
    log.info("Searching %s for the least γ, at up to %d points", ", ".join(columns), budget)
    with (
        kept([*columns.values(), *_CELLS], write, {}) as table,
        started(jobs or cores(), pipeline.FOR_SEARCHES, logging.ERROR) as pool,
        _shown(budget) as show,
    ):
        objective = _Objective(spec, kind, intervals, [*columns.values()], budget, pool, table, show)
        with suppress(_Spent):
            _minimise(objective, np.array([each.share(spec.text) for each in intervals]), budget, seed)
    if not (winners := objective.winners()):
        first = table.rows[0]
        where = ", ".join(f"{name} = {first[column]}" for name, column in columns.items())
        raise NoCertificate(
            f"none of the {len(table.rows)} points that were tried has a γ. At {where}: {first['message']}"
        )
    result, pie = _certified(spec, kind, intervals, winners)
    return replace(result, evaluations=tuple(table.rows)), pie


def _minimise(objective: "_Objective", start: Array, budget: int, seed: int) -> None:
    """Differential evolution on the unit cube, then the simplex method from its best point."""
    from scipy.stats import qmc

    cube, rng = [(0.0, 1.0)] * len(start), np.random.default_rng(seed)
    size = max(_POPULATION_PER_PARAMETER * len(start), _LEAST_POPULATION)
    objective(start[:, None])
    draw = partial(qmc.LatinHypercube(len(start), seed=rng).random, size)
    population = np.vstack([start, draw()[1:]])
    for _ in range(budget // size):  # Evolution needs one good point.
        if objective(population.T).min() < _BAD:
            break
        population = draw()
    found = optimize.differential_evolution(
        objective,
        cube,
        maxiter=max(int((1 - _LOCAL) * budget / size) - 1, 0),
        tol=0,
        atol=_SPREAD,
        seed=rng,
        polish=False,
        init=population,
        updating="deferred",
        vectorized=True,
    )
    if found.fun < _BAD:
        steps = np.diag(np.where(found.x < 0.5, _FIRST_SIMPLEX, -_FIRST_SIMPLEX))  # Towards the cube's centre
        options = {"initial_simplex": [found.x, *(found.x + steps)], "xatol": _LAST_SIMPLEX, "fatol": _SIMPLEX_SPREAD}
        optimize.minimize(
            lambda x: objective(x[:, None])[0], found.x, method="Nelder-Mead", bounds=cube, options=options
        )


class _Objective:
    """The function that the search minimises: the logarithm of γ on a Galerkin model.

    It takes an array `[parameter, point]` of shares of the parameters' ranges. No point is evaluated twice, and the
    table lists the points in the order in which they were asked for.
    """

    def __init__(
        self,
        spec: Spec,
        kind: str,
        intervals: Sequence[Interval],
        columns: Sequence[str],
        budget: int,
        pool: Workers,
        table: Table,
        show: Callable[[float], None],
    ) -> None:
        self._spec, self._kind, self._intervals, self._columns = spec, kind, intervals, columns
        self._budget, self._pool, self._table, self._show = budget, pool, table, show
        self._known: dict[tuple[float, ...], float] = {}
        self._shares: dict[tuple[float, ...], Array] = {}
        #: The polynomial degrees at which the first good point converged. Later points all use them, so that γ varies
        #: smoothly.
        self._degrees: Degrees | None = None

    def __call__(self, shares: Array) -> Array:
        points = [tuple(map(Interval.at, self._intervals, column)) for column in shares.T]
        self._shares |= dict(zip(points, shares.T.copy(), strict=True))
        new = [point for point in dict.fromkeys(points) if point not in self._known]
        first = len(self._known)
        work = partial(_evaluated, self._spec.text, self._kind, self._degrees)
        jobs = (
            (k, partial(work, _overrides(self._intervals, point)), self._spec.synthesis.time_limit)
            for k, point in enumerate(new[: self._budget - first])
        )
        found = {k: self._record(first + k, new[k], job) for k, job in self._pool.each(jobs)}
        self._degrees = next((found[k] for k in sorted(found) if found[k]), self._degrees)
        if len(found) < len(new):
            raise _Spent
        return np.array([self._known[point] for point in points])

    def winners(self) -> list[tuple[float, ...]]:
        """The best points, best first, each some way apart from the others."""
        chosen: list[tuple[float, ...]] = []
        for value, point in sorted((value, point) for point, value in self._known.items()):
            if value >= _BAD or len(chosen) == _ATTEMPTS:
                break
            if all(abs(self._shares[point] - self._shares[each]).max() > _APART for each in chosen):
                chosen.append(point)
        return chosen

    def _record(self, index: int, point: tuple[float, ...], job: Job[tuple[float, Degrees]]) -> Degrees | None:
        cells: Row
        gamma, degrees = np.inf, None
        try:
            gamma, degrees = job.result()
            cells = {"status": _OK, "gamma_best": gamma}
        except NoCertificate as error:
            cells = {"status": NO_CERTIFICATE, "message": str(error)}
        except Overdue:
            cells = {"status": TIMEOUT, "message": "the time limit ran out"}
        except Exception as error:
            cells = failure(error)
        self._known[point] = float(np.log(max(gamma, 1e-300))) if gamma < np.inf else _BAD
        self._table.add(
            index, dict(zip(self._columns, point, strict=True)) | {name: cells.get(name) for name in _CELLS}
        )
        self._show(gamma)
        return degrees


def _evaluated(text: str, kind: str, degrees: Degrees | None, overrides: Sequence[str]) -> tuple[float, Degrees]:
    """The least γ on a Galerkin model at one point, and the degrees that were used. This runs in a worker."""
    spec = parse_spec(text, "", overrides)
    check_well_posed(fitted(spec.pde))
    with threadpool_limits(1):
        return reachable(spec, kind, degrees)


def _overrides(intervals: Sequence[Interval], point: Sequence[float]) -> list[str]:
    return [f"{each.name}={value!r}" for each, value in zip(intervals, point, strict=True)]


def _certified(
    spec: Spec, kind: str, intervals: Sequence[Interval], winners: Sequence[Sequence[float]]
) -> tuple[Result, PIE | None]:
    """The result and the PIE at the first of `winners` that has a certificate, or else the first one's failure."""
    failures: list[tuple[Result, PIE | None]] = []
    for point in winners:
        overrides = _overrides(intervals, point)
        log.info(
            "Certifying the estimator at %s" if kind == ESTIMATOR else "Bounding the gain at %s", ", ".join(overrides)
        )
        chosen = parse_spec(spec.text, spec.name, overrides)
        result, pie = pipeline.synthesize(replace(chosen, synthesis=replace(chosen.synthesis, close=_CLOSE)), kind)
        values: Mapping[str, float] = {each.name: value for each, value in zip(intervals, point, strict=True)}
        if result.certificate:
            notes = ["The search's best point had no certificate, so this is the next best."] if failures else []
            return replace(result, optimized=values).warned(*notes), pie
        failures.append((replace(result, optimized=values), pie))
    return failures[0]


@contextmanager
def _shown(budget: int) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with each point's γ. It shows a bar on a terminal, and else logs a line at times."""
    count = 0
    least = np.inf
    due = time.monotonic() + _FIRST_LINE_SECONDS

    def show(gamma: float) -> None:
        nonlocal count, least, due
        count, least = count + 1, min(least, gamma)
        bar.set_postfix_str(f"least γ {least:.5g}", refresh=False)
        bar.update()
        if bar.disable and time.monotonic() > due:
            log.info("%d points; the least γ so far is %.5g", count, least)
            due = time.monotonic() + _LINE_SECONDS

    with progress("Searching", budget, " points") as bar:
        yield show
