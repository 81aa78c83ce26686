"""A second discretisation of the PDEs, which shares no code with the product.

It is a Galerkin method on the PDE itself: no PIE, no weak form, no exact arithmetic.

    problem = cases.CASES["edge-noise"].problem        # or random_specs.draw(seed).problem
    model = discretise(problem, degree=12, floors={"q1": 0.01})
    model.growth, model.l2_gain(), model.best_gamma()
    error = model.error_system(np.load("gain.npz"))    # error.growth, error.poles, error.norm()
    simulate_error(model, gain, times, initial={"u": lambda x, y: x * y})
    converged(problem, Model.best_gamma)               # a value, and how far two degrees disagree
    spec_text(problem)                                 # the same problem as YAML, if its weights are `Formula`s
"""

from reference.model import Estimate, Model, converged, discretise
from reference.problem import Formula, Problem, Term, edges
from reference.simulation import ErrorHistory, simulate_error
from reference.systems import System
from reference.text import spec_text

__all__ = [
    "ErrorHistory",
    "Estimate",
    "Formula",
    "Model",
    "Problem",
    "System",
    "Term",
    "converged",
    "discretise",
    "edges",
    "simulate_error",
    "spec_text",
]
