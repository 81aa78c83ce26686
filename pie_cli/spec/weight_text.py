"""Weights as text, tile by tile where they jump."""

from collections.abc import Sequence

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.panels import Box
from pie_cli.algebra.polynomial import fraction
from pie_cli.model.signals import replaced
from pie_cli.model.weights import Shape, Tiled, Weight
from pie_cli.spec.spelling import box_text, number_text, product_text, scalar_text, sum_text
from pie_cli.spec.tiles import Joints, boxes_of

#: A polynomial with more terms than this is described by its degrees alone.
_MOST_MONOMIALS = 12


def weight_text(weight: Weight, axes: Axes) -> str:
    if isinstance(weight, Tiled):
        cases = by_place(weight.joints, [weight_text(part, axes) for part in weight.parts], axes)
        return "{" + "; ".join(f"{text} {where}" for where, text in cases) + "}"
    if isinstance(weight, Shape):
        return product_text(weight_text(weight.factor, axes), scalar_text(weight.scalar, axes, {}, "*"))
    if len(weight) > _MOST_MONOMIALS:
        degrees = (f"{degree} in {axis.name}" for degree, axis in zip(weight.degrees(), axes, strict=False))
        return f"(a polynomial of degree {' and '.join(degrees)})"
    monomials = [
        product_text(
            number_text(fraction(value)),
            "*".join(f"{axis.name}^{p}" if p > 1 else axis.name for axis, p in zip(axes, powers, strict=False) if p),
        )
        for powers, value in sorted(weight.items())
    ]
    return f"({sum_text(monomials)})" if len(monomials) > 1 else sum_text(monomials)


def by_place(joints: Joints, texts: Sequence[str], axes: Axes) -> list[tuple[str, str]]:
    """The distinct `texts`, of which there is one for each tile, as pairs (where it holds, text).

    The text that needs the most boxes, if it needs several, comes last and holds `elsewhere`.
    """
    groups: dict[str, list[Box]] = {}
    for box, text in zip(boxes_of(joints), texts, strict=True):
        groups.setdefault(text, []).append(box)
    for k in reversed(range(len(axes))):
        groups = {text: _merged(boxes, k) for text, boxes in groups.items()}
    rest = max(groups, key=lambda text: len(groups[text]))
    places = {text: "for " + " or ".join(box_text(box, axes) for box in boxes) for text, boxes in groups.items()}
    if len(groups[rest]) > 1:
        del places[rest]
        places[rest] = "elsewhere"
    return [(where, text) for text, where in places.items()]


def _merged(boxes: list[Box], k: int) -> list[Box]:
    """The boxes, with neighbours along axis k joined."""
    result: list[Box] = []
    for box in sorted(boxes, key=lambda box: (box[:k], box[k + 1 :], box[k])):
        if result and result[-1] == replaced(box, k, (result[-1][k][0], box[k][0])):
            box = replaced(box, k, (result.pop()[k][0], box[k][1]))
        result.append(box)
    return sorted(result)
