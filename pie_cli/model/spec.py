"""A spec, once it has been read."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction

from pie_cli.errors import SpecError
from pie_cli.model.data import DataSettings
from pie_cli.model.pde import PDE
from pie_cli.model.settings import SimulationSettings, SynthesisSettings


@dataclass(frozen=True)
class Range:
    """The limits of a known input, a disturbance or a parameter, from the `ranges` key."""

    low: Fraction
    high: Fraction
    #: Whether a known input changes only at its samples.
    held: bool = False
    #: The most by which a known input moves in a unit of time, if that is given.
    rate: Fraction | None = None


@dataclass(frozen=True)
class Spec:
    #: The file's name without its folder and ending.
    name: str
    #: The spec as YAML, with overrides applied. Reading it again gives the same PDE and settings.
    text: str
    pde: PDE
    synthesis: SynthesisSettings
    simulation: SimulationSettings
    data: DataSettings
    warnings: tuple[str, ...] = ()
    #: For each shape with a notable approximation error, such as a disc, that error's L2 norm divided by the shape's.
    fit_errors: Mapping[str, float] = field(default_factory=dict)
    file: str | None = None
    #: The line of each dotted key; None for one that an override gave.
    lines: Mapping[str, int | None] = field(default_factory=dict)
    #: The warnings for integrals with two meanings. Only a spec that release 0.2.0 stored with a result can have any.
    ambiguities: tuple[str, ...] = ()
    #: The ranges, by the name of a signal or a parameter. They are no part of the model.
    ranges: Mapping[str, Range] = field(default_factory=dict)

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """Add this spec's file and line to a `SpecError` from a later stage, which knows only the key."""
        try:
            yield
        except SpecError as error:
            if error.file is None and error.key is not None:
                if error.key not in self.lines:
                    error.key = {"pde": "matrices", "boundary": "matrices.E"}.get(error.key, error.key)
                error.file, error.line = self.file, self.lines.get(error.key)
            raise


def differences(first: Spec, second: Spec) -> list[str]:
    """The keys of the spec under which two specs describe different problems."""
    keys = {
        "axes": "domain",
        "dynamics": "pde",
        "lumped": "pde",
        **{key: key for key in ("boundary", "inputs", "disturbances", "outputs", "sensors")},
    }
    changed = [*{key: 0 for field, key in keys.items() if getattr(first.pde, field) != getattr(second.pde, field)}]
    return changed + ["synthesis"] * (first.synthesis != second.synthesis)
