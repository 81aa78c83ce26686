"""Run an estimator on rows as they arrive. Nothing looks ahead, and nothing grows with the number of rows."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError
from pie_cli.logs.causal import CausalRun
from pie_cli.logs.checks.screening import Screening
from pie_cli.logs.checks.units import mixed_units
from pie_cli.logs.coverage import empty_window, is_in_window
from pie_cli.logs.estimate import header, instability
from pie_cli.logs.estimator import Estimator
from pie_cli.logs.held import Block
from pie_cli.logs.reading.layout import Layout
from pie_cli.logs.reading.rows import RowReader
from pie_cli.logs.reading.table import STDIN, stream_table
from pie_cli.logs.reading.wiring import Column, Wiring, wanted_names, wire
from pie_cli.logs.recording import timed
from pie_cli.synthesis.result import Result

log = logging.getLogger(__name__)


def stream(result: Result, arriving: Iterator[bytes]) -> tuple[list[str], Iterator[Array]]:
    """The names of the estimate's columns, once the header has come, and then blocks `[column, row]` of it."""
    spec = result.spec
    for camera in (sensor for sensor in spec.pde.sensors if sum(sensor.space) > 1):
        raise SpecError(f"the sensor `{camera.name}` is a camera, whose frames come in an .npz file, not in rows", "-")
    estimator = Estimator(result)

    def suffices(layout: Layout) -> bool:
        try:
            return len(layout.names) > 1 and bool(wire(spec.pde, spec.data, {STDIN: layout}).columns_of(0))
        except SpecError:
            return False

    table = stream_table(arriving, wanted_names(spec.pde, spec.data), suffices)
    with spec.blaming():
        wiring = wire(spec.pde, spec.data, {STDIN: table.layout})
    estimator.connect(wiring.sensors)
    reader = RowReader(table, wiring.times[0], wiring.columns_of(0), spec.data.dates)
    sensors = [q.name for q in spec.pde.sensors]
    measured = [feed.signal for feed in wiring.truth]
    names = header(estimator.outputs, sensors, measured, estimator.lumped)
    estimator.prepare()
    screening = Screening(spec.data, wiring, {STDIN: table.names}, estimator, looks_ahead=False)
    run = CausalRun(estimator, wiring, screening, {})
    return names, _estimates(estimator, run, _blocks(reader, wiring, spec.data.window), reader, wiring)


def _blocks(reader: RowReader, wiring: Wiring, window: tuple[float, float] | None) -> Iterator[Block]:
    """The rows within `data.window`, as they arrive."""
    first, last, has_rows = np.inf, -np.inf, False
    for rows in reader.blocks():
        t = timed(wiring.times[0], rows.t, STDIN)
        first = min(first, t[0])
        last = t[-1]
        kept = is_in_window(t, window)
        if kept.any():
            has_rows = True
            columns = {Column(0, number): values[kept] for number, values in rows.values.items()}
            yield Block(t[kept], columns, {0: rows.lines[kept]})
    if not has_rows:
        error = empty_window(first, last)
        error.file = STDIN
        raise error


def _estimates(
    estimator: Estimator, run: CausalRun, blocks: Iterator[Block], reader: RowReader, wiring: Wiring
) -> Iterator[Array]:
    """Yield the estimate for each block, as `[column, row]`.

    Each warning is given once: when its cause is met, or with its count when the stream ends.
    """
    told: set[str] = set()

    def tell(warnings: Iterable[str]) -> None:
        for warning in warnings:
            if warning not in told:
                log.warning("%s", warning)
                told.add(warning)

    tell(wiring.warnings)
    if estimator.growth > 0:
        log.info("%s", instability(estimator.growth))
    try:
        for block in blocks:
            with np.errstate(over="ignore", invalid="ignore"):
                answer = run.advance(block)
            outputs, lumped = np.split(answer.numbers, [len(estimator.outputs)])
            yield np.vstack([block.t, outputs, answer.residuals, *answer.truth, lumped])
            of_units = mixed_units(wiring, [reader.table.names], block.columns)
            tell([*reader.notes(), *of_units, *run.warnings(is_final=False)])
    except (SpecError, KeyboardInterrupt):
        tell([*reader.warnings(), *(run.warnings(is_final=True) if estimator.has_started else ())])
        raise
    tell([*reader.warnings(), *run.warnings(is_final=True)])
