"""Every ratio of docs/benchmarks.md, measured in one run: `python benchmarks/run.py [SECTION ...]`."""

import itertools
import os
import random
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from statistics import median

import click
import differences
from threadpoolctl import threadpool_limits

import long_logs
from measure import PIE, SPECS, Run, command_for, measure, pie
from pie_cli import api
from pie_cli.model.status import ESTIMATOR
from pie_cli.pipeline import FOR_SEARCHES
from pie_cli.synthesis.design import reachable

#: The work, the figure, the target, and whether it is met.
Rows = Iterator[tuple[str, str, str, bool]]
IMPORTS = "import numpy, scipy.linalg, sympy, picos, cvxopt, yaml, click"
GRAM = ("mixed", "recycle", "two-layers")
#: With the units that each may take.
HARD = {"thermocouples": 4, "large-cell": 10, "river": 20, "heaters": 15, "rock": 15, "wafer": 15}
#: With the most that each γ may be, over the best.
HARD_PLANTS = {"unknown-edge": 1.07, "hot-face": 1.07, "soil": 1.1, "contrast": 1.15, "stack": 1.25}
HARD_PLANTS |= dict.fromkeys(("wire", "ring", "decay"), 1.02)
LAYERED = ("wall", "sandwich", "chip", "lag", "quench", "bed", "field", "camera")
SPOT = """
disturbances: [w]
pde: ['u_t = lap(u) + (1 + exp(-((x - 0.43)^2 + (y - 0.76)^2)/0.003^2)/(pi*0.003^2))*w']
boundary: ['u(0, y) = 0', 'u(1, y) = 0', 'u(x, 0) = 0', 'u(x, 1) = 0']
outputs: {z: int(u)}
"""


@cache
def unit() -> float:
    return measure(sys.executable, "-c", IMPORTS, repeats=7).seconds


def within(work: str, run: Run, units: float, megabytes: float = 0) -> tuple[str, str, str, bool]:
    is_met = run.seconds <= units * unit() and run.megabytes <= (megabytes or run.megabytes)
    target = f"{units:g} units" + f", {megabytes:g} MB" * bool(megabytes)
    return work, f"{run.seconds / unit():.2f} units" + f", {run.megabytes:.0f} MB" * bool(megabytes), target, is_met


def commands() -> Rows:
    yield within("`pie --help`", measure(PIE, "--help", repeats=5), 0.25)
    yield within("`pie convert specs/heat.yaml`", pie("convert", "heat", repeats=5), 1.2)
    yield within("`pie synth specs/heat.yaml --no-plots`", pie("synth", "heat", "--no-plots", repeats=5), 2, 300)
    yield within("`pie run specs/heat.yaml`", pie("run", "heat", repeats=5), 6, 500)


def plants() -> Rows:
    yield within("`pie synth specs/battery.yaml --no-plots`", pie("synth", "battery", "--no-plots", repeats=3), 2)
    for name, units in (dict.fromkeys(LAYERED, 15) | HARD).items():
        run = pie("synth", name, "--no-plots", repeats=3 if units < 10 else 1)
        work, figure, target, is_met = within(f"The same for {name}.yaml", run, units, 1000)
        yield work, f"{figure}, {run.result['gamma'] / run.result['gamma_best']:.3f} × best", target, is_met


def hard_plants() -> Rows:
    """The plants of tests/specs, which have thin layers, high contrasts, unknown edges, a seam or a decay rate."""
    for name, most in HARD_PLANTS.items():
        path = SPECS.parent / "tests" / "specs" / f"{name}.yaml"
        command = "synth" if api.load_spec(path).pde.sensors else "gain"
        run = pie(command, path, "--no-plots")
        ratio = run.result["gamma"] / run.result["gamma_best"]
        work, figure, target, is_met = within(f"`pie {command}` for tests/specs/{name}.yaml", run, 60)
        yield work, f"{figure}, {ratio:.4f} × best", f"{target}, {most:g} × best", is_met and ratio <= most


