"""Ill-posed problems that show in the equations themselves."""

from itertools import product

import numpy as np

from pie_cli.algebra.legendre import axes_of, series_of
from pie_cli.errors import SpecError
from pie_cli.model.pde import PDE


def check_well_posed(pde: PDE) -> None:
    _check_symbol(pde)
    _check_edges(pde)


def _check_edges(pde: PDE) -> None:
    """A state that diffuses across an edge needs a condition there; two on the opposite edge are no substitute."""
    n = len(pde.states)
    for (axis, rows), state, end in product(enumerate(pde.boundary.edges or ()), range(n), (0, 1)):
        diffuses = (state, state) in pde.coefficients.get(((2, 0), (0, 2))[axis], {})
        if diffuses and not any(row[end * n + state] or row[(2 + end) * n + state] for row in rows):
            edge = f"{'xy'[axis]} = {float(pde.domain[axis][end]):g}"
            raise SpecError(
                f"the problem is ill-posed: {pde.states[state]} has no condition on the edge {edge}", "boundary"
            )


def _check_symbol(pde: PDE) -> None:
    """At sample points, compare the growth rate of `exp(i k·x)` at two large wave numbers."""
    axes, n = axes_of(pde.domain), len(pde.states)
    constant = all(poly.is_ground for entries in pde.coefficients.values() for poly in entries.values())
    x, y = (np.linspace(axis.lo, axis.hi, 1 if constant else 17 if n < 4 else 4) for axis in axes)
    angles = np.linspace(0, np.pi, 24, endpoint=False)
    waves = [
        np.outer([1e4, 1e6], wave(angles).round(12)) / axis.length
        for wave, axis in zip((np.cos, np.sin), axes, strict=True)
    ]
    symbol = np.zeros((len(x), len(y), 2, len(angles), n, n), complex)
    for (i, j), entries in pde.coefficients.items():
        for (row, column), poly in entries.items():
            series = series_of(poly, pde.domain)
            values = axes[0].values(x, len(series) - 1) @ series @ axes[1].values(y, series.shape[1] - 1).T
            values[np.abs(values) < 1e-9 * np.abs(values).max()] = 0
            symbol[..., row, column] += np.multiply.outer(values, (1j * waves[0]) ** i * (1j * waves[1]) ** j)
    poles = np.linalg.eigvals(symbol)
    growth, size = poles.real.max(-1), np.abs(poles).max(-1)
    ill = (growth[:, :, 1] > 5 * np.abs(growth[:, :, 0])) & (growth[:, :, 1] > 1e-6 * size[:, :, 1])
    if ill.any():
        at_x, at_y, angle = np.unravel_index(
            np.argmax(ill * growth[:, :, 1] / (size[:, :, 1] + 1e-300) * (2 + np.cos(4 * angles))), ill.shape
        )
        direction = {0: "along x", 12: "along y"}.get(int(angle), "in an oblique direction")
        place = "" if constant else f" near x = {x[at_x]:.3g}, y = {y[at_y]:.3g}"
        raise SpecError(
            f"the problem is ill-posed: waves {direction}{place} grow faster the shorter they are, as in a heat "
            "equation run backwards. Check the signs of the highest derivatives",
            "pde",
        )
