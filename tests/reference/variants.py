"""Plants that try what the bundled ones do not, each as a spec and as a body."""

import numpy as np

from reference.body import Balance, Body, tiled
from reference.plants import Plant, cooled, scalars
from reference.problem import Term

SHELL = """
geometry: sphere
domain: {r: [1, 2]}
states: [T]
inputs: [heat, air]
disturbances: [w, v, n]
pde: [(1 + 3*r^2)*T_t = div((1 + r)*grad(T)) + r*heat + (3 - r)*w]
boundary: [-2*T_r(1) = 0.5*w + 1, -3*T_r(2) = 4*(T(2) - air - 0.1*v)]
outputs: {inner: T(1) - 0.5*air + 0.02*v + 3}
sensors: {flux: -3*T_r(2) + 0.7*heat - 2 + 0.1*n}
"""


def shell():
    """The flux sensor reads what the Robin condition says it does."""
    inside = [Term("heat", lambda r, _: r), Term("w", lambda r, _: 3 - r), Term("w", 0.5, x=1), Term("1", x=1)]
    sources = [*inside, *cooled("T", 4, {"air": 1, "v": 0.1}, x=2)]
    flux = [Term("T", 4, x=2), Term("air", -4), Term("v", -0.4)]
    return Body(
        cuts=((1, 2),),
        balances={"T": Balance(sources, lambda r, _: 1 + 3 * r**2, (lambda r, _: 1 + r,))},
        disturbances=scalars("w v n"),
        outputs={"inner": [Term("T", x=1), Term("air", -0.5), Term("v", 0.02), Term("1", 3)]},
        sensors={"flux": [*flux, Term("heat", 0.7), Term("1", -2), Term("n", 0.1)]},
        inputs=("heat", "air", "1"),
        power=2,
    )


PAIR = """
domain: {s: [1, 3]}
states: [a, b]
inputs: [feed, held]
disturbances: [w(s), v, n1, n2]
pde: [2*a_t = a_ss - 0.5*a_s + b - a + w, 5*b_t = 3*b_ss + a - b]
boundary: [a(1) = held, a_s(3) = 0, -3*b_s(1) = feed + v, b_s(3) + b(3) = 0]
outputs: {stored: int(2*a + 5*b)}
sensors: {first: a(3) + 0.1*n1, second: b(2) - 0.03*v + 0.05*n2}
"""


def pair():
    a = [Term("a_x", -0.5), Term("b"), Term("a", -1), Term("w")]
    b = [Term("a"), Term("b", -1), Term("feed", x=1), Term("v", x=1), Term("b", -3, x=3)]
    return Body(
        cuts=((1, 2, 3),),
        balances={"a": Balance(a, 2, held=[Term("held", x=1)]), "b": Balance(b, 5, (3,))},
        disturbances={"w": "x"} | scalars("v n1 n2"),
        outputs={"stored": [Term("a", 2, x=(1, 3)), Term("b", 5, x=(1, 3))]},
        sensors={
            "first": [Term("a", x=3), Term("n1", 0.1)],
            "second": [Term("b", x=2), Term("v", -0.03), Term("n2", 0.05)],
        },
        inputs=("feed", "held"),
    )


DRUM = """
geometry: cylinder
domain: {r: [0, 2], z: [0, 1]}
states: [T]
inputs: [air]
disturbances: [w, v(r), n(r)]
pde: [2*T_t = lap(T) + 0.2*w]
boundary:
  - -T_r(2, z) = (1 + z)*(T(2, z) - air)
  - -T_z(r, 0) = exp(-r)*v
  - T_z(r, 1) = 0
outputs: {average: mean(T)}
sensors:
  lid: T(r, 1) + 0.2*n
"""


def drum():
    side = [Term("T", lambda _, z: -1 - z, x=2), Term("air", lambda _, z: 1 + z, x=2)]
    return Body(
        cuts=((0, 2), (0, 1)),
        balances={"T": Balance([Term("w", 0.2), *side, Term("v", lambda r, _: np.exp(-r), y=0)], 2)},
        disturbances={"w": "", "v": "x", "n": "x"},
        outputs={"average": [Term("T", x=(0, 2), y=(0, 1), mean=True)]},
        sensors={"lid": [Term("T", y=1), Term("n", 0.2)]},
        inputs=("air",),
        power=1,
    )