def by_hand() -> Rows:
    """Both in this process, on one thread, with their imports done."""
    for module in FOR_SEARCHES:
        import_module(module)
    spec, startup = api.load_spec(SPECS / "edge-noise.yaml"), pie("synth", "edge-noise", "--no-plots", repeats=5)
    best, ours = startup.result["gamma_best"], median(timeit.repeat(lambda: api.synthesize(spec), number=1, repeat=5))
    for name, is_centred in (("cells", True), ("nodes", False)):
        # The error falls with the square of the step, so a coarse grid tells where to start.
        for cells in itertools.count(int(6 * (abs(differences.least_gamma(6, is_centred) / best - 1) / 0.005) ** 0.5)):
            start = time.perf_counter()
            with threadpool_limits(1):
                if abs(differences.least_gamma(cells, is_centred) / best - 1) <= 0.005:
                    break
        theirs = time.perf_counter() - start
        figure = f"{theirs / ours:.0f} × as fast; {theirs / startup.seconds:.1f} × with pie's start"
        work = f"edge-noise.yaml against finite differences on {cells} × {cells} {name}"
        yield work, figure, "15 ×", theirs >= 15 * ours


def shapes() -> Rows:
    heat = pie("synth", "heat", "--no-plots", repeats=5).seconds
    ratio = pie("synth", "steel-plate", "--no-plots", repeats=5).seconds / heat
    yield "A Gaussian source: steel-plate.yaml", f"{ratio:.2f} × heat.yaml", "1.3 ×", ratio <= 1.3
    ratio = _on_text("gain", SPOT, repeats=3).seconds / heat
    yield "A spot of 3 mm on a plate of 1 m", f"{ratio:.2f} × heat.yaml", "3 ×", ratio <= 3


def board_spec(side: int) -> str:
    """A chequered plate with cooled edges, a heated corner, and two probes."""
    boxes = [
        f"  - {{x: [{i}/{side}, {i + 1}/{side}], y: [{j}/{side}, {j + 1}/{side}], k: 5, c: 2}}"
        for i in range(side)
        for j in range(i % 2, side, 2)
    ]
    edges = ["k*u_x(0, y) = u(0, y)", "-k*u_x(1, y) = u(1, y)", "k*u_y(x, 0) = u(x, 0)", "-k*u_y(x, 1) = 4*u(x, 1)"]
    lines = ["parameters: {k: 1, c: 1}", "regions:", *boxes, "disturbances: [w, v, n1, n2]", f"boundary: {edges}"]
    lines += ["pde: ['c*u_t = div(k*grad(u)) + 8*x*y*w + v']", "outputs: {z: 'mean(u, (0.6, 1), (0.6, 1))'}"]
    return "\n".join([*lines, "sensors: {a: 'mean(u(0, y)) + 0.02*n1', b: 'mean(u(x, 0)) + 0.02*n2'}"])


def tiles() -> Rows:
    for side in (1, 2, 3, 5):
        run = _on_text("synth", board_spec(side))
        work, figure, target, is_met = within(f"A board of {side**2} tile{'s' * (side > 1)}", run, 15, 1000)
        yield work, f"{figure}, {run.result['gamma'] / run.result['gamma_best']:.3f} × best", target, is_met


def _on_text(command: str, text: str, *options: str, repeats: int = 1) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "spec.yaml")).write_text(text)
        return pie(command, path, "--no-plots", *options, repeats=repeats)


def cases() -> Rows:
    runs = {
        path.stem: pie(command_for(path), path, "--no-plots", repeats=2)
        for path in sorted(SPECS.glob("*.yaml"))
        if path.stem not in (*GRAM, *LAYERED, *HARD)
    }
    slowest, largest = max(runs, key=lambda name: runs[name].seconds), max(run.megabytes for run in runs.values())
    ratio = runs[slowest].seconds / runs["heat"].seconds
    figure = f"{ratio:.2f} × heat.yaml ({slowest}), {largest:.0f} MB"
    yield f"The slowest of {len(runs)} moment-method specs", figure, "5 ×, 1000 MB", ratio <= 5 and largest <= 1000


