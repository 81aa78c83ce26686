"""Every allowance for rounding that a certificate rests on. "Rounding" in docs/method.md says why each is enough.

The module lies outside `proof/` because `algebra/` uses it too.
"""

import sys

#: The spacing of double-precision numbers at 1. One operation is off by at most half of it, relative to its result.
EPS = sys.float_info.epsilon

# Polynomials and shapes

#: A Bernstein coefficient is off by this share of the sum of its terms' sizes, for each term in that sum.
BERNSTEIN_SHARE = 2 * EPS
#: That sum counts as having this many terms more than the polynomial's degrees.
BERNSTEIN_EXTRA_TERMS = 8
#: The quadrature of a shape along one axis drops what is below this share of the largest part.
NEGLIGIBLE_SHARE = 1e-15
#: Where r at most doubles, a polynomial of this degree equals 1/r² to rounding.
DEGREE_OF_RECIPROCAL = 24
#: Factors that round a positive result up: that of one addition, of a formula of a few operations, and of a long sum.
UP_AFTER_ADDITION = 1 + 1e-15
UP_AFTER_FORMULA = 1 + 1e-14
UP_AFTER_SUM = 1 + 1e-12
#: This is added to a bound that may have underflowed.
UNDERFLOW = 1e-300

# Tests of positivity

#: A matrix with a unit diagonal counts as positive definite if its least eigenvalue exceeds this.
DEFINITE = 1e-10
#: The gradient storage's ω₀ must exceed what the Robin edges feed in by this factor.
UP_FOR_ROBIN_FEED = 1 + 1e-9
#: The final eigenvalue is lowered by this share of the norm of all terms' sizes, for each row of the matrix.
EIGENVALUE_SHARE = 8 * EPS

# The energy

#: Each diagonal entry of F is lowered by this share of a diagonal matrix that outweighs all of F's entries. That
#: pays for the quadrature of each term, and for subtracting a coefficient's fit from its panels.
TERM_SHARE = 2e-12
#: This comes off the unit diagonal of a matrix before it is factored, for each unit of its norm. It pays for the
#: rounding in the matrix's own entries.
ENTRY_SHARE = 2 * EPS
#: This comes off as well, for the factor's residual. It is only a first guess: the residual is then bounded.
FIRST_RESIDUAL_SHARE = 2 * EPS
#: In that bound, each sum counts as having this many more terms, for the few operations that follow it.
RESIDUAL_EXTRA_TERMS = 16
#: This share of the energy pays for solving with the Cholesky factor, for each unit of the factor's condition.
SOLVE_SHARE = 8 * EPS
#: This share of the energy pays for the modes' boundary conditions, and for the sums in Q.
ENERGY_SHARE = 2e-12
#: The proof gives up where solving with the factor would take more of the energy than this.
MOST_OF_ENERGY = 0.01
#: This share of the weight θ₀, with which the energy absorbs the sources, is left unused.
ABSORPTION_SHARE = 1e-5
#: This share of its norm is added to the absorbed form on the modes before a solve, which caps its condition.
ABSORPTION_DAMPING = 1e-8

# Gram matrices, and the stored arrays

#: An entry of a Gram matrix is off by this share of the geometric mean of its two diagonal entries.
GRAM_SHARE = 32 * EPS
#: The modes' Gram matrix is off by this share of the norm of its terms' sizes.
MODES_GRAM_SHARE = 4 * EPS
#: That matrix must be closer than this to the identity, since nearly dependent modes would magnify all rounding.
MOST_GRAM_DEFECT = 0.5
#: A mode must keep this share of its norm when it is projected on the boundary conditions, for the same reason.
LEAST_PROJECTED_NORM = 0.5
#: For each moment, the rounding of gain.npz may put this share of a kernel on readings that the proof cannot bound.
FILE_SHARE = 1e-13
