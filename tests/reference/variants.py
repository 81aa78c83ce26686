"""Plants that try what the bundled ones do not, each as a spec and as a body."""

import numpy as np

from reference.body import Balance, Body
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


VARIANTS = {
    "shell": Plant(shell(), 24, text=SHELL),
    "pair": Plant(pair(), 14, text=PAIR),
    "drum": Plant(drum(), 12, text=DRUM),
}
