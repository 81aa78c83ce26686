"""The gain's kernels: one group of pictures for each pair of a sensor and a field, and the lumped states' rows."""

from dataclasses import replace
from math import prod

import numpy as np

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import at_degree, outer, shape_of, within
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal, replaced
from pie_cli.results.plots.canvas import new_figure, place, png, short
from pie_cli.results.plots.fields import Field, Group, fields_plot
from pie_cli.results.plots.places import NOWHERE, Places

#: With more pairs than this, the largest are drawn, and a map shows the size of all.
MOST_PAIRS = 12
#: Where along its line a sensor's kernel is drawn, as fractions of the length.
_SLICES = np.array([0.1, 0.5, 0.9])
#: Where in its frame a camera's kernel is drawn: near a corner, in the middle, and near an edge.
_PIXELS = np.array([[0.1, 0.1], [0.5, 0.5], [0.9, 0.5]])


def gain_plots(pde: PDE, gain: Gain) -> dict[str, bytes]:
    if not gain.kernels:
        return {}
    norms = np.array([[np.linalg.norm(row) for row in kernel[: gain.fields]] for kernel in gain.kernels.values()])
    # Sensors differ in their units, so each one's kernels are ranked against its own largest.
    shares = norms / np.maximum(norms.max(axis=1, keepdims=True), np.finfo(float).tiny)
    ranked = sorted(np.ndindex(norms.shape), key=lambda pair: (-shares[pair], -norms[pair]))
    pairs = sorted(ranked[:MOST_PAIRS])
    series = [gain.series(sensor.name, gain.sensor_degree(sensor.name)) for sensor in pde.sensors]
    groups = [group for k, i in pairs for group in _groups(pde, pde.sensors[k], pde.states[i], series[k][0][:, i])]
    notes, functions = _lumped_rows(pde, [lumped for _, lumped in series])
    groups += functions

    slices = [group for group in groups if len(group.fields) > 1]
    scalars = [group for group in groups if len(group.fields) <= 1]
    across = 2 if slices or len(scalars) == 4 else 3
    rows = [[group] for group in slices] + [scalars[k : k + across] for k in range(0, len(scalars), across)]
    some = f"The {len(pairs)} largest of the gain's {norms.size} kernels" if len(pairs) < norms.size else "Gain kernels"
    plots = {"gain.png": fields_plot(f"{some} (the sensor is marked in green)", rows, pde.axes, notes)}
    if len(pairs) < norms.size:
        plots["gain-norms.png"] = _norms_plot(pde, norms)
    return plots


def _groups(pde: PDE, sensor: Signal, state: str, kernel: Array) -> list[Group]:
    """The pictures of the gain from one sensor to one field. `kernel[m]` is L applied to the sensor's polynomial m."""
    title, places = _title(sensor, state), Places.of(pde, [sensor])
    variables = ", ".join(short(axis.name, 6) for axis in pde.axes)
    own = within(pde.axes, sensor.space)
    if not own:
        return [Group(f"L({variables})", [Field(title, kernel[0], places)])]
    degree = _degree(own, len(kernel))
    fields, direct = [], Places.of(pde, [replace(sensor, lumped=())]).sensors
    for shares in _PIXELS if own[1:] else _SLICES[:, None]:
        s = [axis.lo + axis.length * share for axis, share in zip(own, shares, strict=True)]
        dots = direct
        for k, at in zip(np.flatnonzero(sensor.space).tolist(), s, strict=True):
            dots = tuple(replaced(box, k, (at, at)) for box in dots)
        values = outer([axis.values(at, degree)[0] for axis, at in zip(own, s, strict=True)]).ravel()
        where = "one pixel" if own[1:] else f"s = {s[0]:.3g}"
        marked = replace(places, sensors=dots if own[1:] else (*places.sensors, *dots))
        fields.append(Field(f"{title},  {where}", np.tensordot(values, kernel, 1), marked))
    groups = [Group(f"L({variables}, s)", fields)]
    if own[1:]:  # Three pixels say little of a whole image.
        one = at_degree(outer([axis.one() for axis in own]), own, degree).ravel()
        groups.append(Group("L of q̂ − q = 1", [Field(f"{title},  all pixels", np.tensordot(one, kernel, 1), places)]))
    return groups


def _lumped_rows(pde: PDE, rows: list[Array]) -> tuple[list[str], list[Group]]:
    """Notes and pictures of the gain to the lumped states, from an array `[m, lumped state]` for each sensor.

    A scalar sensor's gains are numbers, and become notes. Another's are functions on that sensor's own axes.
    """
    numbers, groups = [], []
    for sensor, own_rows in zip(pde.sensors, rows, strict=True):
        own = within(pde.axes, sensor.space)
        places = Places.of(pde) if all(sensor.space) else NOWHERE
        for state, row in zip(pde.lumped, own_rows.T, strict=True):
            if own:
                kernel = row.reshape(shape_of(own, _degree(own, len(row))))
                groups.append(Group("L(s)", [Field(_title(sensor, state.name), kernel, places)], own))
            else:
                numbers.append(f"{_title(sensor, state.name)}:  L = {row[0]:.4g}".replace("= -", "= −"))
    hidden = max(len(numbers) - MOST_PAIRS, 0) + max(len(groups) - MOST_PAIRS, 0)
    rest = [f"gain.npz has {hidden} more for the lumped states"] if hidden else []
    return numbers[:MOST_PAIRS] + rest, groups[:MOST_PAIRS]


def _degree(axes: Axes, size: int) -> int:
    """The degree of a series on these axes that has `size` coefficients."""
    return next(degree for degree in range(size) if prod(shape_of(axes, degree)) == size)


def _title(sensor: Signal, state: str) -> str:
    return f"{short(sensor.name, 12)} → {short(state, 8)}"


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