def chain_spec(count: int) -> str:
    """Unstable layers that heat their neighbours. Each has a source, and every second one a sensor along an edge."""
    states, sensed = range(count), range(0, count, 2)
    lines = [f"disturbances: {[f'w{k}' for k in states] + [f'n{k}(y)' for k in sensed]}", "pde:"]
    for k in states:
        neighbours = "".join(f" + 1.5*u{j}" for j in (k - 1, k + 1) if j in states)
        lines.append(f"  u{k}_t: {1 + k / 10:g}*(u{k}_xx + u{k}_yy) + 6*u{k}{neighbours} + w{k}")
    conditions = [f"u{k}{trace} = 0" for k in states for trace in ("(0, y)", "_x(1, y)", "(x, 0)", "_y(x, 1)")]
    lines += [f"boundary: {conditions}", f"outputs: {{z: int({' + '.join(f'u{k}' for k in states)})}}", "sensors:"]
    return "\n".join(lines + [f"  q{k}: u{k}(1, y) + 0.1*n{k}(y)" for k in sensed])


def chain() -> Rows:
    for count in (1, 2, 4, 10):
        run = _on_text("synth", chain_spec(count))
        work, figure, target, is_met = within(f"A chain of {count} state{'s' * (count > 1)}", run, 60, 2000)
        ratio = run.result["gamma"] / run.result["gamma_best"]
        yield work, f"{figure}, {ratio:.3f} × best", f"{target}, 1.07 × best", is_met and ratio <= 1.07


def simulation() -> Rows:
    short, long = (pie("run", "heat", "--no-plots", "--set", f"simulation.dt={5 / steps}") for steps in (10**5, 10**6))
    ratio = long.result["timings"]["simulation"] / short.result["timings"]["simulation"]
    yield "Simulating 10⁶ steps against 10⁵", f"{ratio:.1f} × the time", "11 ×", ratio <= 11
    # Six columns for each step: eight bytes each as numbers, and about 13 as text.
    growth, written = long.megabytes - short.megabytes, 9e5 * 6 * (8 + 13) / 2**20
    yield "Its memory", f"{growth:.0f} MB more", f"{written:.0f} MB, for what is written", growth <= written


def gram() -> Rows:
    moments, run = (
        pie("synth", "heat", "--no-plots", repeats=3),
        pie("synth", "heat", "--no-plots", "--set=synthesis.method=gram"),
    )
    ratio, gammas = run.seconds / moments.seconds, [each.result["gamma"] for each in (moments, run)]
    figure = f"{ratio:.0f} × as fast; γ = {gammas[0]:.4f} against {gammas[1]:.4f}"
    yield "Moments against Gram, on heat.yaml", figure, "20 ×, with a lower γ", ratio >= 20 and gammas[0] < gammas[1]
    share = run.result["timings"]["gram_build"] / run.result["timings"]["gram_solve"]
    figure = f"{share:.3f} × the solve, {run.megabytes:.0f} MB"
    yield "Building the Gram method's SDP", figure, "1 ×, 3000 MB", share < 1 and run.megabytes <= 3000


def sweep() -> Rows:
    loop = f"for r in $(seq 0.2 0.2 8); do '{PIE}' synth '{SPECS}/edge-noise.yaml' --set r=$r --no-plots -q; done"
    shell, few = measure("sh", "-c", loop), pie("sweep", "edge-noise", "--over=r=0.2:8:0.2", "-j2")
    ratio = shell.seconds / few.seconds
    yield "A sweep of 40 points on two cores", f"{ratio:.1f} × as fast as a shell loop", "2.5 ×", ratio >= 2.5
    # The same plants again, since a finer grid would meet a harder one.
    many = pie("sweep", "edge-noise", "--over=r=0.2:8:0.2", "--over=simulation.seed=1:10", "-j2")
    figure = f"{many.megabytes:.0f} MB against {few.megabytes:.0f} MB"
    yield "Its memory at 400 points", figure, "no growth", many.megabytes <= 1.1 * few.megabytes


