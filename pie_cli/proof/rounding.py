"""Allowances for rounding. A few more stand beside their formulas. docs/method.md says why each is enough."""

import numpy as np

EPS = float(np.finfo(float).eps)
#: A scaled matrix counts as positive definite from this least eigenvalue on.
DEFINITE = 1e-10
#: What an entry of a Gram matrix may be off by, as a share of the geometric mean of its two diagonal entries.
GRAM_SHARE = 32 * EPS
#: What comes off each term of the energy, as a share of that term's largest weight.
TERM_SHARE = 2e-12
#: What comes off J's unit diagonal, for each unit of its norm.
DIAGONAL_SHARE = 4 * EPS
#: The share of the energy that pays for solving with its factor, for each unit of that factor's condition.
SOLVE_SHARE = 8 * EPS
#: The share that pays for the rows of ℓ themselves.
ENERGY_SHARE = 2e-12
#: The proof gives up where rounding would take more of the energy than this.
MOST_OF_ENERGY = 0.01
#: What the rounding of gain.npz may put on readings that the proof cannot bound, as a share of the kernel.
FILE_SHARE = 1e-13
#: What the fold's weights and their cancellation may be off by, as a share of it.
FOLD_SHARE = 1e-5
#: Of the modes' Gram matrix under the fold, as a share of its norm. It magnifies that matrix's rounding no further.
FOLD_DAMPING = 1e-8
