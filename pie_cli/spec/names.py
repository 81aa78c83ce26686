"""The names that a spec declares, and the derivatives that are spelled from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product

from pie_cli import limits
from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.series import Extent
from pie_cli.errors import SpecError, quoted
from pie_cli.model import scalars
from pie_cli.model.scalars import Budget, Scalar
from pie_cli.model.signals import Order
from pie_cli.model.weights import Tiled, Weight, shapes_in
from pie_cli.spec.document import Node
from pie_cli.spec.forms import Operand
from pie_cli.spec.spelling import derivative_text, scalar_text
from pie_cli.spec.syntax import normalised

UNIT = Fraction(0), Fraction(1)


@dataclass(frozen=True)
class Names:
    """The names that a spec declares, and what is collected about them while it is read."""

    parameters: dict[str, Fraction] = field(default_factory=dict)
    axes: Axes = (Axis("x", UNIT), Axis("y", UNIT))
    #: The states that are fields. The others are in `lumped`.
    states: tuple[str, ...] = ()
    disturbances: dict[str, Extent] = field(default_factory=dict)
    inputs: tuple[str, ...] = ()
    lumped: tuple[str, ...] = ()
    #: The regional parameters, whose value is not one number. Each is keyed by its variable, such as `@k`, and holds a
    #: `Shape` for each tile.
    regional: dict[str, Weight] = field(default_factory=dict)
    #: True in a field's equation, the only place where a flux with a jumping conductivity may be differentiated.
    in_field_equation: bool = False
    #: The parameters that have been read so far.
    used: set[str] = field(default_factory=set, compare=False)
    #: The work done so far for the whole spec.
    budget: Budget = field(default_factory=Budget, compare=False)
    #: None if an ambiguous integral is refused. A stored spec must still be read, so its ambiguities are listed here.
    ambiguities: list[str] | None = field(default=None, compare=False)
    #: How each coefficient was written, for messages.
    texts: dict[Scalar, str] = field(default_factory=dict, compare=False)

    @property
    def axis_names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    @property
    def letters(self) -> dict[str, str]:
        """The letter (t, x or y) by which a coefficient calls each variable, keyed by the spec's name for it."""
        return {"t": "t", **dict(zip(self.axis_names, "xy", strict=False))}

    def has_signal(self, name: str) -> bool:
        return name in self.states or name in self.lumped or name in self.disturbances or name in self.inputs

    def declares(self, name: str) -> bool:
        return self.has_signal(name) or name in self.parameters or f"@{name}" in self.regional or name in self.letters

    def extent(self, name: str) -> Extent:
        """For each axis, whether the signal of that name varies along it."""
        return self.disturbances.get(name, (name in self.states,) * len(self.axes))

    def regional_in(self, scalar: Scalar) -> list[str]:
        """The variables, such as `@k`, of the regional parameters in a coefficient."""
        return sorted(scalars.variables(scalar) & self.regional.keys()) if self.regional else []

    def varies_with(self, scalar: Scalar) -> set[str]:
        """The variables that a coefficient depends on.

        A regional parameter counts as the axes along which it changes.
        """
        used = scalars.variables(scalar) - self.regional.keys()
        for table in map(self.regional.__getitem__, self.regional_in(scalar)):
            if isinstance(table, Tiled):
                used |= {"xy"[k] for k, joints in enumerate(table.joints) if len(joints) > 2}
            used = used.union(*(scalars.variables(part.scalar) for part in shapes_in(table)))
        return used

    def check_regional_along(self, terms: Mapping[Operand, Scalar], k: int) -> None:
        """Refuse a regional parameter that varies along axis k, in terms that read no field along that axis.

        In `h*u(1) - h*air`, the second h would not be taken at x = 1.
        """
        for weight in (weight for operand, weight in terms.items() if operand.places[k] is None):
            for name in (name for name in self.regional_in(weight) if "xy"[k] in self.varies_with(name)):
                axis = self.axes[k].name
                raise SpecError(
                    f"`{self.text(name)}` changes with {axis}, but no field is read along {axis} here. Write its "
                    "value, or put it before a bracket with the trace, as in `h*(u(1) - air)`"
                )

    def free_axes(self, operand: Operand, weight: Scalar) -> set[int]:
        """The axes along which a term varies."""
        space, used = self.extent(operand.name), self.varies_with(weight)
        return {k for k, place in enumerate(operand.places) if place is None and (space[k] or "xy"[k] in used)}

    def operand(self, name: str) -> Operand | None:
        """The signal or the derivative that a name such as `u_xx` spells, or None if it spells neither."""
        if self.has_signal(name):
            return Operand.plain(name, len(self.axes))
        stem, _, suffix = name.rpartition("_")
        if not self.has_signal(stem) or not (counts := subscripts(suffix, self.axis_names)):
            return None
        return self.differentiated(Operand.plain(stem, len(self.axes)), counts[:-1], counts[-1], name)

    def differentiated(self, operand: Operand, order: Order, in_time: int, text: str) -> Operand:
        """The operand with `order` more derivatives along the axes, and `in_time` more in time.

        A derivative outside the class of PDEs is refused, with `text` quoted in the message.
        """
        name, in_time = operand.name, in_time + operand.timed
        order = tuple(map(sum, zip(operand.order, order, strict=True)))
        if name in self.lumped and any(order):
            raise self.no_field(name, text)
        if name not in self.states and name not in self.lumped:
            what = "a disturbance" if name in self.disturbances else "an input"
            raise SpecError(f"{quoted(text)} is outside the class: {what} has no derivatives")
        if in_time > 1:
            raise SpecError(
                f"{quoted(text)} is of second order in time, which is not covered. A system of first order is: "
                f"add a state v, with `{name}_t = v`, and write `v_t` for `{name}_tt`"
            )
        if in_time and any(order):
            raise SpecError(f"{quoted(text)} is outside the class: it mixes derivatives in time and in space")
        if max(order) > 2:
            each = ", and two in ".join(self.axis_names)
            raise SpecError(f"{quoted(text)} is outside the class: at most two derivatives in {each}")
        return operand._replace(order=order, timed=bool(in_time))

    def no_field(self, name: str, text: str) -> SpecError:
        """The error for an expression that treats a lumped state as a field."""
        return SpecError(
            f"{quoted(text)} takes `{name}` for a field, but no condition under `boundary` holds a trace of it, so it "
            f"is a lumped state: one number, written `{name}`"
        )

    def operand_names(self) -> list[str]:
        orders = list(product(range(3), repeat=len(self.axes)))
        derivatives = [derivative_text(state, order, self.axes) for state in self.states for order in orders]
        return [*derivatives, *self.lumped, *self.disturbances, *self.inputs]

    def text(self, scalar: Scalar) -> str:
        """A coefficient as text, spelled as the user wrote it where that is known."""
        return scalar_text(scalar, self.axes, self.texts)


