"""A finite model of the plant, on polynomials."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import linalg

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Extent, at_degree, outer, shape_of, slices_of
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.numerics.operators import dynamics_matrix, lifting, state_basis
from pie_cli.proof.readings import capacity_matrix, signals_matrix


@dataclass(frozen=True)
class System:
    """`ẋ = A x + B w,  z = C x + D w`."""

    A: Array
    B: Array
    C: Array
    D: Array


@dataclass(frozen=True)
class Plant(System):
    """A system with sensors `q = Cq x + Dq w`."""

    Cq: Array
    Dq: Array

    def error_system(self, L: Array) -> System:
        """From w to `ẑ − z`, with the state `x̂ − x`."""
        return System(self.A + L @ self.Cq, -(self.B + L @ self.Dq), self.C, -self.D)


@dataclass(frozen=True)
class GalerkinModel(Plant):
    """`|w|` and `|q|` are their L2 norms: a function stands as its coefficients. So is `|x|` that of an error in u."""

    #: What the known inputs add to ẋ, z and q.
    Bu: Array
    Du: Array
    Dqu: Array
    axes: Axes
    #: The degree of u, and of every disturbance and sensor that is a function. That of v is two less.
    degree: int
    #: The coefficients of u, ordered `[state, i, j]`, are `basis @ x + lifting @ inputs`. The basis is orthonormal.
    basis: Array
    lifting: Array
    #: From the coefficients of a function that is added to `u_t` to its effect on ẋ.
    tests: Array
    #: Where each disturbance lies in w, and each sensor in q.
    disturbances: tuple[slice, ...]
    sensors: tuple[slice, ...]

    def gain_matrix(self, gain: Gain) -> Array:
        return self.tests @ gain.matrix(self.degree, self.degree) if gain.kernels else np.zeros((len(self.A), 0))

    def series(self, x: Array, inputs: Array | None = None) -> Array:
        """`[..., state, i, j]` for `x[..., :]`. An error has no inputs."""
        coefficients = x @ self.basis.T + (0 if inputs is None else inputs @ self.lifting.T)
        shape = shape_of(self.axes, self.degree)
        return coefficients.reshape(*x.shape[:-1], len(self.basis) // prod(shape), *shape)


def on_basis(pde: PDE, basis: Array, degree: int) -> Plant:
    """The operators on these columns. A and B give `⟨φ, m u_t⟩` for every polynomial φ."""
    A, B = (dynamics_matrix(pde, part, degree) for part in ("states", "disturbances"))
    C, D, Cq, Dq = (
        signals_matrix(pde, signals, part, degree)
        for signals in (pde.outputs, pde.sensors)
        for part in ("states", "disturbances")
    )
    return Plant(A @ basis, B, C @ basis, D, Cq @ basis, Dq)


def galerkin(pde: PDE, v_degree: int, published: bool = False) -> GalerkinModel:
    """Take u up to `v_degree + 2`, and make the residual orthogonal to every such u. This is the PIE's `u = T v`.

    With `published`, make it orthogonal to every v instead, as the paper's appendix does. That converges more slowly.
    """
    degree, axes = v_degree + 2, pde.axes
    basis, capacity = state_basis(pde, degree), capacity_matrix(pde, degree)
    against = basis
    if published and not pde.boundary.driven:
        low = at_degree(np.ones((len(pde.states), *shape_of(axes, v_degree))), axes, degree).ravel() > 0
        against = np.eye(len(basis))[:, low]
    is_orthonormal = against is basis and all(equation.capacity == 1 for equation in pde.dynamics)
    solve = basis.T if is_orthonormal else linalg.solve(against.T @ (capacity @ basis), against.T)
    tests = (capacity @ solve.T).T
    # A lifting that the tests do not see brings no derivative of the inputs into ẋ.
    lifted = lifting(pde, degree)
    lifted -= basis @ (tests @ lifted)

    plant, n = on_basis(pde, np.hstack([basis, lifted]), degree), basis.shape[1]
    return GalerkinModel(
        A=solve @ plant.A[:, :n],
        B=solve @ plant.B * _resolved(axes, pde.extents("disturbances"), degree),
        C=plant.C[:, :n],
        D=plant.D,
        Cq=plant.Cq[:, :n],
        Dq=plant.Dq,
        Bu=solve @ (plant.A[:, n:] + dynamics_matrix(pde, "inputs", degree)),
        Du=plant.C[:, n:] + signals_matrix(pde, pde.outputs, "inputs", degree),
        Dqu=plant.Cq[:, n:] + signals_matrix(pde, pde.sensors, "inputs", degree),
        axes=axes,
        degree=degree,
        basis=basis,
        lifting=lifted,
        tests=tests,
        disturbances=tuple(slices_of(axes, degree, pde.extents("disturbances"))),
        sensors=tuple(slices_of(axes, degree, [sensor.space for sensor in pde.sensors])),
    )


def _resolved(axes: Axes, spaces: list[Extent], degree: int) -> Array:
    """Which of w's coefficients act on the PDE. The response to the top degrees has a flux that the PDE's has not."""
    low = [axis.degrees(degree) <= max(degree - 3, 1) for axis in axes]
    return np.concatenate(
        [outer([each for each, varies in zip(low, space, strict=True) if varies]).ravel() for space in spaces]
    )
