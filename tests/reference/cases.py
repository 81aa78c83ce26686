"""The problems of specs/, written out again, with their values from a third, separate spectral model."""

from dataclasses import dataclass, field

import numpy as np

from reference.problem import Problem, Term, edges

WHOLE = {"x": (0, 1), "y": (0, 1)}
TOTAL = {"z": [Term("u", **WHOLE)]}
#: Held at zero on the low edges, and insulated on the high ones.
HEAT_EDGES = edges("u", "DN", "DN")


@dataclass(frozen=True)
class Case:
    #: The file in specs/, without its ending, and the overrides that make it this problem.
    spec: str
    problem: Problem
    best: float | None = None
    growth: float | None = None
    l2_gain: float | None = None
    overrides: tuple = ()
    #: The noise floors that `best` includes.
    floors: dict = field(default_factory=dict)
    #: A degree at which the values hold to about four digits.
    degree: int = 12


def diffusion(state="u", weight=1):
    return [Term(f"{state}_xx", weight), Term(f"{state}_yy", weight)]


def _heated(r, *more):
    return {"u": [*diffusion(), Term("u", r), Term("w"), *more]}


def heat(r=8):
    sensors = {"q1": [Term("u", x=1), Term("eta1")], "q2": [Term("u", y=1), Term("eta2")]}
    return Problem(_heated(r), HEAT_EDGES, {"w": "", "eta1": "", "eta2": ""}, TOTAL, sensors)


def edge_noise(r=8, sigma=0.1):
    sensors = {"q1": [Term("u", x=1), Term("n1", sigma)], "q2": [Term("u", y=1), Term("n2", sigma)]}
    return Problem(_heated(r), HEAT_EDGES, {"w": "", "n1": "y", "n2": "x"}, TOTAL, sensors)


def thermometer(x=1, y=1, r=8, sigma=0.1, names=("w", "n", "z", "q")):
    w, n, z, q = names
    dynamics = {"u": [*diffusion(), Term("u", r), Term(w)]}
    return Problem(dynamics, HEAT_EDGES, {w: "", n: ""}, {z: TOTAL["z"]}, {q: [Term("u", x=x, y=y), Term(n, sigma)]})


def advection_robin():
    domain = ((0, 2), (-0.5, 0.5))
    transport = [*diffusion("u", lambda x, y: 1 + x / 4), Term("u_x", -2), Term("u_y", lambda x, y: y)]
    return Problem(
        {"u": [*transport, Term("u", lambda x, y: 7 + x), Term("w1"), Term("w2", lambda x, y: x * y)]},
        edges("u", ("D", 0.5), "DN", domain),
        {"w1": "", "w2": "", "n": "y"},
        {"total": [Term("u", 1, *domain)], "tilt": [Term("u", lambda x, y: y, *domain)]},
        {"outlet": [Term("u", x=2), Term("n", 0.2)]},
        domain,
    )


def coupled():
    return Problem(
        {
            "a": [*diffusion("a", 0.5), Term("a", 5), Term("h", -3), Term("w1")],
            "h": [*diffusion("h", 2), Term("a", 4), Term("h", -2), Term("w2", lambda x, y: x)],
        },
        edges("a", "DN", "DN") + edges("h", "DN", "DN"),
        {"w1": "", "w2": "", "n": "x"},
        {"z": [Term("a", **WHOLE)]},
        {"q": [Term("h", y=1), Term("n", 0.1)]},
    )


def insulated():
    dynamics = {"u": [*diffusion(), Term("w", lambda x, y: (1 - x) ** 2)]}
    sensors = {"q": [Term("u", x=1), Term("n", 0.05)]}
    return Problem(dynamics, edges("u", "NN", "NN"), {"w": "", "n": "y"}, TOTAL, sensors)


def pipe():
    domain = ((0, 2), (0, 1))
    return Problem(
        {"u": [*diffusion(), Term("u_x", -1), Term("u", 3), Term("w1"), Term("w2", lambda x, y: 4 * y * (1 - y))]},
        edges("u", "DN", "periodic", domain),
        {"w1": "", "w2": "", "n": "y"},
        {"z": [Term("u", 1, *domain)]},
        {"ring": [Term("u", x=2), Term("n", 0.1)]},
        domain,
    )