PIPE = """
geometry: cylinder
domain: {r: [0.05, 0.1]}
regions:
  - {r: [0.05, 0.056], k: 45, c: 3.8e6}
  - {r: [0.056, 0.1], k: 0.05, c: 1e5}
states: [T, fluid, bias]
inputs: [supply, air]
disturbances: [w, v, d, n1, n2]
pde:
  - c*T_t = div(k*grad(T))
  - 600*fluid_t = supply + 5*w - fluid + 0.5*(T(0.05) - fluid)
  - 5000*bias_t = 0.3*d - bias
boundary:
  - k*T_r(0.05) = 300*(T(0.05) - fluid)
  - -k*T_r(0.1) = 10*(T(0.1) - air - v)
outputs: {steel: T(0.056), offset: bias}
sensors: {buried: T(0.07) + bias + 0.05*n1, skin: T(0.1) + 0.1*n2}
"""


def pipe():
    """Lagged, with a biased thermocouple in the lagging."""
    faces = [*cooled("T", 300, {"fluid": 1}, x=0.05), *cooled("T", 10, {"air": 1, "v": 1}, x=0.1)]
    fluid = [Term("supply", 1 / 600), Term("w", 5 / 600), Term("fluid", -1.5 / 600), Term("T", 0.5 / 600, x=0.05)]
    return Body(
        cuts=((0.05, 0.056, 0.07, 0.1),),
        balances={"T": Balance(faces, tiled(1e5, (3.8e6, (0.05, 0.056))), (tiled(0.05, (45, (0.05, 0.056))),))},
        lumped={"fluid": fluid, "bias": [Term("d", 0.3 / 5000), Term("bias", -1 / 5000)]},
        disturbances=scalars("w v d n1 n2"),
        outputs={"steel": [Term("T", x=0.056)], "offset": [Term("bias")]},
        sensors={
            "buried": [Term("T", x=0.07), Term("bias"), Term("n1", 0.05)],
            "skin": [Term("T", x=0.1), Term("n2", 0.1)],
        },
        inputs=("supply", "air"),
        power=1,
    )


SOIL = """
domain: {x: [0, 2]}
parameters: {k: 1, c: 1, speed: 2}
regions: [{x: [0.5, 1.2], k: 0.2, c: 3, speed: 1}]
inputs: [rain]
disturbances: [w, v, n]
pde: [c*u_t = (k*(1 + x/2)*u_x)_x - speed*u_x - 0.5*step(x - 1.2)*u + step(0.5 - x)*v]
boundary: [u_x(0) = 3*(u(0) - rain - w), u_x(2) = 0]
outputs: {stored: int(c*u)}
sensors: {well: u(1) + 0.05*n}
"""


def soil():
    """Drift through layers."""
    clay = (0.5, 1.2)
    k, c = tiled(1, (0.2, clay)), tiled(1, (3, clay))
    inside = [Term("u_x", tiled(-2, (-1, clay))), Term("u", -0.5, x=(1.2, 2)), Term("v", x=(0, 0.5))]
    sources = [*inside, *cooled("u", 3, {"rain": 1, "w": 1}, x=0)]
    return Body(
        cuts=((0, 0.5, 1, 1.2, 2),),
        balances={"u": Balance(sources, c, (lambda x, y: k(x, y) * (1 + x / 2),))},
        disturbances=scalars("w v n"),
        outputs={"stored": [Term("u", c, x=(0, 2))]},
        sensors={"well": [Term("u", x=1), Term("n", 0.05)]},
        inputs=("rain",),
    )


