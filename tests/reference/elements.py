"""The spectral-element model of a real plant, which shares no code with the product.

    model = assemble(plants.battery(), degree=16)      # any `Body`; or plants.PLANTS["battery"].model
    model.poles, model.norm(), model.best_gamma(), model.error_system(np.load("gain.npz"))
    model.disturbed, model.known                       # from w, and from the known inputs, to z and then q

`walls` and `manufactured` hold closed forms, each with its spec and its `Body`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from reference.forms import Forms
from reference.mesh import Mesh
from reference.problem import Term
from reference.systems import System, best_filter


@dataclass(frozen=True)
class Elements(System):
    """The plant from w to z. Its state holds the fields, with the squared norm `∫ capacity · u²`, then the numbers."""

    Cq: np.ndarray
    Dq: np.ndarray
    #: From the known inputs to z and then q.
    known: System
    forms: Forms
    #: The nodal values of the test functions, which are zero on the held edges.
    basis: np.ndarray

    @property
    def disturbed(self):
        """From w to z and then q."""
        return System(self.A, self.B, self.known.C, np.vstack([self.D, self.Dq]))

    def best_gamma(self, decay_rate=0):
        return best_filter(self.shifted(decay_rate) if decay_rate else self, self.Cq, self.Dq)

    def error_system(self, gain, joints=None):
        """From w to `ẑ − z`, for `û_t = 𝒜û + L(q̂ − q)`.

        `gain[sensor]` is that sensor's array in gain.npz. `joints` has each axis's, with its ends, if it has pieces.
        """
        body = self.forms.body
        joints = dict(zip(body.axes, joints or [(cuts[0], cuts[-1]) for cuts in body.cuts], strict=True))
        L = np.hstack([self._injection(name, gain[name], joints) for name in body.sensors])
        return System(self.A + L @ self.Cq, -self.B - L @ self.Dq, self.C, -self.D)

    def _injection(self, sensor, kernel, joints):
        forms, body = self.forms, self.forms.body
        along, axes, count = body.free_variables(body.sensors[sensor]), len(body.axes), len(body.balances)
        assert kernel.ndim == 1 + axes + len(along) and len(kernel) == count + len(body.lumped)
        for axis in along:
            kernel = np.tensordot(kernel, forms.legendre_moments(axis, kernel.shape[1 + axes], joints), (1 + axes, 0))
        kernel = kernel.reshape(*kernel.shape[: 1 + axes], -1)
        fields = zip(body.balances.values(), kernel, strict=False)
        sources = [forms.legendre_sources(balance.capacity, part, joints) for balance, part in fields]
        return np.vstack([self.basis.T @ np.vstack(sources), kernel[count:, *[0] * axes]])


def assemble(body, degree=12):
    """`degree` is that of each element: one number, or one for each axis."""
    each = zip(body.axes, body.cuts, np.broadcast_to(degree, len(body.axes)).tolist(), (body.power, 0), strict=False)
    forms = Forms(body, {axis: Mesh(*rest, axis == body.periodic) for axis, *rest in each})
    groups = body.balances, body.lumped, body.inputs, body.disturbances
    names = [name for group in groups for name in group]
    starts = np.cumsum([0, *map(forms.size, names)])
    fields, lumped, known, w = np.split(np.arange(starts[-1]), starts[np.cumsum([*map(len, groups[:-1])])])

    def row(height, blocks):
        total = np.zeros((height, starts[-1]))
        for name, block in blocks:
            total[:, starts[names.index(name)] : starts[names.index(name) + 1]] += block
        return total

    def signals(group):
        rows = [[(t.name, forms.reading(t, body.free_variables(terms))) for t in terms] for terms in group.values()]
        return np.vstack([row(0, []), *(row(len(blocks[0][1]), blocks) for blocks in rows)])

    masses, flows, free, lift = [], [], [], []
    for name, balance in body.balances.items():
        masses.append(forms.source(Term(name, balance.capacity)))
        conducted = zip(body.axes, balance.conductivity, strict=False)
        blocks = [(name, -forms.source(Term(f"{name}_{axis}", k), axis)) for axis, k in conducted]
        flows.append(row(forms.size(name), blocks + [(term.name, forms.source(term)) for term in balance.sources]))
        inner, values = _held(forms, name, balance.held)
        free.append(inner)
        lift.append(values)
    M, flow, free, lift = linalg.block_diag(*masses), np.vstack(flows), np.concatenate(free), np.vstack(lift)

    basis = np.zeros((len(M), free.sum()))
    basis[free] = linalg.inv(linalg.cholesky(M[np.ix_(free, free)]))
    # A lifting that is orthogonal to the basis brings in no derivative of the held value.
    lift = lift - basis @ (basis.T @ (M @ lift))

    def split(rows):
        """The columns of the model's state, of w, and of the known inputs."""
        numbers = rows[:, [*lumped, *known]] + rows[:, fields] @ lift
        return np.hstack([rows[:, fields] @ basis, numbers[:, : len(lumped)]]), rows[:, w], numbers[:, len(lumped) :]

    A, B, Bu = split(np.vstack([basis.T @ flow, signals(body.lumped)]))
    (C, D, Du), (Cq, Dq, Dqu) = split(signals(body.outputs)), split(signals(body.sensors))
    return Elements(A, B, C, D, Cq, Dq, System(A, Bu, np.vstack([C, Cq]), np.vstack([Du, Dqu])), forms, basis)


def _held(forms, state, terms):
    """Which nodes are free, and the others' values for each lumped state and known input. Edges share their corner."""
    numbers = [*forms.body.lumped, *forms.body.inputs]
    edges, values = {}, np.zeros((forms.size(state), len(numbers)))
    for term in terms:
        edges[term.x, term.y], weights = forms.on_edge(term)
        if term.weight != 0:
            values[:, numbers.index(term.name)] += weights
    count = sum(edges.values(), np.zeros(len(values)))
    return count == 0, values / np.maximum(count, 1)[:, None]
