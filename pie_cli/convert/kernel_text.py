"""The PIE's kernels as text in `x, y, theta, eta`: the content of pie.json."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import product, zip_longest
from typing import Any

import sympy

from pie_cli.algebra.kernels import LOWER, MULTIPLIER, UPPER
from pie_cli.algebra.operator import PIOperator, identity
from pie_cli.algebra.polynomial import RING
from pie_cli.convert.edges import DrivenEdge
from pie_cli.convert.embedding import derivative_of
from pie_cli.convert.pie import PIE, SignalOperator
from pie_cli.model.signals import Place, Term
from pie_cli.model.weights import Shape, Tiled, Weight

_KINDS = list(product(range(3), repeat=2))
_VARIABLES, _DUMMIES = RING.symbols[:2], RING.symbols[2:]

Kernels = dict[str, list[list[str]]]


def kernel_text(pie: PIE) -> dict[str, Any]:
    """The PIE as the content of pie.json: `{"T": {"R11": [["theta*eta"]], …}, "A": …}`, without zero kernels.

    Any key beyond the paper's operators is there only for a plant that needs it, since stored results are compared with
    this text.
    """
    text: dict[str, Any] = {}
    if (names := [axis.name for axis in pie.axes]) != ["x", "y"]:
        text["axes"] = names
    if power := pie.axes[0].power:
        text["geometry"] = ("cylinder", "sphere")[power - 1]
    if pie.lumped:
        text["lumped"] = list(pie.lumped)
    text |= {"T": operator_text(pie.T), "A": _signal_text(SignalOperator(pie.A, pie.shaped), pie.U)}
    for name in ("B", "C", "D", "Cq", "Dq"):
        text[name] = _signal_text(getattr(pie, name), pie.U if name in ("C", "Cq") else None)
    if pie.U != pie.T:
        text["U"] = operator_text(pie.U)
    if pie.inputs:
        text |= {"inputs": list(pie.inputs)} | {name: _signal_text(getattr(pie, name)) for name in ("Bu", "Du", "Dqu")}
    if pie.edges:
        text["edges"] = [_edge_text(edge) for edge in pie.edges]
    return text


def operator_text(operator: PIOperator, extra: dict[tuple, list[str]] | None = None) -> Kernels:
    """The operator's nonzero kernels, as matrices of text under the names `R00` to `R22`.

    `extra` holds further terms to add, as text, keyed by `((i, j), row, column)`.
    """
    text = {}
    for kinds in _KINDS:
        matrix = [
            [
                " + ".join(([str(poly)] if poly else []) + (extra or {}).get((kinds, row, column), [])) or "0"
                for column, poly in enumerate(entries)
            ]
            for row, entries in enumerate(operator.kernel(*kinds))
        ]
        if any(entry != "0" for entries in matrix for entry in entries):
            text["R{}{}".format(*kinds)] = matrix
    return text


def _signal_text(operator: SignalOperator, operands: PIOperator | None = None) -> Kernels:
    """The kernels as text, with the shaped terms. These act on `operands`, which by default is the identity."""
    operands = operands or identity(operator.polynomial.domain, operator.polynomial.source)
    extra = defaultdict(list)
    for row, term in operator.shaped:
        for kinds, column, expression in _shaped_kernels(term, operands):
            extra[kinds, row, column].append(expression)
    return operator_text(operator.polynomial, extra)


def _edge_text(edge: DrivenEdge) -> dict[str, Any]:
    right: dict[str, dict[str, str]] = {part: {} for part in edge.right}
    for part, terms in edge.right.items():
        for name, weight in terms:
            text = f"({_weight_text(weight)})" if isinstance(weight, Shape | Tiled) else str(weight)
            right[part][name] = f"{right[part][name]} + {text}" if name in right[part] else text
    left = {"slope": str(edge.slope), "value": str(edge.value)}
    return {"state": edge.state, "axis": edge.axis, "position": str(edge.position), "left": left, "right": right}


def _weight_text(weight: Weight) -> str:
    if not isinstance(weight, Tiled):
        return weight.text if isinstance(weight, Shape) else str(weight)
    terms = []
    for part, box in zip(weight.parts, weight.boxes, strict=True):
        sides = [
            f"Heaviside({side})"
            for x, (lo, hi), joints in zip(_VARIABLES, box, weight.joints, strict=False)
            for side, end in ((x - lo, lo), (hi - x, hi))
            if end in joints[1:-1]
        ]
        if part:
            terms.append("*".join([f"({_weight_text(part)})", *sides]))
    return " + ".join(terms)


def _shaped_kernels(term: Term, operands: PIOperator) -> Iterator[tuple[tuple[int, int], int, str]]:
    """The kernels of a term that is no polynomial, applied to `operands`: each as `(i, j)`, a column and its text."""
    operand = derivative_of(operands.row(term.operand), term.order)
    for kinds in _KINDS:
        for column, poly in enumerate(operand.kernel(*kinds)[0]):
            if not poly:
                continue
            weight = _Weight(*_VARIABLES) if isinstance(term.weight, Shape | Tiled) else term.weight.as_expr()
            expression, targets = weight * poly.as_expr(), []
            for axis, (kind, place) in enumerate(zip_longest(kinds, term.places)):
                on_l2 = operand.source[column][axis]
                expression = _placed(expression, axis, kind, place, on_l2)
                targets.append((LOWER, UPPER) if place is not None and on_l2 else (kind,))
            text = _ShapePrinter(term.weight).doprint(expression)
            for i, j in product(*targets):
                yield (i, j), column, text


def _placed(kernel: sympy.Expr, axis: int, kind: int, place: Place, on_l2: bool) -> sympy.Expr:
    """The kernel after a term's place along one axis is applied: x is set to a point, or integrated over a span.

    If the source varies along that axis (`on_l2`), the result is the kernel of an integral over all θ.
    """
    x, theta = _VARIABLES[axis], _DUMMIES[axis]
    if place is None:
        return kernel
    if not isinstance(place, tuple):
        side = {LOWER: place - theta, UPPER: theta - place}.get(kind)
        return kernel.subs(x, place) * (1 if side is None else sympy.Symbol(f"Heaviside({side})"))
    lo, hi = place
    if kind == MULTIPLIER and on_l2:
        return kernel.subs(x, theta) * sympy.Symbol(f"Heaviside({theta - lo})*Heaviside({hi - theta})")
    # As a symbol, the clipped variable is printed as it stands and never simplified.
    clipped = sympy.Symbol(f"Min(Max({theta}, {lo}), {hi})")
    bottom, top = {MULTIPLIER: (lo, hi), LOWER: (clipped, hi), UPPER: (lo, clipped)}[kind]
    if kernel.has(_Weight):
        return sympy.Integral(kernel, (x, bottom, top))
    primitive = sympy.Poly(kernel, x).integrate().as_expr()
    return primitive.subs(x, top) - primitive.subs(x, bottom)


_Weight = sympy.Function("weight")


class _ShapePrinter(sympy.StrPrinter):
    """A printer that writes a shape's own text where `_Weight` stands, so that the text is never parsed."""

    def __init__(self, weight: Weight) -> None:
        super().__init__()
        self.text = _weight_text(weight)

    def _print_Function(self, call: sympy.Expr) -> str:
        values = {name: self.parenthesize(value, 100) for name, value in zip("xy", call.args, strict=True)}
        return "(" + re.sub(r"\b[xy]\b", lambda match: values[match[0]], self.text) + ")"