BALL = """
geometry: sphere
domain: {r: [0, 1]}
parameters: {k: 1}
regions: [{r: [0, 0.4], k: 4}]
states: [T, probe]
inputs: [oven]
disturbances: [w, v, n]
pde: [T_t = div(k*grad(T)) + 5*step(0.4 - r)*w, 0.1*probe_t = T(1) - probe]
boundary: [-k*T_r(1) = 2*(T(1) - oven - 0.2*v)]
outputs: {centre: T(0)}
sensors: {reading: probe + 0.02*n}
"""


def ball():
    """With a stone in it, and a slow probe."""
    sources = [Term("w", 5, x=(0, 0.4)), *cooled("T", 2, {"oven": 1, "v": 0.2}, x=1)]
    return Body(
        cuts=((0, 0.4, 1),),
        balances={"T": Balance(sources, 1, (tiled(1, (4, (0, 0.4))),))},
        lumped={"probe": [Term("T", 10, x=1), Term("probe", -10)]},
        disturbances=scalars("w v n"),
        outputs={"centre": [Term("T", x=(0, 0.02), mean=True)]},
        sensors={"reading": [Term("probe"), Term("n", 0.02)]},
        inputs=("oven",),
        power=2,
    )


BATH = """
domain: {x: [0, 1]}
parameters: {k: 2, c: 1}
regions: [{x: [0.3, 1], k: 0.5, c: 2}]
states: [T, bath]
inputs: [heat, end]
disturbances: [w, v, n]
pde: [c*T_t = div(k*grad(T)) + 0.3*v, bath_t = mean(T) - 2*bath + heat + w]
boundary: [T(0) = 1.5*bath, T(1) = end]
outputs: {outside: bath, inside: mean(T)}
sensors: {joint: T(0.3) + 0.05*n}
"""


def bath():
    """An unknown Dirichlet value."""
    k, c, held = tiled(2, (0.5, (0.3, 1))), tiled(1, (2, (0.3, 1))), [Term("bath", 1.5, x=0), Term("end", x=1)]
    return Body(
        cuts=((0, 0.3, 1),),
        balances={"T": Balance([Term("v", 0.3)], c, (k,), held)},
        lumped={"bath": [Term("T", x=(0, 1), mean=True), Term("bath", -2), Term("heat"), Term("w")]},
        disturbances=scalars("w v n"),
        outputs={"outside": [Term("bath")], "inside": [Term("T", x=(0, 1), mean=True)]},
        sensors={"joint": [Term("T", x=0.3), Term("n", 0.05)]},
        inputs=("heat", "end"),
    )


STRIP = """
parameters: {k: 1}
regions: [{x: [0, 0.4], k: 3}]
disturbances: [w, v, n(x)]
pde: [u_t = div(k*grad(u)) + 4*y*w]
boundary: ["k*u_x(0, y) = u(0, y) - v", "u(1, y) = 0", "u_y(x, 0) = 0", "u_y(x, 1) = 0"]
outputs: {edge: "u(x, 1)", profile: "int(u, x)"}
sensors: {across: "mean(u, y) + 0.1*n"}
"""


def strip():
    """Lines in and out, one of them across a cut."""
    k, sources = tiled(1, (3, (0, 0.4))), [Term("w", lambda _, y: 4 * y), *cooled("u", 1, {"v": 1}, x=0)]
    return Body(
        cuts=((0, 0.4, 1), (0, 1)),
        balances={"u": Balance(sources, 1, (k, k), [Term("1", 0, x=1)])},
        disturbances=scalars("w v") | {"n": "x"},
        outputs={"edge": [Term("u", y=1)], "profile": [Term("u", x=(0, 1))]},
        sensors={"across": [Term("u", y=(0, 1), mean=True), Term("n", 0.1)]},
    )


VARIANTS = {
    "shell": Plant(shell(), 24, text=SHELL),
    "pair": Plant(pair(), 14, text=PAIR),
    "drum": Plant(drum(), 12, text=DRUM),
    "pipe": Plant(pipe(), 16, text=PIPE),
    "soil": Plant(soil(), 14, text=SOIL),
    "ball": Plant(ball(), 16, widened=("centre",), text=BALL),
    "bath": Plant(bath(), 20, text=BATH),
    "strip": Plant(strip(), 8, text=STRIP),
}
