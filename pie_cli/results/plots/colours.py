"""A colour scale that several pictures share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pie_cli.algebra.legendre import Array


@dataclass(frozen=True)
class Colours:
    """From `low` to `high`, in multiples of `unit`: the colour bar would widen a tiny range, and turn it white."""

    low: float
    high: float
    unit: float

    @classmethod
    def of(cls, pictures: Sequence[Array]) -> "Colours":
        """Centred on zero, unless the values keep well clear of it, as a temperature does."""
        low, high = (float(extreme([extreme(each) for each in pictures] or [0])) for extreme in (np.min, np.max))
        largest = max(-low, high)
        unit = 10.0 ** np.floor(np.log10(largest)) if largest and not 1e-2 <= largest < 1e4 else 1.0
        if not 1e-3 * largest < high - low < 0.95 * largest:
            low, high = -(largest or 1), largest or 1
        return cls(low / unit, high / unit, unit)

    def draw(self, axes: Axes, picture: Array, extent: tuple[float, float, float, float]) -> Any:
        """`picture[across, up]`"""
        return axes.imshow(
            picture.T / self.unit,
            cmap="RdBu_r" if self.low == -self.high else "inferno",
            vmin=self.low,
            vmax=self.high,
            aspect="auto",
            interpolation="bilinear",
            origin="lower",
            extent=extent,
        )

    def bar(self, figure: Figure, image: Any, axes: Axes, label: str) -> None:
        count, digits = (3, 3) if self.low == -self.high else (2, 4)  # A long number halfway would meet the label.
        ticks = np.linspace(self.low, self.high, count)
        labels = [f"{float(f'{tick:.{digits}g}'):g}".replace("-", "−") for tick in ticks]
        figure.colorbar(image, cax=axes).set_ticks(ticks.tolist(), labels=labels)
        axes.set_ylabel(label if self.unit == 1 else f"{label}  (× {self.unit:.0e})")
        axes.yaxis.set_label_coords(5.6, 0.5)
