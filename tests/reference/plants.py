"""The real plants of specs/, written out again, with their values from a third, separate spectral-element model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reference.body import Balance, Body
from reference.elements import assemble
from reference.problem import Term


@dataclass(frozen=True)
class Plant:
    body: Body
    degree: int | tuple
    best: float | None = None
    #: The most that γ may be, over the best.
    limit: float = 1.07
    widened: tuple = ()
    #: The spec, if it is not in specs/.
    text: str | None = None

    @cached_property
    def model(self):
        return assemble(self.body, self.degree)


def cooled(state, h, surroundings, **edge):
    """Newton's law: `h · (surroundings − state)` flows in. The surroundings are weights by name."""
    return [Term(state, -h, **edge), *(Term(name, h * weight, **edge) for name, weight in surroundings.items())]


def scalars(names):
    return dict.fromkeys(names.split(), "")


def around(centre, side):
    """What a point is widened to."""
    return centre - 0.01 * side, centre + 0.01 * side


def battery(R=0.0129, volume=3.4219e-5):
    sources = [Term("heat", 1 / volume), Term("w", 1 / volume), *cooled("T", 39.3, {"air": 1, "v": 0.2}, x=R)]
    return Body(
        cuts=((0, R),),
        balances={"T": Balance(sources, 2107 * 1171.6, (0.404,))},
        disturbances=scalars("w v n"),
        outputs={"core": [Term("T", x=(0, 0.02 * R), mean=True)]},
        sensors={"skin": [Term("T", x=R), Term("n", 0.05)]},
        inputs=("heat", "air"),
        power=1,
    )


def rod():
    sources = [Term("u", 5), Term("w"), Term("flux", x=1), Term("v", 0.3, x=1)]
    return Body(
        cuts=((0, 1),),
        balances={"u": Balance(sources, held=[Term("held", x=0)])},
        disturbances=scalars("w v n"),
        outputs={"total": [Term("u", x=(0, 1))]},
        sensors={"tip": [Term("u", x=1), Term("n", 0.05)]},
        inputs=("held", "flux"),
    )


def particle():
    return Body(
        cuts=((0, 0.9, 1),),
        balances={"c": Balance([Term("feed", x=1), Term("v", x=1)])},
        disturbances=scalars("v n"),
        outputs={"surface": [Term("c", x=1)]},
        sensors={"bulk": [Term("c", x=(0, 1), mean=True), Term("n", 0.05)]},
        inputs=("feed",),
        power=2,
    )


def ambient():
    sides = [*cooled("u", 1, {"room": 1, "v2": 1}, x=0), *cooled("u", 1, {"room": 1}, x=1)]
    return Body(
        cuts=((0, 1), (0, 1)),
        balances={"u": Balance([Term("w"), *sides, *cooled("u", 2, {"v1": 1}, y=0)])},
        disturbances=scalars("w v1 v2 n1 n2"),
        outputs={"z": [Term("u", x=(0, 1), y=(0, 1), mean=True)]},
        sensors={
            "right": [Term("u", x=1, y=(0, 1), mean=True), Term("n1", 0.05)],
            "top": [Term("u", x=(0, 1), y=1, mean=True), Term("n2", 0.05)],
        },
        inputs=("room",),
    )


def large_cell(a=0.004, b=0.032, H=0.198):
    volume = np.pi * (b**2 - a**2) * H
    sources = [
        Term("heat", 1 / volume),
        Term("w", 10 / volume),
        *cooled("T", 30, {"1": 18}, x=b),
        *cooled("T", 400, {"coolant": 1, "v": 1}, y=0),
        *cooled("T", 30, {"1": 18}, y=H),
    ]
    return Body(
        cuts=((a, b), (0, H)),
        balances={"T": Balance(sources, 2118 * 795, (0.666, 66.6))},
        disturbances=scalars("w v n1 n2"),
        outputs={"core": [Term("T", x=a, y=around(0.15, H), mean=True)]},
        sensors={
            "low": [Term("T", x=b, y=around(0.03, H), mean=True), Term("n1", 0.1)],
            "high": [Term("T", x=b, y=around(0.17, H), mean=True), Term("n2", 0.1)],
        },
        inputs=("heat", "coolant", "1"),
        power=1,
    )


def heaters(L=0.3, W=0.1):
    def bump(centre, sharpness, power, height=1):
        return lambda x, y: height * np.exp(-((sharpness * (x - centre)) ** power))

    sources, sensors = [], {}
    for k, c in enumerate((0.05, 0.15, 0.25), 1):
        sources += [Term(f"P{k}", bump(c, 40, 4), y=0), Term(f"d{k}", bump(c, 40, 4, 1000), y=0)]
        sensors[f"s{k}"] = [Term("T", bump(c, 20, 2), x=(c - 0.05, c + 0.05), y=W, mean=True), Term(f"n{k}", 0.1)]
    return Body(
        cuts=((0, 0.1, 0.2, L), (0, W)),
        balances={"T": Balance(sources, 8000 * 400, (40, 60))},
        disturbances=scalars("d1 d2 d3 n1 n2 n3"),
        outputs={"mid": [Term("T", x=around(L / 2, L), y=around(W / 2, W), mean=True)]},
        sensors=sensors,
        inputs=("P1", "P2", "P3"),
    )


PLANTS = {
    "battery": Plant(battery(), 24, 0.149415, widened=("core",)),
    "rod": Plant(rod(), 24, 0.060760),
    "particle": Plant(particle(), 16, 0.112855),
    "ambient": Plant(ambient(), 12, 0.068293),
    "large-cell": Plant(large_cell(), (26, 14), 0.139703, 3, ("core", "low", "high")),
    "heaters": Plant(heaters(), (10, 10), None, 10, ("mid",)),
}
