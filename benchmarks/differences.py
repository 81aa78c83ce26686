"""What an engineer would do instead, for edge-noise.yaml: a grid, and bisection on SciPy's Riccati solver."""

import numpy as np
from scipy import linalg


def least_gamma(cells: int, is_centred: bool, r: float = 8.0, sigma: float = 0.1) -> float:
    """With the unknowns at the cells' centres, or at their corners. Both are of second order."""
    second, same, weights = np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells), np.eye(cells), np.ones(cells)
    if is_centred:
        second[0, 0], second[-1, -1] = -3, -1
    else:
        second[-1, -2], weights[-1] = 2, 0.5
    second, weights = second * cells**2, weights / cells
    A = np.kron(second, same) + np.kron(same, second) + r * np.eye(cells**2)
    B, C, along = np.ones((cells**2, 1)), np.kron(weights, weights)[None], np.diag(np.sqrt(weights))
    Cq = np.vstack([np.kron(same[-1:], along), np.kron(along, same[-1:])]) / sigma

    def holds(gamma: float) -> bool:
        rows, signs = np.vstack([Cq, C / gamma]), np.diag([1.0] * len(Cq) + [-1.0])
        try:
            Y = linalg.solve_continuous_are(A.T, rows.T, B @ B.T, signs)
        except linalg.LinAlgError:
            return False
        is_stable = linalg.eigvals(A - Y @ rows.T @ signs @ rows).real.max() < 0
        return bool(is_stable and linalg.eigvalsh(Y)[0] > -1e-8 * linalg.norm(Y))

    low, high = 1e-3, 1.0
    while high > low * (1 + 1e-4):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return float(high)
