"""Two ways to solve many points. Each yields outcomes as they finish, and holds only a few points at a time."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module
from itertools import islice
from typing import Any

from pie_cli.deadline import Died, Job, can_fork, ready
from pie_cli.errors import PieError, SpecError
from pie_cli.studies.point import Outcome, Point, failure, solve

Outcomes = Generator[tuple[Point, Outcome], None, None]


def warm_up() -> None:
    """Import once what every forked process would import again."""
    for name in ("picos", "threadpoolctl", "pie_cli.synthesis.design", "pie_cli.synthesis.moments.synthesis"):
        import_module(name)


def on_this_machine(points: Iterator[Point], workers: int) -> Outcomes:
    """One process for each point, so a crash costs one point and no memory outlives it."""
    warm_up()
    if not can_fork():
        yield from ((point, solve(point)) for point in points)
        return
    running: dict[Job[Outcome], Point] = {}
    try:
        while True:
            for point in islice(points, workers - len(running)):
                running[Job(partial(solve, point))] = point
            if not running:
                return
            for job in ready(running):
                try:
                    outcome = job.result()
                except Died as error:
                    outcome = failure(error)
                job.close()
                yield running.pop(job), outcome
    finally:
        for job in running:
            with suppress(OSError):
                job.close()


def on_cluster(points: Iterator[Point], address: str) -> Outcomes:
    """Dask gives the point of a worker that dies to another."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise SpecError("this needs Dask: install pie with the extra `cluster`", "--scheduler") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpecError(f"cannot reach a Dask scheduler at {address}: {error}", "--scheduler") from None
    with client:
        running: dict[Any, Point] = {}
        finished = as_completed(loop=client.loop)
        while True:
            if client.status != "running":
                raise PieError(f"the scheduler at {address} was lost. Run the sweep again to resume it")
            for point in islice(points, max(0, 2 * sum(client.nthreads().values()) + 2 - len(running))):
                future = client.submit(_solve_remotely, point, pure=False)
                running[future] = point
                finished.add(future)
            if not running:
                return
            future = next(finished)
            try:
                outcome = future.result()
            except Exception as error:  # Such as a point that has killed several workers
                outcome = failure(error)
            future.release()
            yield running.pop(future), outcome


def _solve_remotely(point: Point) -> Outcome:
    warm_up()
    return solve(point)
