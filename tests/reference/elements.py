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
    """The plant from w to z. The state's squared norm is `∫ capacity · u²`."""

    Cq: np.ndarray
    Dq: np.ndarray
    #: From the known inputs to z and then q.
    known: System
    forms: Forms
    #: From the model's state to the nodal values, with no input.
    basis: np.ndarray

    @property
    def disturbed(self):
        """From w to z and then q."""
        return System(self.A, self.B, self.known.C, np.vstack([self.D, self.Dq]))

    def best_gamma(self):
        return best_filter(self, self.Cq, self.Dq)

    def error_system(self, gain):
        """From w to `ẑ − z`, for `û_t = 𝒜û + L(q̂ − q)`. `gain[sensor]` is that sensor's array in gain.npz."""
        L = self.basis.T @ np.hstack([self._injection(name, gain[name]) for name in self.forms.body.sensors])
        return System(self.A + L @ self.Cq, -self.B - L @ self.Dq, self.C, -self.D)

    def _injection(self, sensor, kernel):
        forms, body = self.forms, self.forms.body
        along, axes = body.free_variables(body.sensors[sensor]), len(body.axes)
        assert kernel.ndim == 1 + axes + len(along)
        if along:
            kernel = kernel @ forms.legendre_moments(along, kernel.shape[-1])
        rows = []
        for balance, part in zip(body.balances.values(), kernel, strict=True):
            sources = forms.legendre_sources(balance.capacity, part.shape[:axes])
            rows.append(sources @ part.reshape(sources.shape[1], -1))
        return np.vstack(rows)


def assemble(body, degree=12):
    """`degree` is that of each element: one number, or one for each axis."""
    degrees = np.broadcast_to(degree, len(body.axes)).tolist()
    forms = Forms(body, dict(zip(body.axes, map(Mesh, body.cuts, degrees, (body.power, 0)), strict=False)))
    names = [*body.balances, *body.disturbances, *body.inputs]
    starts = np.cumsum([0, *map(forms.size, names)])
    u, w, known = np.split(np.arange(starts[-1]), starts[[len(body.balances), len(names) - len(body.inputs)]])

    def placed(name, block):
        k = names.index(name)
        return np.pad(block, ((0, 0), (starts[k], starts[-1] - starts[k + 1])))

    def signals(group):
        rows = [sum(placed(t.name, forms.reading(t, body.free_variables(terms))) for t in terms) for terms in group]
        return np.vstack([np.zeros((0, starts[-1])), *rows])

    masses, flows, free, lift = [], [], [], []
    for name, balance in body.balances.items():
        masses.append(forms.source(Term(name, balance.capacity)))
        conducted = zip(body.axes, balance.conductivity, strict=False)
        flows.append(
            sum(placed(term.name, forms.source(term)) for term in balance.sources)
            - sum(placed(name, forms.source(Term(f"{name}_{axis}", k), axis)) for axis, k in conducted)
        )
        inner, values = _held(forms, name, balance.held)
        free.append(inner)
        lift.append(values)
    M, flow, free, lift = linalg.block_diag(*masses), np.vstack(flows), np.concatenate(free), np.vstack(lift)

    basis = np.eye(len(M))[:, free] @ linalg.inv(linalg.cholesky(M[np.ix_(free, free)]))
    # A lifting that is orthogonal to the basis brings in no derivative of the input.
    lift = lift - basis @ (basis.T @ M @ lift)
    flow, z, q = basis.T @ flow, signals(body.outputs.values()), signals(body.sensors.values())
    A, both = flow[:, u] @ basis, np.vstack([z, q])
    driven = System(A, flow[:, known] + flow[:, u] @ lift, both[:, u] @ basis, both[:, known] + both[:, u] @ lift)
    return Elements(A, flow[:, w], z[:, u] @ basis, z[:, w], q[:, u] @ basis, q[:, w], driven, forms, basis)


def _held(forms, state, terms):
    """Which nodes are free, and the others' values for each known input. Two edges share their corner."""
    edges, values = {}, np.zeros((forms.size(state), len(forms.body.inputs)))
    for term in terms:
        edges[term.x, term.y], weights = forms.on_edge(term)
        if term.weight != 0:
            values[:, forms.body.inputs.index(term.name)] += weights
    count = sum(edges.values(), np.zeros(len(values)))
    return count == 0, values / np.maximum(count, 1)[:, None]
