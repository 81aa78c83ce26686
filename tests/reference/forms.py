"""The matrices of terms on a tensor mesh. States are nodal values; other functions are orthonormal coefficients."""

from dataclasses import dataclass

import numpy as np

from reference.basis import sampled
from reference.body import Body
from reference.mesh import by_piece


@dataclass(frozen=True)
class Forms:
    body: Body
    meshes: dict

    def size(self, name):
        return int(np.prod([self._trials(name, axis, mesh.nodes[:1]).size for axis, mesh in self.meshes.items()]))

    def source(self, term, along=None):
        """`∫ φ · term` over the term's volume or area; with `along`, that derivative of φ."""
        factors = []
        for axis, mesh in self.meshes.items():
            at, weights = _rule(mesh, getattr(term, axis))
            tests = mesh.nodal(at, int(axis == along)) * (weights * mesh.area(at))[:, None]
            factors.append((at, tests, self._trials(term.name, axis, at, term.order(axis))))
        return _product(term.weight, factors)

    def reading(self, term, free):
        """The term as part of a signal that is a function of the axes in `free`."""
        factors, integral = [], any(isinstance(place, tuple) for place in (term.x, term.y))
        for axis, mesh in self.meshes.items():
            place = getattr(term, axis)
            at, weights = _rule(mesh, place)
            if np.isscalar(place):
                weights = mesh.area(at) if integral and not term.mean else weights
            else:
                weights = weights * mesh.area(at)
                if term.mean if place else axis not in free:
                    weights = weights / weights.sum()
            assert place is None or axis not in free
            tests = (mesh.shapes(at) if axis in free else 1) * weights[:, None]
            factors.append((at, tests, self._trials(term.name, axis, at, term.order(axis))))
        return _product(term.weight, factors)

    def on_edge(self, term):
        """Which nodes are on the term's edge, and its weight at those."""
        x, y = ([mesh.nodes for mesh in self.meshes.values()] + [np.zeros(1)])[:2]
        inside = (x[:, None] == term.x) | (y[None, :] == term.y)
        return inside.ravel(), (sampled(term.weight, x, y) * inside).ravel()

    def legendre_sources(self, weight, kernel, joints):
        """`∫ φ · weight · Σ kernel[i, j, m] pᵢ(x) pⱼ(y)` for each m, with the plain polynomials of gain.npz."""
        points, tests = [], []
        for k, (axis, mesh) in enumerate(self.meshes.items()):
            at, weights = mesh.quadrature(joints=joints[axis])
            kernel = _along(k, by_piece(joints[axis], kernel.shape[k], at), kernel)
            points.append(at)
            tests.append(mesh.nodal(at).T * weights * mesh.area(at))
        values = kernel * sampled(weight, *[*points, np.zeros(1)][:2]).reshape(*kernel.shape[:-1], 1)
        for k, test in enumerate(tests):
            values = _along(k, test, values)
        return values.reshape(-1, values.shape[-1])

    def legendre_moments(self, axis, count, joints):
        """From a signal along the axis to `∫ p_m q ds`, with no radial weight."""
        mesh = self.meshes[axis]
        at, weights = mesh.quadrature(joints=joints[axis])
        return by_piece(joints[axis], count, at).T * weights @ mesh.shapes(at)

    def _trials(self, name, axis, at, order=0):
        if name in self.body.balances:
            return self.meshes[axis].nodal(at, order)
        return self.meshes[axis].shapes(at) if axis in self.body.variables(name) else np.ones((len(at), 1))


def _along(k, matrix, array):
    return np.moveaxis(np.tensordot(matrix, array, (1, k)), 0, k)


def _rule(mesh, place):
    return (np.array([float(place)]), np.ones(1)) if np.isscalar(place) else mesh.quadrature(place)


def _product(weight, factors):
    """Each factor holds an axis's points, and there its weighted test functions and its trial functions."""
    (x, *first), (y, *second) = [*factors, (np.zeros(1), np.ones((1, 1)), np.ones((1, 1)))][:2]
    first, second = (np.einsum("pi,pk->pik", *pair) for pair in (first, second))
    block = np.tensordot(first, np.tensordot(sampled(weight, x, y), second, 1), (0, 0)).transpose(0, 2, 1, 3)
    return block.reshape(block.shape[0] * block.shape[1], -1)
