"""Size limits, checked before the memory is taken. docs/spec.md lists them."""

FILE_BYTES = 2_000_000
#: The depth of YAML collections, and of brackets and powers in an expression.
NESTING = 40
#: YAML values, with every alias counted as what it stands for.
VALUES = 250_000
EXPRESSION_CHARACTERS = 20_000
NAME_CHARACTERS = 100
#: A number other than 0 has a size between 10^-MAGNITUDE and 10^MAGNITUDE.
MAGNITUDE = 100
#: The size of a number as an exact fraction.
NUMBER_BITS = 8_000
#: The degree of a polynomial coefficient, in each variable.
DEGREE = 32
#: Products of terms in expanding all of a spec's coefficients.
EXPANSION_STEPS = 1_000_000
#: The boxes on which one function that is not a polynomial is enclosed.
PANELS = 3_000
#: Operations in ball arithmetic, of about a microsecond each: for one such function, and for all of a spec's.
ENCLOSURE_STEPS = 4_000_000
SPEC_ENCLOSURE_STEPS = 30_000_000
STATES = 32
#: The tiles of the domain, and also the boxes under `regions`. Thirteen boxes that share no side make 27 × 27 tiles.
TILES = 729
#: The number of inputs, of disturbances, of outputs and of sensors, each counted separately.
SIGNALS = 128

MODES = 400
#: The moments on one tile, over all states. The first limit holds if a coefficient varies within the tile, and the
#: second if none does.
MOMENTS, BANDED_MOMENTS = 12_000, 48_000
#: The moments over all tiles; and the moments of sources and outputs that are functions, whose bound is a dense matrix.
TILED_MOMENTS, FUNCTION_MOMENTS = 80_000, 8_000
#: The polynomial degree of the moments along one axis.
MOMENT_DEGREE = 300
#: The unknowns of the sparse Galerkin model from which `gamma_best` and the modes are computed.
MODEL_UNKNOWNS = 14_000
#: Each of the Gram method's `degrees`, and the estimated memory of its semidefinite program.
GRAM_DEGREE = 4
GRAM_BYTES = 8 * 2**30

#: The coefficients, over all fields, of a mesh on which the responses to known inputs are computed. The second limit
#: holds if a coefficient of the PDE is a shape (no polynomial), and the third if the boundary conditions do not hold
#: edge by edge, since the matrices are then less sparse.
MESH_COEFFICIENTS, SHAPED_MESH_COEFFICIENTS, DENSE_MESH_COEFFICIENTS = 80_000, 20_000, 1_200
#: The coefficients of such a mesh, times the states of the model that is refined on it.
MESH_VALUES = 30_000_000

SIMULATION_STEPS = 5_000_000
#: Unknowns of the Galerkin model that is simulated: states × (degree + 1) for each axis.
SIMULATION_UNKNOWNS = 4_000
#: The highest degree of v in a simulation.
SIMULATION_DEGREE = 60
#: A plant with no known inputs gets a log.csv only up to this size.
UNASKED_LOG_CELLS = 1_000_000
SWEEP_POINTS = 1_000_000
OPTIMIZED_PARAMETERS = 32
#: The order of an exported model whose bound is proved.
PROVED_ORDER = 32

#: The rows of each log. Of the limits on logs, only the length of a line holds for a stream.
LOG_ROWS = 10_000_000
#: The rows of a log, times the columns that are used.
LOG_VALUES = 50_000_000
LOG_LINE_CHARACTERS = 1_000_000
#: A log's first row of numbers comes within this many lines.
LOG_TITLE_LINES = 1_000
#: The size of an .xlsx file, unpacked.
WORKBOOK_BYTES = 500_000_000
#: Columns that give one sensor along a line.
LINE_POSITIONS = 1_000
