"""The proof behind the status `certified`: the lemmas of docs/method.md, each as one function or class that cites it.

Start at `certificate.MomentCertificate.recheck`, which carries out the theorem. The lemmas come in four groups:

    The problem and the storage    problem, storage/, derivative
    A lower bound on the energy    reserve, energy, integrand, coordinates, tails, positivity, lower_bound,
                                   cholesky, residual, coercivity
    Finitely many variables        functionals, densities, point_values, bounded_moments, perturbation, projection,
                                   disturbances, signal_norms, truncation, tail_ratio, cutoff, absorption, compression
    Errors, and the final test     enclosure/, shapes, charges, defects, inequality

`readings` holds the quadrature that they share, and `finite_estimator` applies the theorem to an exported model.

A function on the domain is held as a *series*: its coefficients `[i, j]` on the orthonormal polynomials of each axis.
On one axis there is no index j. A *row* is a linear functional, held as its coefficients on some list of variables.
A term's *place* says what it does along one axis: nothing (None), take the value at a point (a number), or integrate
over an interval (a pair). "Symbols" and "Glossary" in docs/method.md list the other letters and words.
"""
