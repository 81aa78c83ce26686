"""The Gram method: the paper's Algorithm 1, on a small layer for linear PI inequalities."""
