"""Terms and functions in orthonormal Legendre coefficients, by plain Gauss quadrature."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

#: Gauss points beyond those that the polynomials need, for weights such as a narrow Gaussian.
EXTRA_POINTS = 40

_gauss = cache(legendre.leggauss)


def polynomials(interval, degree, points, order=0):
    """`[point, i]`: a derivative of the Legendre polynomials that are orthonormal on the interval."""
    lo, hi = interval
    series = legendre.legder(np.diag(np.sqrt((2 * np.arange(degree + 1) + 1) / (hi - lo))), order, 2 / (hi - lo))
    return legendre.legvander((2 * np.asarray(points, float) - lo - hi) / (hi - lo), len(series) - 1) @ series


def gauss(interval, count):
    lo, hi = interval
    nodes, weights = _gauss(count)
    return (lo + hi) / 2 + nodes * (hi - lo) / 2, weights * (hi - lo) / 2


def sampled(weight, x, y):
    values = weight(x[:, None], y[None, :]) if callable(weight) else weight
    return np.broadcast_to(np.asarray(values, float), (len(x), len(y)))


def term_matrix(term, domain, degree, source, target):
    """From the operand's coefficients to the signal's. `source` and `target` name the variables of each."""
    points, factors = [], []
    for axis, interval in zip("xy", domain, strict=True):
        place, length = getattr(term, axis), interval[1] - interval[0]
        if place is None or isinstance(place, tuple):
            at, weights = gauss(place or interval, degree + EXTRA_POINTS)
        else:
            at, weights = np.array([float(place)]), np.ones(1)
        if place is not None and term.mean:
            weights = weights / weights.sum()
        if axis not in target:
            tests = np.full((len(at), 1), 1 / length if place is None else 1)
        elif place is None:
            tests = polynomials(interval, degree, at)
        else:
            tests = np.ones((len(at), 1)) * np.eye(1, degree + 1) * np.sqrt(length)
        trials = polynomials(interval, degree, at, term.order(axis)) if axis in source else np.ones((len(at), 1))
        points.append(at)
        factors.append(np.einsum("p,pi,pk->pik", weights, tests, trials))
    partial = np.tensordot(sampled(term.weight, *points), factors[1], 1)
    block = np.tensordot(factors[0], partial, (0, 0)).transpose(0, 2, 1, 3)
    return block.reshape(block.shape[0] * block.shape[1], -1)


def analyser(domain, degree, variables):
    """What takes a function of x and y, which depends on `variables` alone, to its coefficients."""
    points, tests = [], []
    for axis, interval in zip("xy", domain, strict=True):
        at, weights = gauss(interval, degree + EXTRA_POINTS if axis in variables else 1)
        points.append(at)
        tests.append(polynomials(interval, degree, at).T * weights if axis in variables else np.ones((1, 1)))
    return lambda function: (tests[0] @ sampled(function, *points) @ tests[1].T).ravel()
