"""The Galerkin model: the polynomials that meet every boundary condition serve as trial and test functions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from reference.basis import term_matrix
from reference.problem import Problem
from reference.systems import System, best_filter


@dataclass(frozen=True)
class Model(System):
    """The plant. Functions stand as their orthonormal coefficients, so that every norm is the L2 norm."""

    Cq: np.ndarray
    Dq: np.ndarray
    problem: Problem
    degree: int
    #: From the model's state to the coefficients of u, ordered `[state, i, j]`.
    basis: np.ndarray

    def l2_gain(self):
        return self.norm()

    def best_gamma(self, decay_rate=0):
        """The least γ of any gain. With a decay rate δ, it is that of the plant `𝒜 + δ`."""
        return best_filter(self.shifted(decay_rate) if decay_rate else self, self.Cq, self.Dq)

    def error_system(self, gain):
        """From w to `ẑ − z`, for `û_t = 𝒜û + L(q̂ − q)`. `gain[sensor]` is that sensor's array in gain.npz."""
        blocks = []
        for name, signal in self.problem.sensors.items():
            kernel, along = np.asarray(gain[name]), len(self.problem.free_variables(signal))
            assert kernel.ndim == 3 + along and len(kernel) == len(self.problem.dynamics)
            padded = np.pad(kernel, [(0, 0)] + [(0, self.degree + 1)] * (2 + along))
            cut = padded[:, *[slice(self.degree + 1)] * (2 + along)]
            blocks.append(cut.reshape(len(self.basis), -1))
        L = self.basis.T @ np.hstack(blocks)
        return System(self.A + L @ self.Cq, -self.B - L @ self.Dq, self.C, -self.D)


def discretise(problem, degree=12, floors=None):
    """`floors[sensor]` weighs an added noise of any shape. These noises come last in w."""

    def rows(signals, operands, target=None):
        widths = {name: (degree + 1) ** len(problem.variables(name)) for name in operands}
        result = [np.zeros((0, sum(widths.values())))]
        for signal in signals:
            variables = problem.free_variables(signal) if target is None else target
            blocks = {name: np.zeros(((degree + 1) ** len(variables), width)) for name, width in widths.items()}
            for term in signal:
                source = problem.variables(term.name)
                if term.name in blocks:
                    blocks[term.name] += term_matrix(term, problem.domain, degree, source, variables)
            result.append(np.hstack(list(blocks.values())))
        return np.vstack(result)

    u, w, sensors = problem.dynamics, problem.disturbances, problem.sensors
    basis = _null_space([rows([condition], u) for condition in problem.boundary])
    weights = [
        (floors or {}).get(name, 0)
        for name, signal in sensors.items()
        for _ in range((degree + 1) ** len(problem.free_variables(signal)))
    ]
    added = np.diag(np.array(weights, float))[:, np.flatnonzero(weights)]
    # A source of nearly the model's own degree gets a response whose flux is wrong.
    resolved = [
        max(powers, default=0) < degree - 2 for axes in w.values() for powers in np.ndindex(*[degree + 1] * len(axes))
    ]
    unseen = ((0, 0), (0, added.shape[1]))
    return Model(
        A=basis.T @ rows(u.values(), u, "xy") @ basis,
        B=np.pad(basis.T @ rows(u.values(), w, "xy") * resolved, unseen),
        C=rows(problem.outputs.values(), u, "") @ basis,
        D=np.pad(rows(problem.outputs.values(), w, ""), unseen),
        Cq=rows(sensors.values(), u) @ basis,
        Dq=np.hstack([rows(sensors.values(), w), added]),
        problem=problem,
        degree=degree,
        basis=basis,
    )


def _null_space(conditions):
    return linalg.null_space(np.vstack([rows / abs(rows).max() for rows in conditions]), rcond=1e-10)


class Estimate(NamedTuple):
    """A value on the finer of two models, and its distance from that on the coarser one."""

    value: float
    error: float


def converged(problem, quantity, degrees=(10, 14), floors=None):
    """`quantity(model)` at two degrees."""
    coarse, fine = (quantity(discretise(problem, degree, floors)) for degree in degrees)
    return Estimate(fine, 0.0 if fine == coarse else abs(fine - coarse))