def elsewhere() -> Rows:
    """With no `fork` and no `fcntl`."""
    command = ("env", f"PYTHONPATH={SPECS.parent / 'tests' / 'elsewhere'}", PIE)
    yield within(
        "`pie synth specs/heat.yaml --no-plots` with no fork",
        measure(*command, "synth", SPECS / "heat.yaml", "--no-plots", "-q", repeats=3),
        5,
    )
    one, two = (
        measure(*command, "sweep", SPECS / "edge-noise.yaml", "--over=r=0.1:8:0.1", "--no-plots", f"-qj{jobs}").seconds
        for jobs in (1, 2)
    )
    yield (
        "A sweep of 80 points with no fork, on two cores",
        f"{one / two:.2f} × as fast as on one",
        "1.5 ×",
        one >= 1.5 * two,
    )


def placement() -> Rows:
    bounds = {"px": (0.02, 0.28), "py": (0.02, 0.18), "qx": (0.02, 0.28), "qy": (0.02, 0.18)}
    over = [f"--over={name}={low}:{high}" for name, (low, high) in bounds.items()]
    run = pie("optimize", "steel-placement", *over[:2])
    work, figure, target, is_met = within("`pie optimize` for one sensor on steel-placement.yaml", run, 20)
    yield (
        work,
        f"{figure}, γ = {run.result['gamma']:.4f}",
        f"{target}, 0.5045",
        is_met and run.result["gamma"] <= 0.5045,
    )
    text = (SPECS / "steel-placement.yaml").read_text().replace("py: 0.03}", "py: 0.03, qx: 0.05, qy: 0.15}")
    text = text.replace("mean(T(0.3, y))", "mean(T, (qx - 0.01, qx + 0.01), (qy - 0.01, qy + 0.01))")
    run, rng = _on_text("optimize", text, *over), random.Random(0)
    drawn = (
        api.parse_spec(text, overrides=[f"{name}={rng.uniform(*ends):.5f}" for name, ends in bounds.items()])
        for _ in range(300)
    )
    with threadpool_limits(1):
        best = min(reachable(spec, ESTIMATOR)[0] for spec in drawn)
    work, figure, target, is_met = within("The same for two sensors", run, 100)
    figure += f", best γ = {run.result['gamma_best']:.4f}"
    yield work, figure, f"{target}; {best:.4f} from 300 random places", is_met and run.result["gamma_best"] <= best


def exports() -> Rows:
    for name, order in (("battery", 4), ("ambient", 8), ("lag", 8)):
        with tempfile.TemporaryDirectory() as folder:
            pie("synth", name, "--no-plots", "-o", folder)
            run = pie("export", Path(folder), "--order", order)
        ratio = run.result["gamma_certified"] / run.result["gamma_achieved"]
        figure = f"{run.seconds / unit():.1f} units, {ratio:.4f} × its own γ"
        yield f"The proof for {name}.yaml at order {order}", figure, "1.02 ×", ratio <= 1.02


def heater() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        result, log = Path(folder, "board"), Path(folder, "log.csv")
        pie("synth", "board", "--no-plots", "-o", result)
        log.write_text("t,power,air,ntc\n0,3,25,39.59527\n60,3,25,39.59527\n")
        run = pie("estimate", result, log, "--no-plots", repeats=3)
        yield within("`pie estimate --no-plots` for board.yaml, whose model is refined", run, 5, 500)


