"""What an engineer would do instead, for edge-noise.yaml: `python benchmarks/differences.py CELLS`.

Finite differences, and bisection on SciPy's Riccati solver. It prints a γ, which is no bound.
"""

import sys

import numpy as np
from scipy import linalg


def least_gamma(cells: int, r: float = 8.0, sigma: float = 0.1) -> float:
    # Along each axis: held at 0, and mirrored at 1. The trapezoidal rule weighs the nodes.
    second = (np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells)) * cells**2
    second[-1, -2] *= 2
    weights, same = np.append(np.ones(cells - 1), 0.5) / cells, np.eye(cells)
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


if __name__ == "__main__":
    print(least_gamma(int(sys.argv[1])))
