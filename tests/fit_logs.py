"""Logs of plants with known parameters, from finite volumes that share no code with pie, and specs to fit to them."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy import linalg, signal

import cell_logs
from pie_cli import api
from support import spec

CELL = {"k": 0.404, "h": 39.3, "cp": 1171.6}
GUESSES = ("k=0.6", "h=25", "cp=820")
CHIP = {"k": 1.3, "regions.1.c": 3.0, "regions.2.h": 12.0}

#: A steel rod that is heated at one end and loses heat along its side. The true k is 50, and the true loss 2000.
ROD = """
domain: {x: [0, 0.2]}
parameters: {k: 30, c: 3.6e6, loss: 1000, p: 0.12}
inputs: [P]
disturbances: [w, n1, n2]
pde:
  - c*T_t = k*T_xx - loss*T
boundary: [-k*T_x(0) = P + 100*w, T_x(0.2) = 0]
outputs: {middle: T(0.06)}
sensors: {near: T(0.02) + 0.05*n1, far: T(p) + 0.05*n2}
"""
#: The same rod, if the heater's flux was not logged.
UNLOGGED_ROD = ROD.replace("inputs: [P]\n", "").replace(" + 100*w", "").replace("pde:\n", "pde:\n  - P_t = 10*w\n")


def marched(masses, stiffness, sources, readings, t, inputs, start=None):
    """The readings of `masses · ẋ = −stiffness x + sources · inputs` at even times, from `start` or else from zero.

    The inputs are `[input, time]` and linear between the times. Each mode is stepped exactly.
    """
    rates, modes = linalg.eigh(stiffness, np.diag(masses))
    step, forcing = t[1] - t[0], modes.T @ sources @ np.atleast_2d(inputs)
    first = np.zeros(len(rates)) if start is None else modes.T @ (masses * start)
    values = np.empty_like(forcing)
    for k, rate in enumerate(rates):
        decay, mean, late = linalg.expm([[-rate * step, 1, 0], [0, 0, 1], [0, 0, 0]])[0]
        pushes = step * ((mean - late) * forcing[k, :-1] + late * forcing[k, 1:])
        values[k] = signal.lfilter([1], [1, -decay], np.append(first[k], pushes))
    return readings @ modes @ values


def line(nodes, k, c):
    """The masses and the stiffness of the volumes around these nodes. `k` and `c` hold a value for each step."""
    steps, differences = np.diff(nodes), np.diff(np.eye(len(nodes)), axis=0)
    return np.abs(differences).T @ (c * steps / 2), differences.T @ ((k / steps)[:, None] * differences)


def probes(nodes, positions):
    return np.array([np.interp(positions, nodes, column) for column in np.eye(len(nodes))]).T


def rod(t, flux, positions=(0.02, 0.06, 0.12), k=50.0, loss=2000.0, start=0.0):
    """The temperatures `[position, time]` of `ROD`. Its conductivity may be a function of the position."""
    nodes, c = np.linspace(0, 0.2, 101), 3.6e6
    masses, stiffness = line(nodes, k((nodes[1:] + nodes[:-1]) / 2) if callable(k) else k, c)
    stiffness += np.diag(loss * masses / c)
    return marched(masses, stiffness, np.eye(101)[:, :1], probes(nodes, positions), t, flux, start + 0 * nodes)


def rod_log(noise=0.05, **parameters):
    """The rod under a heater that is switched on and off."""
    t = np.arange(0, 4000, 10.0)
    flux = 2e4 * (np.sin(t / 250) > 0)
    near, middle, far = rod(t, flux, **parameters) + np.random.default_rng(0).normal(0, noise, (3, len(t)))
    return {"t": t, "P": flux, "near": near, "middle": middle, "far": far}


def wandering(rng, count, size, memory):
    """Noise of this RMS whose correlation falls by e in `memory` samples."""
    kept = np.exp(-1 / memory)
    pushes = rng.normal(0, size, count) * np.append(1, np.full(count - 1, np.sqrt(1 - kept**2)))
    return signal.lfilter([1], [1, -kept], pushes)


@cache
def _cell_response(count, step):
    t = step * np.arange(count)
    heat, air = 1.5 + np.sign(np.sin(t / 170)) + 0.5 * np.sin(t / 610), 20 + np.sin(t / 900)
    return t, heat, air, *cell_logs.response(t, heat, air)


def cell_log(seed=0, count=600, step=10.0, size=0.1, memory=15.0):
    """The cell of specs/battery.yaml, with white noise and with noise that wanders over `memory` samples."""
    t, heat, air, *exact = _cell_response(count, step)
    rng = np.random.default_rng(seed)
    skin, core = (each + wandering(rng, count, size, memory) + rng.normal(0, size / 5, count) for each in exact)
    return {"t": t, "heat": heat, "air": air, "skin": skin, "core": core}


def guessed_cell(*overrides):
    return spec("battery", *GUESSES, *overrides)


def coverage(seeds, **options):
    """For each parameter of the cell: the share of the intervals that hold the truth, and their median width.

    That width is a multiple of the one that the spread of the fitted values calls for.
    """
    fits = [api.fit(guessed_cell(), cell_log(seed, **options), over=[*CELL]) for seed in seeds]
    figures = {}
    for name, truth in CELL.items():
        values = [each.parameters[name] for each in fits]
        held = np.mean([own.determined and own.low <= truth <= own.high for own in values])
        width = np.median([own.high - own.low if own.determined else np.inf for own in values])
        figures[name] = float(held), float(width / (2 * 1.96 * np.std([own.value for own in values], ddof=1)))
    return figures


def chip_log(count):
    """The plant of specs/chip.yaml with the parameters of `CHIP`, under a random power."""
    t, rng = np.linspace(0, 20, count), np.random.default_rng(0)
    power = np.interp(t, np.linspace(0, 20, 101), rng.uniform(0, 10, 101))
    coarse, fine = (marched(*_chip(cells), t, power) for cells in (5, 10))
    die, near, far = (4 * fine - coarse) / 3 + rng.normal(0, 0.02, fine.shape)  # Richardson's extrapolation
    return {"t": t, "power": power, "die": die, "near": near, "far": far}


def _chip(cells):
    """The chip's matrices for `marched`. Each span between two cuts has this many cells, crowded towards its ends."""
    shares = (1 - np.cos(np.linspace(0, np.pi, cells + 1))) / 2
    cuts = (0, 0.3, 0.5, 0.7, 1), (0, 0.4, 0.6, 1)
    sides = [np.append(0, [a + (b - a) * shares[1:] for a, b in pairwise(own)]) for own in cuts]
    x, y = (each.ravel() for each in np.meshgrid(*[(own[1:] + own[:-1]) / 2 for own in sides], indexing="ij"))
    dx, dy = (each.ravel() for each in np.meshgrid(*map(np.diff, sides), indexing="ij"))
    in_row = (y > 0.4) & (y < 0.6)
    is_die, is_near = in_row & (x > 0.3) & (x < 0.5), in_row & (x > 0.5) & (x < 0.7)
    k, c = np.where(is_die, 50, CHIP["k"]), np.where(is_die, CHIP["regions.1.c"], 1)

    stiffness, (across, up) = np.diag(3 * dx * dy), (np.eye(len(own) - 1) for own in sides)
    on_top = np.where(x > 0.5, CHIP["regions.2.h"], 1)
    for faces, position, depth, width, high_h in (
        (np.kron(np.diff(across, axis=0), up), x, dx, dy, 1),
        (np.kron(across, np.diff(up, axis=0)), y, dy, dx, on_top),
    ):
        stiffness += faces.T @ (faces / (np.abs(faces) @ (depth / 2 / k / width))[:, None])
        for is_edge, h in ((position == position.min(), 1), (position == position.max(), high_h)):
            stiffness += np.diag(is_edge * width / (1 / h + depth / 2 / k))
    means = [is_inside * dx * dy / np.sum(is_inside * dx * dy) for is_inside in (is_die, is_near)]
    readings = np.array([*means, (x == x.min()) * dy / (1 + dx / 2 / k)])
    return c * dx * dy, stiffness, (25 * dx * dy * is_die)[:, None], readings
