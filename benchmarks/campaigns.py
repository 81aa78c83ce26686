"""The long versions of the tests' random checks: `python benchmarks/campaigns.py NAME`.

The names are specs, plants, heaters, fuzz, kills, pairs, edits, intervals and starts.
`fuzz` tries the spec reader, and `fuzz --logs` the log reader.
"""

import json
import logging
import os
import random
import re
import sys
import tempfile
import time
import traceback
from collections import Counter
from itertools import count
from pathlib import Path

import click

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))

import campaigns  # noqa: E402
import fit_logs  # noqa: E402
import log_files  # noqa: E402
from edits import check_edit  # noqa: E402
from pie_cli import api  # noqa: E402
from reference import random_bodies  # noqa: E402
from reference.judgement import judge  # noqa: E402


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.option("--start", default=0)
@click.option("--stop", default=300)
def specs(start: int, stop: int) -> None:
    """Check best ≤ achieved ≤ γ for random specs, on the independent discretisation."""
    tally: Counter[str] = Counter()
    for seed in range(start, stop):
        began = time.perf_counter()
        try:
            ratio = campaigns.check_random_spec(seed)
            verdict, detail = ("within 1.07 × best" if ratio <= 1.07 else "above 1.07 × best"), f"{ratio:.4f}"
        except api.NoCertificate as error:
            verdict, detail = "no certificate", str(error)
        except Exception as error:
            verdict, detail = "FAILED", traceback.format_exception(error)[-2:].__repr__()
        tally[verdict] += 1
        click.echo(f"{seed} {verdict}: {detail} ({time.perf_counter() - began:.1f} s)")
    click.echo(dict(tally))


@main.command()
@click.option("--start", default=0)
@click.option("--stop", default=200)
def heaters(start: int, stop: int) -> None:
    """Check the estimate on exact logs of random bodies with small known heaters, steady and moving."""
    logging.getLogger("pie_cli").setLevel(logging.ERROR)
    tally: Counter[str] = Counter()
    for seed in range(start, stop):
        began = _cpu_seconds()
        try:
            share, is_warned = campaigns.check_heaters(seed)
            verdict, detail = "covered by a warning" if is_warned else "within 0.5%", f"{share:.2e}"
        except (api.NoCertificate, api.TimeLimit) as error:
            verdict, detail = "no certificate", str(error)
        except Exception as error:
            verdict, detail = "FAILED", repr(traceback.format_exception(error)[-2:])
        tally[verdict] += 1
        click.echo(f"{seed} {verdict}: {detail} ({_cpu_seconds() - began:.1f} s)")
    click.echo(dict(tally))


