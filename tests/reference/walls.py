"""A rod, a cylinder or a sphere with constant coefficients, solved by Bessel functions, with no weak form."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from reference.basis import gauss
from reference.body import Balance, Body
from reference.problem import Term

CAPACITY, K, LOSS, H, END = 1.5, 2, 3, 5, 2
#: The source and each end's datum, as weights of these signals. A held end has no w.
SIGNALS = ("heat", "low", "high", "1", "w")
DATA = {"heat": (1, 0, 0, 0.5, 1), "low": (0, 1, 0, 2, 0.8), "high": (0, 0, 1, -1, 0.6)}
CONDITIONS = {
    ("low", "N"): "-k*u_r(0.5) = low + 2 + 0.8*w",
    ("low", "R"): "k*u_r(0.5) = h*(u(0.5) - low - 2 - 0.8*w)",
    ("low", "D"): "u(0.5) = low + 2",
    ("high", "N"): "k*u_r(2) = high - 1 + 0.6*w",
    ("high", "R"): "-k*u_r(2) = h*(u(2) - high + 1 - 0.6*w)",
    ("high", "D"): "u(2) = high - 1",
}


@dataclass(frozen=True)
class Wall:
    shape: str
    #: "N", "R" or "D" for Neumann, Robin or Dirichlet: one for each end, or one in all for a solid body.
    kinds: str

    def __str__(self):
        return f"{self.shape}-{self.kinds}"

    @property
    def power(self):
        return ("rod", "cylinder", "sphere").index(self.shape)

    @property
    def start(self):
        return 0.5 if len(self.kinds) == 2 else 0

    @property
    def ends(self):
        """Each end's name, place, outward direction and kind."""
        ends = [("low", self.start, -1), ("high", END, 1)][-len(self.kinds) :]
        return [(*end, kind) for end, kind in zip(ends, self.kinds, strict=True)]

    @property
    def text(self):
        return f"""
{f"geometry: {self.shape}" if self.power else ""}
domain: {{r: [{self.start}, {END}]}}
parameters: {{k: {K}, h: {H}}}
states: [u]
inputs: [{", ".join(self.inputs)}]
disturbances: [w, n]
pde: [{CAPACITY}*u_t = k*lap(u) - {LOSS}*u + heat + 0.5 + w]
boundary: [{", ".join(CONDITIONS[name, kind] for name, _, _, kind in self.ends)}]
outputs: {{total: int(u) + 0.2*w, shell: "mean(u, (0.6, 1.4))"}}
sensors: {{q: u(1.2) + 0.1*n}}
"""

    @property
    def inputs(self):
        return ("heat", *(name for name, *_ in self.ends))

    @property
    def body(self):
        sources, held = [Term("u", -LOSS), *self._terms("heat", 1)], []
        for name, at, _, kind in self.ends:
            (held if kind == "D" else sources).extend(self._terms(name, H if kind == "R" else 1, kind, at))
            sources += [Term("u", -H, x=at)] * (kind == "R")
        return Body(
            cuts=((self.start, END),),
            balances={"u": Balance(sources, CAPACITY, (K,), held)},
            disturbances={"w": "", "n": ""},
            outputs={
                "total": [Term("u", x=(self.start, END)), Term("w", 0.2)],
                "shell": [Term("u", x=(0.6, 1.4), mean=True)],
            },
            sensors={"q": [Term("u", x=1.2), Term("n", 0.1)]},
            inputs=(*self.inputs, "1"),
            power=self.power,
        )

    def response(self, s):
        """By signal, its effect on `total`, `shell` and `q`."""
        uniform = _data("heat") / (CAPACITY * s + LOSS)
        right = [
            _data(name, kind) * (H if kind == "R" else 1) - {"N": 0, "R": H, "D": 1}[kind] * uniform
            for name, _, _, kind in self.ends
        ]
        amounts = np.linalg.solve(self._conditions(s), right)

        def u(r):
            return self._solutions(s, r)[0].T @ amounts + uniform

        def volumes(lo, hi):
            r, dr = gauss((lo, hi), 30)
            return r, dr * (1, 2 * np.pi * r, 4 * np.pi * r**2)[self.power]

        (r, whole), (inner, part) = volumes(self.start, END), volumes(0.6, 1.4)
        rows = [whole @ u(r) + 0.2 * np.eye(5)[-1], part @ u(inner) / part.sum(), u(1.2)]
        return dict(zip(SIGNALS, np.transpose(rows), strict=True))

    @property
    def pole(self):
        """The slowest one."""
        if self.kinds == "N":
            return -LOSS / CAPACITY

        def determinant(s):
            return np.linalg.det(self._conditions(s)).real

        grid = -LOSS / CAPACITY + 0.013 - 0.1 * np.arange(200)
        first = np.flatnonzero(np.diff(np.sign([determinant(s) for s in grid])))[0]
        return optimize.brentq(determinant, grid[first + 1], grid[first], xtol=1e-12)

    def _solutions(self, s, r):
        """The values and the slopes of the solutions with no source. A solid body has only the first."""
        kappa, nu = np.sqrt(complex(CAPACITY * s + LOSS) / K), (self.power - 1) / 2
        pair = [
            [special.iv(nu, kappa * r) / kappa**nu, special.kv(nu, kappa * r) * kappa**nu],
            [special.iv(nu + 1, kappa * r) * kappa ** (1 - nu), -special.kv(nu + 1, kappa * r) * kappa ** (1 + nu)],
        ]
        return np.array(pair)[:, : len(self.kinds)] / r**nu

    def _conditions(self, s):
        return np.array(
            [
                np.array({"N": (0, outward * K), "R": (H, outward * K), "D": (1, 0)}[kind]) @ self._solutions(s, at)
                for _, at, outward, kind in self.ends
            ]
        )

    @staticmethod
    def _terms(name, factor, kind=None, at=None):
        return [
            Term(of, factor * weight, x=at) for of, weight in zip(SIGNALS, _data(name, kind), strict=True) if weight
        ]


def _data(name, kind=None):
    return np.array(DATA[name]) * [1, 1, 1, 1, kind != "D"]


WALLS = [
    *(Wall(shape, kinds) for shape in ("rod", "cylinder", "sphere") for kinds in ("NR", "RD", "DN")),
    *(Wall(shape, kind) for shape in ("cylinder", "sphere") for kind in "NRD"),
]
