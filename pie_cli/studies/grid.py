"""`--over r=0:12:0.5` and `--over sigma=0.1,1` as the values of each axis."""

from collections.abc import Sequence
from fractions import Fraction
from math import prod

from pie_cli import limits
from pie_cli.errors import SpecError, quoted
from pie_cli.spec.document import Node
from pie_cli.spec.linear import Scope
from pie_cli.spec.reader import check_settable


def read_axes(options: Sequence[str], spec_text: str) -> dict[str, list[str]]:
    axes: dict[str, list[str]] = {}
    for option in options:
        name, equals, text = (part.strip() for part in option.partition("="))
        try:
            if not (name and equals and text):
                raise SpecError(f"write {quoted(option)} as NAME=START:END:STEP or NAME=A,B,C")
            if name in axes:
                raise SpecError(f"{quoted(name)} is swept twice")
            check_settable(spec_text, name)
            axes[name] = list(dict.fromkeys(value for item in _items(text) for value in _values(item)))
        except SpecError as error:
            raise SpecError(error.cause, "--over") from None
    if (count := prod(map(len, axes.values()))) > limits.SWEEP_POINTS:
        raise SpecError(f"the grid has {count:,} points, and the limit is {limits.SWEEP_POINTS:,}", "--over")
    return axes


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    if not all(item.strip() for item in items):
        raise SpecError(f"a value is missing in {quoted(text)}")
    return [item.strip() for item in items]


def _values(item: str) -> list[str]:
    if ":" not in item or item[0] in "[{":
        return [item]
    numbers = [Scope().number(Node(part)) for part in item.split(":")]
    if len(numbers) > 3:
        raise SpecError(f"write the range {quoted(item)} as START:END:STEP")
    start, end, step = (*numbers, Fraction(1))[:3]
    if step == 0 or (end - start) / step < 0 or 0 < (end - start) / step < 1:
        raise SpecError(f"in {quoted(item)}, the step does not lead from the start to the end; write START:END:STEP")
    if (steps := (end - start) / step) > limits.SWEEP_POINTS:
        raise SpecError(f"{quoted(item)} has more than the limit of {limits.SWEEP_POINTS:,} points")
    return [f"{float(value):.15g}" for value in (*(start + k * step for k in range(int(steps) + 1)), end)]
