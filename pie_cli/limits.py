"""Size limits, checked before the memory is taken. docs/spec.md lists them."""

STATES = 32
SIMULATION_STEPS = 5_000_000
#: Unknowns of the Galerkin model that is simulated: states × (degree + 1)².
SIMULATION_UNKNOWNS = 4_000
MODES = 400
GRAM_DEGREE = 4
