"""The grammar of expressions. Text becomes a tree here, and is never run as code."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from pie_cli import limits
from pie_cli.errors import SpecError, quoted
from pie_cli.spec.units import NO_UNITS, is_unit, unit_message

_SIGNS = str.maketrans(dict.fromkeys("·⋅×∗∙•", "*") | dict.fromkeys("÷∕⁄", "/") | {"π": "pi", "ˆ": "^", "—": "-"})
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d_]\w*)|(?P<subscript>(?<=\))_[^\W_]+)|(?P<sign>\*\*|==|[-+*/^(),=])|(?P<other>\S))"
)
#: A number may have this many characters, and an exponent of this size. Past them, reading it would take too long.
_LONGEST_NUMBER, _LARGEST_EXPONENT = 400, 500


@dataclass(frozen=True)
class Syntax:
    """A node of an expression's syntax tree.

    `kind` is `number`, `name`, `call`, `subscript`, `range`, `=`, `+`, `*`, `^`, `negative` or `reciprocal`.
    """

    kind: str
    #: The text of this part as it was written, for messages.
    text: str
    parts: tuple["Syntax", ...] = ()
    name: str = ""
    number: Fraction = Fraction(0)

    def walk(self) -> Iterator["Syntax"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def mentions(self, name: str) -> bool:
        return any(part.kind == "name" and part.name == name for part in self.walk())


def normalised(text: str) -> str:
    """The text with the signs that come from a PDF or a word processor, such as `·` and `²`, in their plain form."""
    text = _SUPERSCRIPT.sub(lambda match: f"^({match[0]})", text.translate(_SIGNS))
    text = "".join(f"({unicodedata.normalize('NFKC', c)})" if c in "¼½¾⅓⅔⅛" else c for c in text)
    return unicodedata.normalize("NFKC", text).translate(_SIGNS).replace("−", "-").strip()


def parse(text: str, equation: bool = False) -> Syntax:
    """The syntax tree of an expression. With `equation`, the root has the kind `=`, and the sides are its parts."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise SpecError(f"the expression is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
    if text.strip().lstrip("+-").lower() in (".nan", ".inf"):
        raise SpecError(f"{quoted(text)} is not a finite number")
    parser = _Parser(normalised(text))
    sides = [parser.sum()]
    while equation and parser.take("=", "=="):
        sides.append(parser.sum())
    if parser.token[0] != "end":
        raise parser.unexpected()
    return Syntax("=", parser.text, tuple(sides)) if equation else sides[0]


class _Parser:
    """A recursive-descent parser. Each token is a tuple of its kind, its text and its offset."""

    def __init__(self, text: str) -> None:
        self.text, self.at, self.depth = text, 0, 0
        found = [(m.lastgroup or "", m[m.lastgroup or 0], m.start(m.lastgroup or 0)) for m in _TOKEN.finditer(text)]
        self.tokens = [*found, ("end", "", len(text))]
        for kind, sign, _ in found:
            if kind == "other" and sign == "°":
                raise SpecError(f"{quoted(text)} has a unit, but {NO_UNITS}")
            if kind == "other":
                advice = " Use round brackets." if sign in "[]{}" else ""
                raise SpecError(f"{quoted(text)} is not an expression: it holds {quoted(sign)}.{advice}".rstrip("."))

    @property
    def token(self) -> tuple[str, str, int]:
        return self.tokens[self.at]

    def take(self, *signs: str) -> str:
        """Consume and return the next token if it is one of `signs`. Otherwise return the empty string."""
        if self.token[0] != "sign" or self.token[1] not in signs:
            return ""
        self.at += 1
        return self.tokens[self.at - 1][1]

    def since(self, start: int) -> str:
        """The text from the token with index `start` up to the current one."""
        return self.text[self.tokens[start][2] : self.token[2]].strip()

    def sum(self) -> Syntax:
        start, terms = self.at, [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else Syntax("negative", term.text, (term,)))
        return terms[0] if len(terms) == 1 else Syntax("+", self.since(start), tuple(terms))

    def product(self) -> Syntax:
        start, factors = self.at, [self.power()]
        while sign := self.take("*", "/"):
            factor = self.power()
            factors.append(factor if sign == "*" else Syntax("reciprocal", factor.text, (factor,)))
        return factors[0] if len(factors) == 1 else Syntax("*", self.since(start), tuple(factors))

    def power(self) -> Syntax:
        """Parse a power, with any sign before it. As in mathematics, `-x^2` is `-(x^2)` and `2^3^2` is `2^9`."""
        self.depth += 1
        if self.depth > limits.NESTING:
            raise SpecError(f"brackets, signs or powers are nested deeper than the limit of {limits.NESTING}")
        start = self.at
        if sign := self.take("+", "-"):
            result = self.power()
            result = result if sign == "+" else Syntax("negative", self.since(start), (result,))
        else:
            result = self.atom()
            if self.token[0] == "subscript":
                suffix, self.at = self.token[1][1:], self.at + 1
                result = Syntax("subscript", self.since(start), (result,), suffix)
            if self.take("^", "**"):
                parts = (result, self.power())
                result = Syntax("^", self.since(start), parts)
        self.depth -= 1
        return result

    def atom(self) -> Syntax:
        start, (kind, text, _) = self.at, self.token
        if kind in ("number", "name"):
            self.at += 1
        if kind == "number":
            return Syntax("number", text, number=_number(text))
        if not self.take("("):
            if kind == "name":
                return Syntax("name", text, name=text)
            raise self.unexpected()
        parts = [self.sum()]
        while self.take(","):
            parts.append(self.sum())
        if not self.take(")"):
            raise self.unexpected() if self.token[0] != "end" else SpecError(f"a `)` is missing in {quoted(self.text)}")
        if kind == "name":
            return Syntax("call", self.since(start), tuple(parts), text)
        return parts[0] if len(parts) == 1 else Syntax("range", self.since(start), tuple(parts))

    def unexpected(self) -> SpecError:
        """The error for a token that is out of place, with the likely correction."""
        (kind, text, _), (before_kind, before, _) = self.token, self.tokens[self.at - 1]
        if kind == "end":
            return SpecError(f"{quoted(self.text)} ends too early" if self.text else "a value is missing")
        if text == "," and before_kind == "number" and self.tokens[self.at + 1][0] == "number":
            fixed = f"{before}.{self.tokens[self.at + 1][1]}"
            return SpecError(f"{quoted(self.text)} has a comma in a number; write a decimal point: {quoted(fixed)}")
        if before_kind == "number" and kind == "name" and is_unit(text) and self.tokens[self.at + 1][1] != "(":
            is_whole_unit = self.tokens[self.at + 1][1] in ("", ",", ")", "+", "-")
            return SpecError(unit_message(self.text, before, text, is_whole_unit))
        if (kind in ("number", "name") or text == "(") and (before_kind in ("number", "name") or before == ")"):
            fixed = f"{before}*(...)" if text == "(" else f"{before}*{text}"
            return SpecError(f"a sign is missing in {quoted(self.text)}; for a product, write {quoted(fixed)}")
        return SpecError(f"{quoted(self.text)} is not an expression: {quoted(text)} is out of place")


def _number(text: str) -> Fraction:
    exponent = text.lower().partition("e")[2]
    if len(text) > _LONGEST_NUMBER or abs(int(exponent or 0)) > _LARGEST_EXPONENT:
        raise SpecError(f"the number {quoted(text)} is past the limit: 400 digits, and a size of 1e±{limits.MAGNITUDE}")
    return Fraction(text.replace("_", ""))
