"""Finite linear systems: reduction, the H∞ norm, and the best filter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

TOLERANCE = 1e-7
#: A field in and a field out cannot be reduced, and past this size a sweep finds its peak.
LEVEL_SET_STATES = 150


@dataclass(frozen=True)
class System:
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @cached_property
    def poles(self):
        return linalg.eigvals(self.A)

    @property
    def growth(self):
        return float(self.poles.real.max())

    def shifted(self, rate):
        """The system whose signals are these times `exp(rate · t)`."""
        return System(self.A + rate * np.eye(len(self.A)), self.B, self.C, self.D)

    def response(self, s):
        return np.linalg.solve((s * np.eye(len(self.A)) - self.A).T, self.C.T).T @ self.B + self.D

    def norm_at_rate(self, rate):
        """The H∞ norm; or infinity, if the system does not decay faster than this rate."""
        return self.norm() if self.growth < -rate else np.inf

    def norm(self):
        """The H∞ norm, by the level sets of the Hamiltonian. It is infinite if the system is unstable."""
        if self.growth >= 0:
            return np.inf
        small = reduced(self)
        if len(small.A) > LEVEL_SET_STATES:
            return _swept(small)
        frequencies, peak = [0, *np.sort(abs(small.poles))[:8]], np.linalg.norm(self.D, 2)
        while len(frequencies):
            highest = max(np.linalg.norm(small.response(1j * frequency), 2) for frequency in frequencies)
            if highest <= peak * (1 + TOLERANCE) and frequencies[0] > 0:
                break
            peak = max(peak, highest)
            if peak == 0:
                break
            H = _hamiltonian(small, len(small.C), peak * (1 + 2 * TOLERANCE))
            roots = linalg.eigvals(H)
            # Too many candidates do no harm, as each is checked on the response itself.
            crossings = np.sort(roots.imag[(abs(roots.real) < 1e-3 * abs(roots)) & (roots.imag > 0)])
            frequencies = [*(crossings[1:] + crossings[:-1]) / 2, *crossings[:1] / 2]
        return float(peak)


def _swept(system):
    """Three frequencies a decade and those of the slowest poles, and then a search around the highest."""

    def size(frequency):
        G = system.response(1j * frequency)
        return np.sqrt(linalg.eigvalsh(G @ G.conj().T, subset_by_index=[len(G) - 1] * 2)[0])

    slow = system.poles[np.argsort(abs(system.poles))[:8]]
    grid = np.unique([0, *abs(slow[0]) * np.geomspace(0.1, 1e3, 13), *abs(slow.imag)])
    sizes = [*map(size, grid)]
    k = int(np.argmax(sizes))
    if 0 < k < len(grid) - 1:
        options = {"xatol": 0.02 * grid[k]}
        sizes.append(-optimize.minimize_scalar(lambda f: -size(f), bounds=grid[[k - 1, k + 1]], options=options).fun)
    return float(max(*sizes, np.linalg.norm(system.D, 2)))


def reduced(system):
    """Keep the slow and unstable modes as they are, and balance and truncate the rest."""
    rates = np.sort(-system.poles.real)
    if len(rates) <= 40:
        return system
    first = np.searchsorted(rates, max(0, -rates[0])) + 1
    cut = first + np.argmax(np.diff(rates[first : first + 5]) / rates[first + 1 : first + 5])
    T, U, k = linalg.schur(system.A, sort=lambda real, _: -real < (rates[cut] + rates[cut + 1]) / 2)
    slow, fast, B, C = T[:k, :k], T[k:, k:], U.T @ system.B, system.C @ U
    X = _sylvester(slow, -fast, -T[:k, k:])
    B_slow, B_fast, C_slow, C_fast = B[:k] - X @ B[k:], B[k:], C[:, :k], C[:, k:] + C[:, :k] @ X
    flipped = fast.T[::-1, ::-1]
    reach = _root(_sylvester(fast, flipped, -B_fast @ B_fast[::-1].T)[:, ::-1])
    sight = _root(_sylvester(flipped, fast, -C_fast.T[::-1] @ C_fast)[::-1])
    left, hankel, right = linalg.svd(sight.T @ reach, full_matrices=False, lapack_driver="gesvd")
    kept = hankel > 1e-8 * hankel.max(initial=0)
    W, V = sight @ left[:, kept] / np.sqrt(hankel[kept]), reach @ right[kept].T / np.sqrt(hankel[kept])
    even = np.sqrt((linalg.norm(C_slow) or 1) / (linalg.norm(B_slow) or 1))
    return System(
        linalg.block_diag(slow, W.T @ fast @ V),
        np.vstack([B_slow * even, W.T @ B_fast]),
        np.hstack([C_slow / even, C_fast @ V]),
        system.D,
    )


def _sylvester(first, second, right):
    """`first X + X second = right` for Schur forms. By halves, since LAPACK's solver does not work in blocks."""
    if max(right.shape) <= 48:
        solution, scale, _ = linalg.lapack.dtrsyl(first, second, right)
        return solution / scale
    k = max(right.shape) // 2
    if len(first) >= len(second):
        k += bool(first[k, k - 1])
        lower = _sylvester(first[k:, k:], second, right[k:])
        return np.vstack([_sylvester(first[:k, :k], second, right[:k] - first[:k, k:] @ lower), lower])
    k += bool(second[k, k - 1])
    left = _sylvester(first, second[:k, :k], right[:, :k])
    return np.hstack([left, _sylvester(first, second[k:, k:], right[:, k:] - left @ second[:k, k:])])


