"""The names that a spec declares, and the derivatives that are spelled from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product

from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.series import Extent
from pie_cli.errors import SpecError, quoted
from pie_cli.model import scalars
from pie_cli.model.scalars import Budget, Scalar
from pie_cli.model.signals import Order
from pie_cli.spec.forms import Operand
from pie_cli.spec.spelling import derivative_text, scalar_text

UNIT = Fraction(0), Fraction(1)


@dataclass(frozen=True)
class Names:
    parameters: dict[str, Fraction] = field(default_factory=dict)
    axes: Axes = (Axis("x", UNIT), Axis("y", UNIT))
    states: tuple[str, ...] = ()
    disturbances: dict[str, Extent] = field(default_factory=dict)
    inputs: tuple[str, ...] = ()
    #: The work done so far for the whole spec.
    budget: Budget = field(default_factory=Budget, compare=False)
    #: How each coefficient was written, for messages.
    texts: dict[Scalar, str] = field(default_factory=dict, compare=False)

    @property
    def axis_names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    @property
    def letters(self) -> dict[str, str]:
        """What each variable is called in a scalar."""
        return {"t": "t", **dict(zip(self.axis_names, "xy", strict=False))}

    def has_signal(self, name: str) -> bool:
        return name in self.states or name in self.disturbances or name in self.inputs

    def declares(self, name: str) -> bool:
        return self.has_signal(name) or name in self.parameters or name in self.letters

    def extent(self, name: str) -> Extent:
        return self.disturbances.get(name, (name in self.states,) * len(self.axes))

    def free_axes(self, operand: Operand, weight: Scalar) -> set[int]:
        """The axes along which a term varies."""
        space, used = self.extent(operand.name), scalars.variables(weight)
        return {k for k, place in enumerate(operand.places) if place is None and (space[k] or "xy"[k] in used)}

    def operand(self, name: str) -> Operand | None:
        if self.has_signal(name):
            return Operand.plain(name, len(self.axes))
        stem, _, suffix = name.rpartition("_")
        if not self.has_signal(stem) or not (counts := subscripts(suffix, self.axis_names)):
            return None
        return self.differentiated(Operand.plain(stem, len(self.axes)), counts[:-1], counts[-1], name)

    def differentiated(self, operand: Operand, order: Order, in_time: int, text: str) -> Operand:
        name, in_time = operand.name, in_time + operand.timed
        order = tuple(map(sum, zip(operand.order, order, strict=True)))
        if name not in self.states:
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

    def operand_names(self) -> list[str]:
        orders = list(product(range(3), repeat=len(self.axes)))
        derivatives = [derivative_text(state, order, self.axes) for state in self.states for order in orders]
        return [*derivatives, *self.disturbances, *self.inputs]

    def text(self, scalar: Scalar) -> str:
        """In the user's own words, where they are known."""
        return scalar_text(scalar, self.axes, self.texts)


def subscripts(suffix: str, axes: Sequence[str]) -> tuple[int, ...] | None:
    """How often a suffix names each axis, and then t. None if it is not made of them."""
    names = [*axes, "t"]
    counts = {0: (0,) * len(names)}  # By the length that has been read
    for at in range(len(suffix)):
        for k, name in enumerate(names):
            if at in counts and suffix.startswith(name, at):
                counts[at + len(name)] = tuple(count + (j == k) for j, count in enumerate(counts[at]))
    return counts.get(len(suffix)) if suffix else None


def ambiguous_suffix(axes: Sequence[str]) -> str | None:
    """One that spells two different derivatives."""
    meanings: dict[str, list[str]] = {}
    for word in (word for length in range(1, 6) for word in product([*axes, "t"], repeat=length)):
        if meanings.setdefault("".join(word), sorted(word)) != sorted(word):
            return "".join(word)
    return None