@main.command()
@click.argument("rows", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--start", default=0)
@click.option("--stop", default=300)
@click.option("--again", multiple=True, type=int, help="Run this seed although it has a row.")
def plants(rows: Path, start: int, stop: int, again: tuple[int, ...]) -> None:
    """Check achieved ≤ γ for random plants with layers, lumped states and fields, on the independent elements.

    Each seed adds a line of JSON to ROWS, and a seed that has one is skipped. The specs go beside that file.
    """
    logging.getLogger("pie_cli").setLevel(logging.ERROR)
    rows.touch()
    done = {row["seed"]: row for row in map(json.loads, rows.read_text().splitlines())}
    for seed in range(start, stop):
        if seed not in done or seed in again:
            done[seed] = _plant_row(seed, rows.with_name(f"{rows.stem}-{seed}.yaml"))
            with rows.open("a") as file:
                print(json.dumps(done[seed]), file=file)
            click.echo(f"{seed} {done[seed]['verdict']} ({done[seed]['seconds']:.1f} s)")
    for verdict, times in Counter(done[seed]["verdict"] for seed in range(start, stop)).most_common():
        click.echo(f"{times:4} {verdict}")


def _cpu_seconds() -> float:
    """With those of the child processes, in which the search runs."""
    return sum(os.times()[:4])


def _plant_row(seed: int, path: Path) -> dict[str, object]:
    drawn, began = random_bodies.draw(seed), _cpu_seconds()
    path.write_text(drawn.text)
    row: dict[str, object] = {"seed": seed, "tags": drawn.tags}
    try:
        result = api.synthesize(api.load_spec(path))
        row |= {"synthesis_seconds": _cpu_seconds() - began, "status": result.status, "gamma": result.gamma}
        row |= {"gamma_achieved": result.gamma_achieved, "gamma_best": result.gamma_best}
        with tempfile.TemporaryDirectory() as folder:
            api.save_result(result, folder, plots=False)
            found = judge(drawn.body, Path(folder), drawn.decay_rate)
        ratio = result.gamma / found.best
        verdict = "within 1.07 × best" if ratio <= 1.07 else "within 1.5 × best" if ratio <= 1.5 else "above 1.5 × best"
        row |= {"achieved": found.achieved, "best": found.best}
        row["verdict"] = verdict if found.achieved <= result.gamma else "FALSE CERTIFICATE"
    except api.PieError as error:
        row |= {"verdict": f"{type(error).__name__}: {re.sub(r'[-+.e0-9]*[0-9]', '#', str(error))[:100]}"}
        row["message"] = str(error)
    except Exception:
        row |= {"verdict": "TRACEBACK", "message": traceback.format_exc(limit=-4)}
    return row | {"seconds": _cpu_seconds() - began}


@main.command()
@click.option("--seconds", default=600.0)
@click.option("--start", default=0)
@click.option("--logs", is_flag=True, help="Edit logs instead, and estimate from them.")
def fuzz(seconds: float, start: int, logs: bool) -> None:
    """Read randomly edited specs, or logs. Each must give a result or an error for the user."""
    read = log_files.read_mutated_log if logs else campaigns.read_mutated
    logging.getLogger("pie_cli").setLevel(logging.ERROR)
    tally, slowest, end = Counter[str](), (0.0, 0), time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        for seed in count(start):
            if (began := time.monotonic()) > end:
                break
            try:
                tally["read" if read(seed, folder) else "refused"] += 1
            except Exception:
                tally["FAILED"] += 1
                click.echo(f"seed {seed}: {traceback.format_exc(limit=-2)}")
            slowest = max(slowest, (time.monotonic() - began, seed))
    click.echo(f"{dict(tally)}; the slowest took {slowest[0]:.2f} s (seed {slowest[1]})")


@main.command()
@click.option("--times", default=100)
@click.option("--elsewhere", is_flag=True, help="Take `fork` and `fcntl` away.")
def kills(times: int, elsewhere: bool) -> None:
    """Kill runs into one folder: half at any moment, and half while they write."""
    rng, tally, spec = random.Random(0), Counter[str](), ROOT / "specs" / "edge-noise.yaml"
    with tempfile.TemporaryDirectory() as scratch:
        folder, first = Path(scratch) / "result", api.synthesize(api.load_spec(spec))
        api.save_result(first, folder, api.simulate(first), plots=False)
        for k in range(times):
            writing = k % 2 == 1
            delay = rng.uniform(0, 0.02 if writing else 3.0)
            outcome = campaigns.kill_a_run(
                spec, folder, round(1 + k / 20, 2), delay, writing, campaigns.ELSEWHERE if elsewhere else None
            )
            tally[f"{outcome}, killed {'while writing' if writing else 'at any moment'}"] += 1
    click.echo(dict(tally))


@main.command()
@click.option("--times", default=100)
def pairs(times: int) -> None:
    """Start two runs into one folder at once, with no `fork` and no `fcntl`."""
    tally, spec = Counter[str](), ROOT / "specs" / "edge-noise.yaml"
    with tempfile.TemporaryDirectory() as scratch:
        for k in range(times):
            values = round(1 + k / 20, 2), round(1.01 + k / 20, 2)
            kept = campaigns.run_a_pair(spec, Path(scratch) / "result", values, campaigns.ELSEWHERE)
            tally[f"whole, from the {'first' if kept == values[0] else 'second'}"] += 1
    click.echo(dict(tally))


@main.command()
@click.option("--start", default=0)
@click.option("--stop", default=2000)
def edits(start: int, stop: int) -> None:
    """Verify randomly edited results. Each must exit with 3, or have a γ that is true on the independent model."""
    tally, slowest = Counter[str](), (0.0, 0)
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(start, stop):
            began = time.process_time()
            try:
                tally[": ".join(check_edit(seed, scratch))] += 1
            except Exception:
                tally["FAILED"] += 1
                click.echo(f"seed {seed}: {traceback.format_exc(limit=-2)}")
            slowest = max(slowest, (time.process_time() - began, seed))
    click.echo(f"{dict(sorted(tally.items()))} in {time.process_time():.0f} s of CPU")
    click.echo(f"The slowest took {slowest[0]:.2f} s (seed {slowest[1]})")


@main.command()
@click.option("--logs", default=200)
@click.option("--memory", default=30.0, help="The samples, of 600 in a log, over which the noise wanders.")
def intervals(logs: int, memory: float) -> None:
    """Fit a simulated cell under wandering noise, and count the 95% intervals that hold the true value."""
    for name, (share, width) in fit_logs.coverage(range(logs), memory=memory).items():
        click.echo(f"{name}: {share:.1%} hold the truth; the median is {width:.2f} × as wide as the spread calls for")


@main.command()
@click.argument("logs", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--times", default=20)
def starts(logs: tuple[Path, ...], times: int) -> None:
    """Fit specs/battery.yaml to a cell's LOGS, from random starts within a factor of 3 of its values."""
    rng, found = random.Random(0), []
    for _ in range(times):
        start = [f"{name}={value * 3 ** rng.uniform(-1, 1):.4g}" for name, value in fit_logs.CELL.items()]
        fit = api.fit(api.load_spec(ROOT / "specs" / "battery.yaml", start), *logs, over=[*fit_logs.CELL])
        found.append([own.value for own in fit.parameters.values()])
        click.echo(f"{' '.join(start)}: {found[-1]}, with {len(fit.warnings)} warnings")
    for name, values in zip(fit_logs.CELL, zip(*found, strict=True), strict=True):
        click.echo(f"{name}: from {min(values)} to {max(values)}")


if __name__ == "__main__":
    main()
