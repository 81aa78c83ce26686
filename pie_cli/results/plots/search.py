"""The points of a search for parameters, with the winner."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from pie_cli.algebra.legendre import Array
from pie_cli.results.plots.canvas import FAILURE_COLOUR, is_wide, label_decades, new_figure, place, png, short

_WIDTH, _HEIGHT = 5.5, 3.6
_STAR = {
    "marker": "*",
    "color": "white",
    "markersize": 14,
    "mec": "black",
    "linestyle": "",
    "clip_on": False,
    "zorder": 4,
}


def search_plot(rows: Sequence[Mapping[str, object]], winner: Mapping[str, float]) -> bytes:
    """The content of optimize.png: a map of γ for each two parameters, and γ by evaluation.

    `rows` are those of optimize.csv, each of which starts with the parameters' values.
    """
    names, best = [*winner], np.array([*winner.values()])
    points = np.array([[*row.values()][: len(names)] for row in rows], float)
    gammas = np.array([row["gamma_best"] for row in rows], float)
    at = int((points == best).all(axis=1).argmax())
    bad = int(np.isnan(gammas).sum())
    pairs = [range(k, min(k + 2, len(names))) for k in range(0, len(names), 2)]
    title = f"The best γ on the Galerkin model at {len(rows)} points; the star marks the winner"
    if bad:
        title += f", and crosses the {bad} with no γ"
    figure = new_figure(2 * _WIDTH + 0.3, 0.45 + _HEIGHT * (len(pairs) // 2 + 1), title)
    corners = [(0.85 + _WIDTH * (k % 2), 0.55 + _HEIGHT * (k // 2)) for k in range(len(pairs) + 1)]

    for pair, (left, top) in zip(pairs, corners, strict=False):
        axes = place(figure, left, top, 3.6, 2.9)
        axes.set_xlabel(short(names[pair[0]], 40))
        if len(pair) == 1:
            _over(axes, points[:, pair[0]], gammas, at)
        else:
            _map(axes, place(figure, left + 3.68, top, 0.12, 2.9), points[:, pair].T, gammas, at)
            axes.set_ylabel(short(names[pair[1]], 36))
        for axis, values, set_scale in zip(
            (axes.xaxis, axes.yaxis), points[:, pair].T, (axes.set_xscale, axes.set_yscale), strict=False
        ):
            # The search drew its first points on a logarithmic scale.
            if is_wide(values) and np.median(values[:10]) < 0.2 * values.max():
                set_scale("log")
                label_decades(axis, values.min(), values.max())
    axes = place(figure, *corners[-1], 4.2, 2.9)
    numbers = np.arange(1, len(rows) + 1)
    axes.step(numbers, np.fmin.accumulate(gammas), where="post", color="black", linewidth=0.9)
    _over(axes, numbers, gammas, at)
    axes.set_xlabel("evaluation")
    return png(figure)


def _over(axes: Axes, values: Array, gammas: Array, winner: int) -> None:
    axes.plot(values, gammas, ".", markersize=4)
    bad = values[np.isnan(gammas)]
    axes.plot(
        bad, np.full(len(bad), 0.97), "x", color=FAILURE_COLOUR, markersize=4, transform=axes.get_xaxis_transform()
    )
    axes.plot(values[winner], gammas[winner], **_STAR)  # type: ignore[arg-type]
    if is_wide(gammas):
        axes.set_yscale("log")
        label_decades(axes.yaxis, np.nanmin(gammas), np.nanmax(gammas))
    axes.margins(y=0.1)
    axes.set_ylabel("γ")
    axes.grid()


def _map(axes: Axes, bar: Axes, points: Array, gammas: Array, winner: int) -> None:
    order = np.argsort(-gammas)[: np.isfinite(gammas).sum()]
    low = np.nanmin(gammas)
    high = min(np.nanmax(gammas), 10 * low)
    dots = axes.scatter(
        points[0, order], points[1, order], c=gammas[order], s=16, norm=PowerNorm(0.6, low, max(high, 1.001 * low))
    )
    axes.figure.colorbar(dots, cax=bar, label="γ", extend="max" if high < np.nanmax(gammas) else "neither")
    axes.plot(*points[:, np.isnan(gammas)], "x", color=FAILURE_COLOUR, markersize=4)
    axes.plot(*points[:, winner], **_STAR)  # type: ignore[arg-type]