def checked_name(text: str, node: Node) -> str:
    """A name with its Unicode signs in their plain form. A name that is too long is refused."""
    if len(name := normalised(text)) > limits.NAME_CHARACTERS:
        raise node.error(f"{quoted(text)} is longer than the limit of {limits.NAME_CHARACTERS} characters for a name")
    return name


def subscripts(suffix: str, axes: Sequence[str]) -> tuple[int, ...] | None:
    """How often a suffix such as `xxt` names each axis, and last t. None if it is not made of those names."""
    names = [*axes, "t"]
    counts = {0: (0,) * len(names)}  # The counts for each prefix that can be read, keyed by its length.
    for at in range(len(suffix)):
        for k, name in enumerate(names):
            if at in counts and suffix.startswith(name, at):
                counts[at + len(name)] = tuple(count + 1 if j == k else count for j, count in enumerate(counts[at]))
    return counts.get(len(suffix)) if suffix else None


def ambiguous_suffix(axes: Sequence[str]) -> str | None:
    """A subscript that could be read as two different derivatives with these axis names, or None."""
    meanings: dict[str, list[str]] = {}
    for word in (word for length in range(1, 6) for word in product([*axes, "t"], repeat=length)):
        if meanings.setdefault("".join(word), sorted(word)) != sorted(word):
            return "".join(word)
    return None
