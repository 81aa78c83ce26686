"""The meaning of an expression: a coefficient, or a linear combination of states, disturbances and inputs."""

from dataclasses import dataclass, field, replace
from fractions import Fraction

from pie_cli.algebra.axis import PI
from pie_cli.errors import SpecError, quoted
from pie_cli.model import scalars
from pie_cli.model.pde import ONE
from pie_cli.model.scalars import Call, Scalar
from pie_cli.spec.calculus import divergence, gradient, subscripted
from pie_cli.spec.document import Node, unknown
from pie_cli.spec.forms import MINUS_ONE, Linear, total
from pie_cli.spec.names import Names
from pie_cli.spec.places import AtTrace, integral, placed
from pie_cli.spec.syntax import Syntax, parse
from pie_cli.spec.tiles import regional_at
from pie_cli.spec.units import NO_UNITS, is_surely_unit

_OPERATORS = ("lap", "div", "grad")


@dataclass(frozen=True)
class Scope(Names):
    """The names that an expression may use, and the evaluation of expressions with them."""

    #: The variables that may appear, out of t, x (the first axis) and y (the second).
    variables: tuple[str, ...] = ("x", "y")
    #: True in a boundary condition, where the variable across the edge stands for its value there.
    on_edge: bool = False
    #: False where only a coefficient belongs, as in a parameter or a simulation's input.
    takes_signals: bool = True
    #: Under an integral, the regional parameters that have taken their value at a trace so far.
    at_traces: list[AtTrace] | None = field(default=None, compare=False)

    def scalar(self, node: Node, variables: str = "") -> Scalar:
        """The node's value as a coefficient. `variables` holds the letters that it may depend on, as in "xy"."""
        with node.blamed():
            tree = parse(node.text())
            return replace(self, variables=tuple(variables), takes_signals=False).coefficient(tree, tree)

    def number(self, node: Node) -> Fraction:
        """The node's value, which must be one exact number."""
        value = self.scalar(node)
        if not isinstance(value, Fraction):
            with node.blamed():
                raise self.no_one_value(self.text(self.regional_in(value)[0]))
        return value

    def no_one_value(self, name: str) -> SpecError:
        return SpecError(f"`{name}` cannot appear here: it takes its value from `regions`, so it is not one number")

    def coefficient(self, tree: Syntax, within: Syntax) -> Scalar:
        """The value of `tree`, which must hold no signal. `within` is the expression around it, for messages."""
        value = self.linear(tree)
        if value.weights:
            name = next(iter(value.weights)).name
            if name == ONE:
                raise SpecError(f"{quoted(within.text)} holds an integral where a coefficient belongs; write its value")
            if not self.takes_signals:
                raise SpecError(f"this value must not depend on `{name}`: expected {self._allowed_here()}")
            problem = "is not linear in" if tree is not within else "must not depend on"
            raise SpecError(f"{quoted(within.text)} {problem} `{name}`, so it is outside the class of linear PDEs")
        return value.free

    def linear(self, tree: Syntax) -> Linear:
        """The value of an expression. The text of each coefficient in it is remembered, for messages."""
        value = self._linear(tree)
        if not value.weights and isinstance(value.free, Call) and tree.kind in ("call", "^", "*", value.free.name):
            self.texts.setdefault(value.free, tree.text)
        return value

    def _linear(self, tree: Syntax) -> Linear:
        match tree.kind:
            case "number":
                return Linear({}, scalars.checked(tree.number))
            case "name":
                return self._name(tree.name)
            case "call":
                return self._call(tree)
            case "subscript":
                return subscripted(self.linear(tree.parts[0]), tree, self)
            case "+":
                return total([self.linear(part) for part in tree.parts])
            case "negative":
                value = self.linear(tree.parts[0])
                for weight in value.weights.values():
                    if isinstance(weight, Call) and weight.name == "*" and weight in self.texts:
                        self.texts.setdefault(scalars.multiply(MINUS_ONE, weight), f"-{self.texts[weight]}")
                return value.times(MINUS_ONE)
            case "*":
                factors = [self._factor(part, tree) for part in tree.parts]
                self._remember([pair for pair in zip(tree.parts, factors, strict=True) if not pair[1].weights], tree)
                return self._product(factors, tree)
            case "^":
                return _computed("^", [self.coefficient(part, tree) for part in tree.parts], tree)
        raise SpecError(f"{quoted(tree.text)} has a comma where one value belongs; a decimal is written 0.5")

    def _remember(self, factors: list[tuple[Syntax, Linear]], tree: Syntax) -> None:
        """Remember how a product's coefficient was written: the text of its factors that hold no signal."""
        weight = scalars.multiply(*(value.free for _, value in factors))
        if isinstance(weight, Call) and weight.name == "*" and len(factors) < len(tree.parts):
            text = "".join(_factor_text(part) for part, _ in factors)
            self.texts.setdefault(weight, text[1:] if text[0] == "*" else f"1{text}")

    def _factor(self, part: Syntax, tree: Syntax) -> Linear:
        if part.kind == "reciprocal":
            return _computed("^", [self.coefficient(part.parts[0], tree), MINUS_ONE], tree)
        return self.linear(part)

    def _product(self, factors: list[Linear], tree: Syntax) -> Linear:
        """The product of factors, of which at most one may hold signals."""
        linear = [factor for factor in factors if factor.weights]
        if len(linear) > 1:
            raise SpecError(f"{quoted(tree.text)} is not linear: it multiplies states, disturbances or inputs together")
        weight = scalars.multiply(*(factor.free for factor in factors if not factor.weights))
        if not linear:
            return Linear({}, weight)
        if not self.on_edge:
            weight = self._where_read(weight, linear[0], tree)
        used = set() if self.on_edge else self.varies_with(weight)
        for k, name in enumerate(self.axis_names):
            if "xy"[k] in used and any(operand.places[k] is not None for operand in linear[0].weights):
                regional = [each for each in self.regional_in(weight) if "xy"[k] in self.varies_with(each)]
                what = f"`{self.text(regional[0])}`, which changes with {name}," if regional else name
                raise SpecError(
                    f"in {quoted(tree.text)}, {what} multiplies a term that is already evaluated or integrated in "
                    f"{name}. Write its value, or move it inside the integral"
                )
        return linear[0].times(weight)

    def _where_read(self, weight: Scalar, value: Linear, tree: Syntax) -> Scalar:
        """The weight, with its regional parameters evaluated where `value` is read.

        In `h*(u(1, y) - air)`, h takes its value at x = 1.
        """
        for k in range(len(self.axes)) if self.regional_in(weight) else ():
            terms = value.terms(len(self.axes)).items()
            places = {o.places[k] for o, own in terms if o.places[k] is not None or k in self.free_axes(o, own)}
            if len(places) == 1 and isinstance(at := places.pop(), Fraction):
                for name in self.regional_in(weight):
                    if self.at_traces is not None and "xy"[k] in self.varies_with(name):
                        self.at_traces.append(AtTrace(self.text(name), k, at, tree.text))
                try:
                    weight = regional_at(weight, k, at, self)
                except SpecError as error:
                    raise SpecError(f"in {quoted(tree.text)}: {error.cause}") from None
        return weight

    def _name(self, name: str) -> Linear:
        if name in self.parameters or name == "pi":
            self.used.add(name)
            return Linear({}, self.parameters.get(name, PI))
        if f"@{name}" in self.regional:
            self.used.add(name)
            if not self.varies_with(f"@{name}") <= set(self.variables):
                raise self.no_one_value(name)
            return Linear({}, f"@{name}")
        if self.letters.get(name) in self.variables:
            return Linear({}, self.letters[name])
        if operand := self.operand(name):
            return Linear.of(operand, name)
        if name == "t":
            raise SpecError(
                "`t` cannot appear here: the class is time-invariant. A known signal that varies in time goes under "
                "`inputs`, and its course under `simulation.inputs`"
            )
        if name in self.letters:
            raise SpecError(f"`{name}` cannot appear here: expected {self._allowed_here()}")
        if name in scalars.SPELLINGS or name == "e":
            raise SpecError(f"write `{name}` as a function, such as `{'exp' if name == 'e' else name}(1)`")
        if is_surely_unit(name):
            raise SpecError(f"unknown name {quoted(name)}. If it is a unit, leave it out: {NO_UNITS}")
        known = [*self._signal_names(), *self.parameters, *map(self.text, self.regional), *self._variable_names(), "pi"]
        raise self._unknown("name", name, known)

    def _signal_names(self) -> list[str]:
        """The states, their derivatives, the disturbances and the inputs that may stand here."""
        return self.operand_names() if self.takes_signals else []

    def _variable_names(self) -> list[str]:
        """The variables that may stand here, as the spec names them."""
        return [name for name, letter in self.letters.items() if letter in self.variables]

    def _allowed_here(self) -> str:
        """What a coefficient may be here, in words."""
        variables = self._variable_names()
        return f"a function of {' and '.join(variables)}" if variables else "a number"

    def _integral(self, tree: Syntax) -> Linear:
        """The value of `int(…)` or `mean(…)`."""
        at_traces: list[AtTrace] = []
        integrand = replace(self, at_traces=at_traces).linear(tree.parts[0])
        if self.at_traces is not None:  # They stand under the outer integral too.
            self.at_traces.extend(at_traces)
        return integral(integrand, tree, self, self.coefficient, at_traces)

    def _call(self, tree: Syntax) -> Linear:
        name = tree.name
        if operand := self.operand(name):
            return Linear({placed(operand, tree, self, self.coefficient): Fraction(1)})
        if name in ("int", "mean"):
            return self._integral(tree)
        if function := scalars.SPELLINGS.get(name):
            return self._function(function, tree)
        if self.declares(name) or name == "pi":
            fixed = f"{name}*{tree.text.removeprefix(name).strip()}"
            if name in _OPERATORS:
                raise SpecError(f"`{name}` is declared in this spec, which hides the operator; rename it to use both")
            raise SpecError(f"`{name}` is not a function; for a product, write {quoted(fixed)}")
        if name == "lap":
            return divergence(gradient(self.linear(_argument(tree)), tree, self), tree, self)
        if name == "div":
            return divergence(self._vector(_argument(tree), tree), tree, self)
        if name == "grad":
            raise SpecError(
                f"{quoted(tree.text)} is a vector, and stands only as in `div(k*grad(u))`. "
                f"Write one derivative with a subscript, as in `u_{self.axes[0].name}`"
            )
        functions = [spelling for spelling in scalars.SPELLINGS if spelling.islower()]
        raise self._unknown("function", name, [*functions, "int", "mean", *_OPERATORS, *self._signal_names()])

    def _function(self, function: str, tree: Syntax) -> Linear:
        is_extreme = function in ("Min", "Max")
        if is_extreme and len(tree.parts) == 1 and self.linear(tree.parts[0]).weights:
            raise SpecError(
                f"{quoted(tree.text)} is not linear, so it is not covered. The nearest signal that is covered is the "
                "value at the point where you expect the extreme, or the mean over a patch there"
            )
        if len(tree.parts) != (2 if is_extreme else 1):
            raise SpecError(f"{quoted(tree.text)} has the wrong number of arguments; a decimal is written 0.5")
        return _computed(function, [self.coefficient(part, tree) for part in tree.parts], tree)

    def _vector(self, tree: Syntax, within: Syntax) -> list[Linear]:
        """The components, one for each axis, of the vector expression under `div`."""
        if self._is_vector(tree):
            if tree.kind == "call":
                return gradient(self.linear(_argument(tree)), tree, self)
            if tree.kind == "negative":
                return [part.times(MINUS_ONE) for part in self._vector(tree.parts[0], within)]
            if tree.kind == "+":
                vectors = [self._vector(part, within) for part in tree.parts]
                return [total(list(parts)) for parts in zip(*vectors, strict=True)]
            vector, *others = sorted(tree.parts, key=self._is_vector, reverse=True)
            factors = [self._factor(part, tree) for part in others]
            return [self._product([*factors, part], tree) for part in self._vector(vector, within)]
        if self.declares("grad"):
            raise SpecError("`grad` is declared in this spec, which hides the operator; rename it to use both")
        raise SpecError(
            f"in {quoted(within.text)}, {quoted(tree.text)} is no vector: each term under `div` is a multiple of a "
            f"`grad`. Write a derivative along one axis as in `(k*u)_{self.axes[0].name}`"
        )

    def _is_vector(self, tree: Syntax) -> bool:
        if tree.kind == "call":
            return tree.name == "grad" and not self.declares("grad")
        return tree.kind in ("+", "*", "negative") and any(map(self._is_vector, tree.parts))

    def _unknown(self, what: str, name: str, known: list[str]) -> SpecError:
        stem, _, suffix = name.rpartition("_")
        if suffix in ("x", "y", "r", "z", "xx", "yy", "rr", "zz") and stem in (*self.states, ""):
            if len(self.axes) == 1 and (stem or len(suffix) == 1):
                return SpecError(
                    f"unknown {what} {quoted(name)}: the plant's only axis is {self.axes[0].name}. With two axes, "
                    "each trace under `boundary` takes two arguments"
                )
            if stem:
                return SpecError(f"unknown {what} {quoted(name)}: the axes are {' and '.join(self.axis_names)}")
        return SpecError(unknown(what, name, known))


def _factor_text(part: Syntax) -> str:
    """A factor's text, preceded by the `*` or `/` that joins it to the others."""
    sign, inner = ("/", part.parts[0]) if part.kind == "reciprocal" else ("*", part)
    return f"{sign}({inner.text})" if inner.kind in ("+", "*") else sign + inner.text


def _argument(tree: Syntax) -> Syntax:
    if len(tree.parts) != 1:
        raise SpecError(f"{quoted(tree.text)} takes one argument; a decimal is written 0.5")
    return tree.parts[0]


def _computed(name: str, arguments: list[Scalar], tree: Syntax) -> Linear:
    """A function or a power of coefficients. An error, such as a division by zero, quotes the expression."""
    try:
        return Linear({}, scalars.power(*arguments) if name == "^" else scalars.call(name, *arguments))
    except SpecError as error:
        raise SpecError(f"in {quoted(tree.text)}: {error.cause}") from None