def steel_plate():
    domain = ((0, 0.3), (0, 0.2))
    load = Term("load", lambda x, y: 0.5 * np.exp(-((x - 0.2) ** 2 + (y - 0.1) ** 2) / 0.005))
    return Problem(
        {"T": [*diffusion("T", 1.2e-5), Term("T", -5e-4), load]},
        edges("T", ("D", 2), "NN", domain),
        {"load": "", "n1": "", "n2": ""},
        {"hot_spot": [Term("T", 1, (0.18, 0.22), (0.08, 0.12), mean=True)]},
        {
            "tip": [Term("T", 1, 0.3, (0, 0.2), mean=True), Term("n1", 0.5)],
            "pad": [Term("T", 1, (0.1, 0.12), (0.02, 0.04), mean=True), Term("n2", 0.5)],
        },
        domain,
    )


def strip():
    domain = ((0, 1), (0, 0.25))
    return Problem(
        {"u": [*diffusion("u", lambda x, y: 1 + 20 * y), Term("u_x", 3), Term("u", 12), Term("w")]},
        edges("u", "DN", "NN", domain),
        {"w": "", "n": "y"},
        {"z": [Term("u", 1, *domain, mean=True)]},
        {"q": [Term("u", x=1), Term("n", 0.1)]},
        domain,
    )


def skew(r=4.3):
    sensors = {"q": [Term("u", x=1), Term("n", 0.1)]}
    return Problem(_heated(r, Term("u_xy", 0.8)), HEAT_EDGES, {"w": "", "n": "y"}, TOTAL, sensors)


def flux(r=25):
    sensors = {"q": [Term("u_x", x=1), Term("n", 0.5)]}
    return Problem(_heated(r), edges("u", "DD", "DD"), {"w": "", "n": "y"}, TOTAL, sensors)


def gain_scalar(r=5):
    return Problem(_heated(r), edges("u", "DD", "DN"), {"w": ""}, TOTAL)


def gain_field(r=15):
    return Problem({"u": [*diffusion(), Term("u", r), Term("f")]}, edges("u", "DD", "DD"), {"f": "xy"}, TOTAL)


def mixed():
    return Problem(_heated(1, Term("u_xxyy", -0.1)), HEAT_EDGES, {"w": ""}, TOTAL)


_HEAT_FLOORS = {"q1": 0.01, "q2": 0.01}

CASES = {
    "heat-r4": Case("heat", heat(4), 0.016770, -0.934802, 0.711515, ("r=4",), _HEAT_FLOORS),
    "heat": Case("heat", heat(), 0.017044, 3.065198, floors=_HEAT_FLOORS),
    "edge-noise": Case("edge-noise", edge_noise(), 0.043843, 3.065198),
    "advection-robin": Case("advection-robin", advection_robin(), 0.251276, 2.234522),
    "coupled": Case("coupled", coupled(), 0.234306, 1.644647),
    "insulated": Case("insulated", insulated(), 0.059992, 0),
    "pipe": Case("pipe", pipe(), 0.157910, 1.721035),
    "steel-plate": Case("steel-plate", steel_plate(), 2.96495, -0.00097113, degree=18),
    "strip": Case("strip", strip(), 0.136405, 7.673052),
    "skew": Case("skew", skew(), 0.062637, 0.1368, degree=14),
    "flux": Case("flux", flux(), 0.092381, 5.260791),
    "corner": Case("corner", thermometer(), 0.046983, 3.065198),
    "corner-matrices": Case("corner-matrices", thermometer(names=("w1", "w2", "z1", "q1_1")), 0.046983, 3.065198),
    "gain-scalar": Case("gain-scalar", gain_scalar(), growth=5 - 1.25 * np.pi**2, l2_gain=0.0939703),
    "gain-field": Case("gain-field", gain_field(), growth=15 - 2 * np.pi**2, l2_gain=0.171100),
    "mixed": Case("mixed", mixed(), growth=1 - np.pi**2 / 2 - np.pi**4 / 160, l2_gain=0.150725),
}