def _root(gramian):
    values, vectors = linalg.eigh(gramian)
    kept = values > 1e-15 * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def _hamiltonian(system, outputs, gamma):
    """Of the filter Riccati equation. The first rows of C and D are the outputs, and the others are the sensors."""
    scale = np.where(np.arange(len(system.C)) < outputs, 1 / gamma, 1)[:, None]
    A, B, C, D = system.A, system.B, scale * system.C, scale * system.D
    R = np.linalg.inv(D @ D.T - np.diag(np.arange(len(C)) < outputs))
    cross = B @ D.T
    F, G, Q = A - cross @ R @ C, C.T @ R @ C, B @ B.T - cross @ R @ cross.T
    even = np.sqrt((linalg.norm(B) ** 2 or 1) / (linalg.norm(G) or 1))
    return np.block([[F.T, -G * even], [-Q / even, -F]])


def _has_filter(system, outputs, gamma):
    """Whether the Riccati equation has a stabilising solution that is not negative."""
    H, n = _hamiltonian(system, outputs, gamma), len(system.A)
    try:
        T, U, stable = linalg.schur(H, sort="lhp")
    except linalg.LinAlgError:  # Rounding moved an eigenvalue across the imaginary axis.
        return False
    roots = linalg.eigvals(T[:n, :n])
    if stable != n or (-roots.real < 1e-7 * abs(roots) + 1e-14 * abs(H).max()).any():
        return False
    # Y = U₂U₁⁻¹ has the eigenvalues tan(angle). They turn negative through infinity, not through zero.
    angles = np.angle(linalg.eigvals(np.linalg.solve((U[:n, :n] - 1j * U[n:, :n]).T, (U[:n, :n] + 1j * U[n:, :n]).T)))
    return bool((angles > -1e-3).all() and (angles < np.pi - 1e-11).all())


def best_filter(system, Cq, Dq):
    """The least H∞ norm of `ẑ − z` over all gains L, or infinity if none makes the error decay."""
    noise = linalg.norm(Dq, axis=1)[:, None]
    left, sizes, _ = linalg.svd(Dq / np.where(noise, noise, 1), full_matrices=False)
    if len(sizes) < len(Dq) or sizes[-1] < 1e-9:
        raise ValueError("some part of a sensor is free of noise: give it a floor")
    whiten = (left / sizes).T / noise.T
    outputs, floor = len(system.C), np.linalg.norm(system.D, 2)
    # The reduction must weigh outputs and sensors alike, whatever their units.
    s = 2 * np.sort(abs(system.poles))[:3].max() + 2 * max(system.growth, 0)
    guess = np.linalg.norm(system.response(s), 2)
    small = reduced(
        System(
            system.A, system.B, np.vstack([system.C / guess, whiten @ Cq]), np.vstack([system.D / guess, whiten @ Dq])
        )
    )
    low, high = max(floor / guess, 1e-6), 4.0
    while not _has_filter(small, outputs, high):
        low, high = high, 10 * high
        if high > 1e7:
            return np.inf
    while high > low * (1 + 10 * TOLERANCE):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if _has_filter(small, outputs, middle) else (middle, high)
    return float(high * guess)
