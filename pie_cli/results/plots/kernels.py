"""The gain's kernels: one group of pictures for each pair of a sensor and a state."""

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal, replaced
from pie_cli.results.plots.canvas import new_figure, place, png, short
from pie_cli.results.plots.fields import Field, Group, Region, fields_plot

#: With more pairs than this, the largest are drawn, and a map shows the size of all.
MOST_PAIRS = 12
#: Where along its line a sensor's kernel is drawn, as fractions of the length.
_SLICES = np.array([0.1, 0.5, 0.9])


def gain_plots(pde: PDE, gain: Gain) -> dict[str, bytes]:
    if not gain.kernels:
        return {}
    norms = np.array([[np.linalg.norm(kernel) for kernel in gain.kernels[sensor.name]] for sensor in pde.sensors])
    # Sensors differ in their units, so each one's kernels are ranked against its own largest.
    shares = norms / np.maximum(norms.max(axis=1, keepdims=True), np.finfo(float).tiny)
    pairs = sorted(sorted(np.ndindex(norms.shape), key=lambda pair: (-shares[pair], -norms[pair]))[:MOST_PAIRS])
    groups = [
        _group(pde, pde.sensors[k], pde.states[i], gain.series(pde.sensors[k].name, gain.degree)[0][:, i])
        for k, i in pairs
    ]

    slices, scalars = ([group for group in groups if (len(group.fields) > 1) == many] for many in (True, False))
    across = 2 if slices or len(scalars) == 4 else 3
    rows = [[group] for group in slices] + [scalars[k : k + across] for k in range(0, len(scalars), across)]
    some = f"The {len(pairs)} largest of the gain's {norms.size} kernels" if len(pairs) < norms.size else "Gain kernels"
    plots = {"gain.png": fields_plot(f"{some} (the sensor is marked in green)", rows, pde.axes)}
    if len(pairs) < norms.size:
        plots["gain-norms.png"] = _norms_plot(pde, norms)
    return plots


def _group(pde: PDE, sensor: Signal, state: str, kernel: Array) -> Group:
    title, regions = f"{short(sensor.name, 12)} → {short(state, 8)}", _regions(pde, sensor)
    variables = ", ".join(short(axis.name, 6) for axis in pde.axes)
    if not any(sensor.space):
        return Group(f"L({variables})", [Field(title, kernel[0], regions)])
    along = sensor.space.index(True)
    axis, fields = pde.axes[along], []
    for s in axis.lo + axis.length * _SLICES:
        dots = [replaced(region, along, (s, s)) for region in regions]
        series = np.tensordot(axis.values(s, axis.degree(len(kernel)))[0], kernel, 1)
        fields.append(Field(f"{title},  s = {s:.3g}", series, (*regions, *dots)))
    return Group(f"L({variables}, s)", fields)


def _regions(pde: PDE, sensor: Signal) -> tuple[Region, ...]:
    """Where the sensor reads the state."""
    regions = set()
    for term in sensor.states:
        spans = [whole if at is None else at for at, whole in zip(term.places, pde.domain, strict=True)]
        regions.add(tuple((float(min(s)), float(max(s))) if isinstance(s, tuple) else (float(s),) * 2 for s in spans))
    return tuple(sorted(regions))


def _norms_plot(pde: PDE, norms: Array) -> bytes:
    width, height = (float(np.clip(0.25 * count, 2.5, 9)) for count in norms.shape[::-1])
    figure = new_figure(width + 2.9, height + 1.7, "The size of each kernel of the gain")
    axes = place(figure, 1.5, 0.5, width, height)
    image = axes.imshow(norms, aspect="auto", interpolation="nearest", vmin=0)
    every = -(-len(pde.sensors) // 60)
    axes.set_xticks(range(len(pde.states)), [short(state, 10) for state in pde.states], rotation=90)
    axes.set_yticks(range(0, len(pde.sensors), every), [short(sensor.name, 14) for sensor in pde.sensors[::every]])
    axes.set(xlabel="state", ylabel="sensor")
    figure.colorbar(image, cax=place(figure, width + 1.65, 0.5, 0.14, height), label="L2 norm of the kernel")
    return png(figure)
