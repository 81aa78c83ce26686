"""Bodies with two axes, whose sources and edge data are made so that a chosen polynomial is the steady state.

The capacity, the Robin coefficients and all data vary. The field is a bowl, so every source is positive, and the
frequency response peaks at zero.
"""

from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Rational

from reference.body import Balance, Body
from reference.problem import Term

r, z = sympy.symbols("r z")
K, LOSS, CAPACITY = {r: Rational(1, 2), z: 2}, 3, 1 + z / 2


@dataclass(frozen=True)
class Block:
    shape: str
    #: "N", "R" or "D" at the low and the high end of r, then of z. A solid cylinder starts with "-".
    kinds: str

    def __str__(self):
        return f"{self.shape}-{self.kinds}"

    @property
    def sides(self):
        return {r: (0 if "-" in self.kinds else Rational(1, 2), Rational(3, 2)), z: (-1, 1)}

    @property
    def disturbed(self):
        """Whether w acts as the input does. It may not stand on a held edge."""
        return "D" not in self.kinds

    @cached_property
    def field(self):
        bowl = r**2 if "-" in self.kinds else (r**2 - 1) ** 2
        return 6 + bowl * (2 + z / 4) / 2 + (z - Rational(1, 4)) ** 2

    @cached_property
    def source(self):
        u, area = self.field, self._area
        return sympy.expand(LOSS * u - sum((area * K[axis] * u.diff(axis)).diff(axis) / area for axis in K))

    @cached_property
    def edges(self):
        """Each edge's axis, place and kind, then a, b and g in `a·u + b·u′ = g`."""
        ends = [(axis, at, outward) for axis in K for at, outward in zip(self.sides[axis], (-1, 1), strict=True)]
        edges = []
        for (axis, at, outward), kind in zip(ends, self.kinds, strict=True):
            robin = 2 + z if axis == r else 1 + r**2
            a, b = {"R": (robin, outward * K[axis]), "D": (1, 0)}.get(kind, (0, outward * K[axis]))
            data = sympy.expand((a * self.field + b * self.field.diff(axis)).subs(axis, at))
            edges += [(axis, at, kind, a, b, data)] * (kind != "-")
        return edges

    @cached_property
    def steady(self):
        """`total`, `lid`, `side` and `q` for a unit input."""

        def integral(f, *limits):
            return sympy.integrate(sympy.expand(f * self._area), *limits)

        u, across, along, patch = self.field, (r, *self.sides[r]), (z, -1, 1), [(r, 0.75, 1.25), (z, 0, 0.5)]
        values = [
            integral(u, across, along),
            integral(u.subs(z, 1), across) / integral(1, across),
            integral(u, along).subs(r, 1.5),
            integral(u, *patch) / integral(1, *patch),
        ]
        return [float(value) for value in values]

    @property
    def text(self):
        drive, conditions = "(s + 2 + w)" if self.disturbed else "(s + 2)", []
        for axis, at, _, a, b, data in self.edges:
            place = f"({at}, z)" if axis == r else f"(r, {at})"
            left = [f"({weight})*{of}{place}" for weight, of in ((a, "u"), (b, f"u_{axis}")) if weight != 0]
            conditions.append(f"  - {' + '.join(left)} = ({data})*{drive}")
        radial = "u_rr + u_r/r" if self.shape == "cylinder" else "u_rr"
        return "\n".join(
            [
                "geometry: cylinder" * (self.shape == "cylinder"),
                f"domain: {{r: [{self.sides[r][0]}, 1.5], z: [-1, 1]}}",
                "states: [u]\ninputs: [s]\ndisturbances: [w, n]\npde:",
                f"  - ({CAPACITY})*u_t = {K[r]}*({radial}) + {K[z]}*u_zz - {LOSS}*u + ({self.source})*(s + 2 + w)",
                "boundary:",
                *conditions,
                "outputs:\n  total: int(u) + w\n  lid: mean(u(r, 1))\n  side: int(u(1.5, z))",
                "sensors:\n  q: mean(u, (0.75, 1.25), (0, 0.5)) + n\n",
            ]
        )

    @property
    def body(self):
        def terms(weight, names, **place):
            return [Term(name, sympy.lambdify((r, z), factor * weight), **place) for name, factor in names.items()]

        known, across = {"s": 1, "1": 2}, tuple(map(float, self.sides[r]))
        sources, held = [Term("u", -LOSS), *terms(self.source, known | {"w": 1})], []
        for axis, at, kind, a, _, data in self.edges:
            place = {"x" if axis == r else "y": float(at)}
            if kind == "D":
                held += terms(data, known, **place)
            else:
                sources += terms(data, known | {"w": int(self.disturbed)}, **place) + terms(a, {"u": -1}, **place)
        return Body(
            cuts=(across, (-1, 1)),
            balances={"u": Balance(sources, sympy.lambdify((r, z), CAPACITY), tuple(map(float, K.values())), held)},
            disturbances={"w": "", "n": ""},
            outputs={
                "total": [Term("u", x=across, y=(-1, 1)), Term("w")],
                "lid": [Term("u", x=across, y=1, mean=True)],
                "side": [Term("u", x=1.5, y=(-1, 1))],
            },
            sensors={"q": [Term("u", x=(0.75, 1.25), y=(0, 0.5), mean=True), Term("n")]},
            inputs=("s", "1"),
            power=int(self.shape == "cylinder"),
        )

    @property
    def _area(self):
        return 2 * sympy.pi * r if self.shape == "cylinder" else 1


BLOCKS = [
    Block("plate", "RNNR"),
    Block("cylinder", "NRRN"),
    Block("cylinder", "-NNR"),
    Block("cylinder", "DRDN"),
    Block("cylinder", "RDND"),
]
