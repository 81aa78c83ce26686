"""The real plants of specs/, written out again, with their values from a third, separate spectral-element model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reference.body import Balance, Body, tiled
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
    #: Settings that spare the tests a long search. The benchmark runs the spec as it is.
    overrides: tuple = ()
    #: How near this degree comes to `best`.
    accuracy: float = 2e-5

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


def wall():
    layers = (0, 0.2), (0.2, 0.3), (0.3, 0.312)
    k, c = (tiled(0, *zip(values, layers, strict=True)) for values in ((1.4, 0.035, 0.25), (1.9e6, 3e4, 9e5)))
    faces = [*cooled("T", 25, {"outdoors": 1, "w": 3}, x=0), *cooled("T", 8, {"indoors": 1, "v": 0.5}, x=0.312)]
    return Body(
        cuts=((0, 0.2, 0.3, 0.312),),
        balances={"T": Balance(faces, c, (k,))},
        disturbances=scalars("w v n1 n2"),
        outputs={"joint": [Term("T", x=0.2)]},
        sensors={"outer": [Term("T", x=0), Term("n1", 0.2)], "inner": [Term("T", x=0.312), Term("n2", 0.1)]},
        inputs=("outdoors", "indoors"),
    )


def sandwich():
    k, c = tiled(20, (0.5, (0.2, 0.8))), tiled(2, (1, (0.2, 0.8)))
    sources = [Term("w", 10, (0.3, 0.6), (0.5, 1)), *cooled("u", 4, {"v": 0.1}, x=0), Term("u", -1, x=1)]
    return Body(
        cuts=((0, 0.2, 0.3, 0.6, 0.8, 1), (0, 0.5, 1)),
        balances={"u": Balance(sources, c, (k, k), [Term("1", 0, y=0)])},
        disturbances=scalars("w v n1 n2"),
        outputs={"hot": [Term("u", x=(0.4, 0.6), y=(0.7, 0.9), mean=True)]},
        sensors={
            "left": [Term("u", x=0, y=(0, 1), mean=True), Term("n1", 0.003)],
            "top": [Term("u", x=(0, 1), y=1, mean=True), Term("n2", 0.05)],
        },
    )


def chip():
    die = (0.3, 0.5), (0.4, 0.6)
    k = tiled(1, (50, *die))
    edges = [Term("u", -1, x=0), Term("u", -1, x=1), Term("u", -1, y=0), Term("u", tiled(-1, (-20, (0.5, 1))), y=1)]
    sources = [Term("u", -3), Term("power", 25, *die), Term("w", 25, *die), Term("v", 0.3), *edges]
    return Body(
        cuts=((0, 0.3, 0.5, 1), (0, 0.4, 0.6, 1)),
        balances={"u": Balance(sources, tiled(1, (2, *die)), (k, k))},
        disturbances=scalars("w v n1 n2"),
        outputs={"die": [Term("u", 1, *die, mean=True)]},
        sensors={
            "near": [Term("u", x=(0.5, 0.7), y=(0.4, 0.6), mean=True), Term("n1", 0.02)],
            "far": [Term("u", x=0, y=(0, 1), mean=True), Term("n2", 0.02)],
        },
        inputs=("power",),
    )


def lag():
    edges = [Term("u", -1, x=0), Term("u", -1, x=1), *cooled("u", 2, {"room": 1}, y=0)]
    return Body(
        cuts=((0, 1), (0, 1)),
        balances={"u": Balance([Term("w", 5, (0.1, 0.4), (0.5, 0.9)), *edges])},
        lumped={
            "probe": [Term("u", 5, x=1, y=(0, 1), mean=True), Term("probe", -5)],
            "room": [Term("room", -0.2), Term("v", 0.4)],
        },
        disturbances=scalars("w v n"),
        outputs={"z": [Term("u", x=(0, 1), y=(0, 1), mean=True)], "around": [Term("room", 0.5)]},
        sensors={"reading": [Term("probe"), Term("n", 0.05)]},
    )


def quench():
    return Body(
        cuts=((0, 0.002, 0.02),),
        balances={"T": Balance([Term("flux", x=0)], 3.8e6, (16,))},
        lumped={"flux": [Term("w", 1000)]},
        disturbances=scalars("w n"),
        outputs={"entering": [Term("flux")]},
        sensors={"buried": [Term("T", x=0.002), Term("n", 0.1)]},
    )


def bed(L=0.3, thickness=0.006):
    sources = [Term("T", -2 * 12 / thickness), Term("draft", lambda x, _: 100 * x / L / thickness)]
    return Body(
        cuts=((0, L), (0, L)),
        balances={"T": Balance(sources, 2.43e6, (167, 167))},
        lumped={"Ts": [Term("T", 1 / 4, 0.05, L / 2), Term("Ts", -1 / 4)]},
        disturbances=scalars("draft n"),
        outputs={"centre": [Term("T", x=L / 2, y=L / 2)]},
        sensors={"ntc": [Term("Ts"), Term("n", 0.1)]},
    )


def field():
    edges = [Term("u", -2, x=0), Term("u", -2, x=1), Term("u", -2, y=0), Term("u", -1, y=1)]
    return Body(
        cuts=((0, 1), (0, 1)),
        balances={"u": Balance([Term("f"), *edges])},
        disturbances={"f": "xy"} | scalars("n1 n2"),
        outputs={"field": [Term("u")]},
        sensors={
            "a": [Term("u", x=(0.15, 0.25), y=(0.2, 0.3), mean=True), Term("n1", 0.01)],
            "b": [Term("u", x=(0.65, 0.75), y=(0.75, 0.85), mean=True), Term("n2", 0.01)],
        },
    )


def camera(L=0.12):
    return Body(
        cuts=((0, L), (0, L)),
        balances={"T": Balance([Term("q", 1e4 / 0.002)], 3.9e6, (15, 15))},
        disturbances={"q": "xy", "n": "xy"},
        outputs={"z": [Term("T", x=(0, L), y=(0, L), mean=True)]},
        sensors={"image": [Term("T"), Term("n", 0.05)]},
    )


PLANTS = {
    "battery": Plant(battery(), 24, 0.149415, widened=("core",)),
    "rod": Plant(rod(), 24, 0.060760),
    "particle": Plant(particle(), 16, 0.112855),
    "ambient": Plant(ambient(), 12, 0.068293),
    "large-cell": Plant(large_cell(), (26, 14), 0.139703, 1.07, ("core", "low", "high")),
    "heaters": Plant(heaters(), (10, 10), None, 1.15, ("mid",)),
    "wall": Plant(wall(), 24, 0.190241),
    "sandwich": Plant(sandwich(), (5, 7), 0.101411),
    "chip": Plant(chip(), 7, 0.0417, 1.08, accuracy=2e-3),
    "lag": Plant(lag(), 14, 0.211591),
    "quench": Plant(quench(), 20, 1331.82),
    "bed": Plant(bed(), 10, None, 1.15),
    "field": Plant(field(), 8, 0.055216, accuracy=1e-3),
    "camera": Plant(camera(), 6, 5 / 12),
}
