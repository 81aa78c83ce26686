"""The reader of a whole spec, from its text to a `Spec`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pie_cli import limits
from pie_cli.errors import SpecError
from pie_cli.model.pde import ONE, PDE
from pie_cli.model.signals import Disturbance
from pie_cli.model.spec import Spec
from pie_cli.spec.conditions import read_boundary, written_conditions
from pie_cli.spec.cuts import check_slopes_read, cut_at_steps
from pie_cli.spec.data import read_data
from pie_cli.spec.declarations import read_scope
from pie_cli.spec.document import Node, dump, keyed, lines_of, parse_document
from pie_cli.spec.equations import read_equations, sides_of
from pie_cli.spec.matrices import PARTS, Matrices
from pie_cli.spec.overrides import overridden, path_of
from pie_cli.spec.ranges import read_ranges
from pie_cli.spec.regions import check_used
from pie_cli.spec.seams import read_seams
from pie_cli.spec.settings import read_simulation, read_synthesis
from pie_cli.spec.signals import SignalReader, named
from pie_cli.spec.syntax import normalised
from pie_cli.spec.text import read_text, tidy
from pie_cli.spec.weights import WeightReader

_DECLARATIONS = ("parameters", "geometry", "domain", "regions", "states", "inputs", "disturbances")
SECTIONS = (*_DECLARATIONS, *PARTS, "matrices", "synthesis", "simulation", "data", "ranges")


def load_spec(path: str | Path, overrides: Sequence[str] = ()) -> Spec:
    """Read a spec file. Each override is written as for `--set`: `r=4`, `synthesis.gamma=1`."""
    return parse_spec(read_text(Path(path)), Path(path).stem, overrides, str(path))


def parse_spec(text: str, name: str = "spec", overrides: Sequence[str] = (), file: str | None = None) -> Spec:
    """Read a spec from YAML text. `file` is only named in errors."""
    return _parsed(text, name, overrides, file, may_be_ambiguous=False)


def stored_spec(text: str, name: str = "spec", file: str | None = None) -> Spec:
    """Read the spec of a stored result. An ambiguous integral keeps the meaning that its result was proved for."""
    return _parsed(text, name, (), file, may_be_ambiguous=True)


def with_overrides(spec: Spec, overrides: Sequence[str]) -> Spec:
    """The spec with further overrides, written as for `--set`."""
    return _parsed(spec.text, spec.name, overrides, spec.file, bool(spec.ambiguities)) if overrides else spec


def _parsed(text: str, name: str, overrides: Sequence[str], file: str | None, may_be_ambiguous: bool) -> Spec:
    try:
        if len(text) > limits.FILE_BYTES:
            raise SpecError(f"the spec is larger than the limit of {limits.FILE_BYTES:,} bytes")
        text = tidy(text)
        document = document_of(text, overrides)
        return _spec(document, name, dump(document) if overrides else text, file, may_be_ambiguous)
    except SpecError as error:
        error.file = error.file or file
        raise


def check_settable(text: str, name: str) -> None:
    """Refuse a name that `--set` would refuse."""
    path_of(document_of(text), name, SECTIONS)


def is_parameter(text: str, name: str) -> bool:
    """Whether `--set` takes this name for a parameter, or for an entry of a region. It refuses an unknown name."""
    return path_of(document_of(text), name, SECTIONS)[0] in ("parameters", "regions")


def canonical_text(text: str, overrides: Sequence[str] = ()) -> str:
    """A text that is the same for specs that differ only in comments, layout and `time_limit`."""
    return dump(document_of(text, [*overrides, "synthesis.time_limit=1"]))


def document_of(text: str, overrides: Sequence[str] = ()) -> Node:
    """The tree of a spec's text, with its top-level keys checked and the overrides applied."""
    document = keyed(parse_document(tidy(text)))
    if document.value is None:
        raise SpecError("the file is empty; `pie example heat` prints a spec to start from")
    document.entries(SECTIONS)
    for override in overrides:
        document = keyed(overridden(document, override, SECTIONS))
    return document


def _spec(document: Node, name: str, text: str, file: str | None, may_be_ambiguous: bool) -> Spec:
    matrices = Matrices(document.get("matrices"))
    for part, names in PARTS.items():
        if document.get(part).value and matrices.has(part):
            given = ", ".join(name for name in names if name in matrices.given)
            raise document.get(part).error(f"this is also given under `matrices`, as {given}; keep one of the two")
        if not (document.get(part).value or matrices.has(part) or part == "sensors"):
            raise document.get(part).error("this key is missing or empty")
    sides = [] if matrices.has("pde") else sides_of(document.get("pde"))
    scope, regions = read_scope(document, sides, matrices)
    scope = replace(scope, ambiguities=[] if may_be_ambiguous else None)
    equations = matrices.equations(scope) if matrices.has("pde") else read_equations(document.get("pde"), sides, scope)
    fields, lumped = equations[: len(scope.states)], equations[len(scope.states) :]
    conditions = written_conditions(document.get("boundary"), scope)
    scope = cut_at_steps(scope, [*fields, *conditions])
    reader = SignalReader(scope, weights := WeightReader(scope))
    outputs = matrices.outputs(scope) if matrices.has("outputs") else named(document.get("outputs"), scope)
    sensors = matrices.sensors(scope) if matrices.has("sensors") else named(document.get("sensors"), scope)
    for key, signals in (("outputs", outputs), ("sensors", sensors)):
        if len(signals) > limits.SIGNALS:
            raise document.get(key).error(f"there are {len(signals):,} {key}, and the limit is {limits.SIGNALS}")
    if not outputs:
        raise document.get("outputs").error("this key is missing, and the output matrices are zero")
    dynamics = tuple(map(reader.equation, fields))
    seams = read_seams(conditions, fields, dynamics, reader)
    pde = PDE(
        axes=scope.axes,
        dynamics=dynamics,
        boundary=matrices.boundary(scope)
        if matrices.has("boundary")
        else read_boundary(document.get("boundary"), seams.conditions, dynamics, reader),
        disturbances=tuple(Disturbance(*item) for item in scope.disturbances.items()),
        outputs=tuple(reader.reading(output, is_sensor=False) for output in outputs),
        sensors=tuple(reader.reading(sensor, is_sensor=True) for sensor in sensors),
        lumped=tuple(map(reader.lumped_equation, lumped)),
        inputs=scope.inputs + (ONE,) * reader.has_constants,  # This comes last: `has_constants` needs all signals.
    )
    pde = seams.joined_in(pde)
    check_slopes_read(pde, pde.readings, [each.node for each in (*lumped, *sensors, *outputs)])
    synthesis = read_synthesis(document.get("synthesis"), scope, [sensor.name for sensor in pde.sensors])
    simulation = read_simulation(document.get("simulation"), scope)
    data, lines = read_data(document.get("data"), scope, pde), lines_of(document)
    check_used(regions, [*map(normalised, document.get("parameters").entries())], scope)
    ambiguities = tuple(dict.fromkeys(scope.ambiguities or ()))
    ranges = read_ranges(document, scope)
    return Spec(
        name, text, pde, synthesis, simulation, data, weights.warnings, weights.errors, file, lines, ambiguities, ranges
    )