def logs() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "battery")
        pie("synth", "battery", "--no-plots", "-o", result)
        if data := os.environ.get("PIE_BATTERY_DATA"):
            measured = (Path(data, f"{name}.csv").resolve() for name in ("temperatures", "electrical"))
            rms = pie("estimate", result, *measured, "--no-plots").result["errors"]["core"]["rms"]
            yield "The core of a real cell", f"{rms:.3f} K RMS", "0.25 K", rms <= 0.25
        paths = {count: long_logs.write(Path(folder), count) for count in (10**5, 10**6, 2 * 10**6)}
        runs = [pie("estimate", result, paths[count][0], "--no-plots", repeats=3) for count in (10**6, 2 * 10**6)]
        yield within("`pie estimate --no-plots` on 10⁶ rows", runs[0], 10, 500)
        apart = pie("estimate", result, *paths[10**6][1:], "--no-plots", repeats=3)
        yield within("The same in two logs, one of them uneven", apart, 10, 500)
        ratio = runs[1].seconds / runs[0].seconds
        yield "2·10⁶ rows against 10⁶", f"{ratio:.2f} × the time", "2 ×", ratio <= 2
        ratio = long_logs.speed_against_lsim(result, 10**6)
        yield "`api.estimate` against `scipy.signal.lsim`", f"{ratio:.0f} × as fast", "5 ×", ratio >= 5
        few, many = (
            measure("sh", "-c", f"'{PIE}' estimate '{result}' - -q < '{paths[count][0]}' > /dev/null")
            for count in (10**5, 2 * 10**6)
        )
        figure = f"{many.megabytes:.0f} MB against {few.megabytes:.0f} MB"
        yield "A stream of 2·10⁶ rows against 10⁵", figure, "no growth", many.megabytes <= 1.05 * few.megabytes


def fits() -> Rows:
    sys.path.append(str(SPECS.parent / "tests"))
    import fit_logs

    def fit(spec: str, *arguments: object, over: Iterable[str], start: Iterable[str] = ()) -> Run:
        return pie("fit", spec, *arguments, *(f"--over={name}" for name in over), *(f"--set={each}" for each in start))

    if data := os.environ.get("PIE_BATTERY_DATA"):
        measured = [Path(data, f"{name}.csv").resolve() for name in ("temperatures", "electrical")]
        run = fit("battery", *measured, over=fit_logs.CELL, start=fit_logs.GUESSES)
        yield within("`pie fit` for three parameters of a real cell", run, 10)
    with tempfile.TemporaryDirectory() as folder:
        run = fit("chip", long_logs.saved(Path(folder, "chip.csv"), fit_logs.chip_log(10**4)), over=fit_logs.CHIP)
        yield within("The same for chip.yaml, on 10⁴ rows", run, 40)
        paths = (
            long_logs.saved(Path(folder, f"{n}.csv"), fit_logs.cell_log(count=n, step=1.0)) for n in (10**5, 10**6)
        )
        short, long = (fit("battery", path, over=fit_logs.CELL, start=fit_logs.GUESSES) for path in paths)
        ratio = long.seconds / short.seconds
        figure = f"{ratio:.1f} × the time, {long.seconds / unit():.0f} units, {long.megabytes:.0f} MB"
        yield "The same for a simulated cell, on 10⁶ rows against 10⁵", figure, "11 ×", ratio <= 11


SECTIONS: dict[str, Callable[[], Rows]] = {
    each.__name__: each
    for each in (
        commands,
        plants,
        hard_plants,
        by_hand,
        shapes,
        tiles,
        cases,
        chain,
        simulation,
        gram,
        sweep,
        elsewhere,
        placement,
        exports,
        heater,
        logs,
        fits,
    )
}


@click.command(help=__doc__)
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
def main(sections: tuple[str, ...]) -> None:
    click.echo(f"One unit is {unit():.2f} s.\n\n| Work | Measured | Target |\n|---|---|---|")
    missed = False
    for name in sections or SECTIONS:
        for work, figure, target, is_met in SECTIONS[name]():
            click.echo(f"| {work} | {figure} | {target}{'' if is_met else ' (missed)'} |")
            missed |= not is_met
    sys.exit(missed)


if __name__ == "__main__":
    main()
