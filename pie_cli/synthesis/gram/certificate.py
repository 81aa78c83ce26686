"""The Gram method's solution. No strictly feasible point exists, so it holds only up to a residual."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pie_cli import FORMAT
from pie_cli.algebra.legendre import Array, resized, series_of
from pie_cli.algebra.operator import PIOperator, multiplier
from pie_cli.algebra.projection import project, slices
from pie_cli.algebra.separable import SeparableOperator, invert_separable
from pie_cli.convert import convert
from pie_cli.convert.kernel_text import operator_text
from pie_cli.errors import NotApplicable, VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.status import SOLVER_TOLERANCE
from pie_cli.synthesis.gram.expression import ONE
from pie_cli.synthesis.gram.theorem import Theorem, check_applies

#: The gain's kernels are rational functions. They are delivered as polynomials of this degree.
GAIN_DEGREE = 24
#: The kernels' coefficients must agree to this share of the largest.
_LARGEST_RESIDUAL = 1e-4
#: A Gram matrix counts as positive semidefinite if no eigenvalue is negative by more than this share of the largest.
_SEMIDEFINITE = 1e-10
#: The solution's γ may exceed the stored one by this share, which is the rounding of a change of units.
_GAMMA_ROUNDING = 1e-12


@dataclass(frozen=True)
class GramCertificate:
    """A solution of Algorithm 1, with all that is needed to check it again."""

    gamma: float
    #: The least γ that the solver found at these degrees, or None if γ was fixed.
    gamma_min: float | None
    #: The paper's d1, d2 and d3.
    degrees: tuple[int, ...]
    #: The units in which the problem was solved, as `choose_units` gives them.
    units: Array
    #: The value of each of `Theorem.variables`: the constant 1, γ, ε, and the entries of the matrices P and W.
    values: Array
    #: The Gram matrices.
    Q: Sequence[Array]

    method, status = "gram", SOLVER_TOLERANCE

    def details(self, pde: PDE) -> dict[str, object]:
        return {"degrees": list(self.degrees), "blocks": [len(matrix) for matrix in self.Q]}

    def warnings(self, pde: PDE) -> list[str]:
        return []

    def gain(self, pde: PDE) -> Gain:
        """The gain `L = 𝒫⁻¹𝒲`, found by the paper's inversion proposition and projected to `GAIN_DEGREE`."""
        if not pde.sensors:
            return Gain.of(pde, {})
        P, W = self._operators(pde)
        top = GAIN_DEGREE + 2 * self.degrees[2] + 1
        columns = project(W, top, GAIN_DEGREE).T.reshape(-1, len(pde.states), top + 1, top + 1)
        L = np.moveaxis(invert_separable(self._separable(P)).apply(columns, GAIN_DEGREE), 0, -1)
        parts = zip(pde.sensors, slices(W.source, GAIN_DEGREE), strict=True)
        return Gain.of(pde, {q.name: L[..., at] if any(q.space) else L[..., at.start] for q, at in parts})

    def recheck(self, pde: PDE, decay_rate: float, gain: Gain) -> dict[str, float]:
        """Raise `VerificationError` unless the solution holds up to a small residual, and return that residual."""
        pie = convert(pde)
        try:
            check_applies(pde, pie)
        except NotApplicable as error:
            raise VerificationError(f"the Gram method does not cover this spec: {error}") from None
        theorem = Theorem(pie, decay_rate, self.degrees, self.units)
        solved_gamma = self.values[theorem.gamma] * theorem.unit_of_gamma
        if self.values[ONE] != 1 or not solved_gamma <= self.gamma * (1 + _GAMMA_ROUNDING):
            raise VerificationError(f"the solution is for a larger γ than {self.gamma:.6g}")
        matrices = [*self.Q, *(self.values[numbers] for numbers in theorem.variables.matrices)]
        if not (self.values[theorem.epsilon] > 0 and all(map(_is_semidefinite, matrices))):
            raise VerificationError("a Gram matrix is not positive semidefinite")
        residual = theorem.residual(self.values, self.Q)
        if not residual <= _LARGEST_RESIDUAL:
            raise VerificationError(f"the kernels differ by {residual:.2g} of their size")
        return {"kernel_residual": residual}

    def arrays(self) -> dict[str, Array]:
        values = {name: value for name, value in vars(self).items() if name != "Q" and value is not None}
        return {name: np.asarray(value) for name, value in values.items()} | {f"Q{k}": Q for k, Q in enumerate(self.Q)}

    def files(self, pde: PDE) -> dict[str, str]:
        """The file with the exact gain. Its kernels are rational, so it holds the inversion proposition's terms."""
        if not pde.sensors:
            return {}
        P, W = self._operators(pde)
        separable = self._separable(P)
        content = {
            "format": FORMAT,
            "L": "P^-1 W = R0^-1 (W + Z' H_hat int int Z R0^-1 W), where R0 is P.R00",
            "Z": f"orthonormal Legendre polynomials, ordered [state, i, j], with i and j up to {self.degrees[0]}",
            "P": operator_text(P),
            "W": operator_text(W),
            "H_hat": invert_separable(separable).H_hat.tolist(),
        }
        return {"gain-exact.json": json.dumps(content, indent=2) + "\n"}

    def _operators(self, pde: PDE) -> tuple[PIOperator, PIOperator]:
        return Theorem(convert(pde), 0.0, self.degrees, self.units).operators(self.values)

    def _separable(self, P: PIOperator) -> SeparableOperator:
        """𝒫 as a multiplier plus an operator of finite rank, which is the form that can be inverted."""
        degree, R0 = self.degrees[0], P.kernel(0, 0)
        series = np.array(
            [[resized(series_of(entry, P.domain), 2 * degree, 2 * degree) for entry in row] for row in R0]
        )
        H = project(P - multiplier(P.domain, P.range, P.source, R0), degree, degree)
        return SeparableOperator(P.domain, series, np.eye(len(H)).reshape(len(H), len(R0), degree + 1, degree + 1), H)


def _is_semidefinite(matrix: Array) -> bool:
    eigenvalues = np.linalg.eigvalsh(matrix)
    return bool(eigenvalues[0] >= -_SEMIDEFINITE * abs(eigenvalues[-1]))


def load(arrays: Mapping[str, Array]) -> GramCertificate:
    """The certificate whose `arrays()` these are. With d2 = 0 there are no weighted Gram matrices."""
    degrees = tuple(map(int, arrays["degrees"]))
    return GramCertificate(
        gamma=float(arrays["gamma"]),
        gamma_min=float(arrays["gamma_min"]) if "gamma_min" in arrays else None,
        degrees=degrees,
        units=arrays["units"],
        values=arrays["values"],
        Q=[arrays[f"Q{k}"] for k in range(3 if degrees[1] else 1)],
    )
