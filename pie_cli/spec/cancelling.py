"""Exact cancellation in coefficients.

A coefficient is multiplied out into a sum of products of integer powers, negative ones too, of *atoms*. The atoms are
x, y, and each part that cannot be multiplied out, such as `exp(x)`.
"""

from fractions import Fraction
from functools import reduce
from typing import TypeAlias

from pie_cli import limits
from pie_cli.model.scalars import BITS_PER_STEP, Budget, Call, Scalar, add, checked, multiply, power, size

#: A product of atoms, as sorted pairs of an atom's index and its power, which is never 0. x has index 0, and y has 1.
Monomial: TypeAlias = tuple[tuple[int, int], ...]
#: A sum of monomials, as the coefficient of each.
Sum: TypeAlias = dict[Monomial, Fraction]

_ONE = Fraction(1)


def divides_by_x(scalar: Scalar) -> bool:
    """Whether x is written as a divisor, outside all functions."""
    if not isinstance(scalar, Call) or not (scalar.name in "+*" or _exponent(scalar)):
        return False
    return (_exponent(scalar) < 0 and _has_factor_x(scalar.arguments[0])) or any(map(divides_by_x, scalar.arguments))


def cancelled(scalar: Scalar, budget: Budget) -> Scalar:
    """The coefficient multiplied out, with like terms collected and common factors cancelled."""
    atoms = _Atoms(budget)
    return atoms.scalar(atoms.expanded(scalar))


def lowest_power(scalar: Scalar, budget: Budget) -> int | None:
    """The lowest power of x among the terms of the expanded coefficient, or None if the coefficient is zero."""
    return min((dict(monomial).get(0, 0) for monomial in _Atoms(budget).expanded(scalar)), default=None)


def quotient(top: Scalar, bottom: Scalar, budget: Budget) -> Scalar:
    """The quotient `top / bottom`, cancelled if the division leaves no remainder. `bottom` must not be zero."""
    if not isinstance(bottom, Fraction):
        atoms = _Atoms(budget)
        if (exact := atoms.divided(atoms.expanded(top), atoms.expanded(bottom))) is not None:
            return atoms.scalar(exact)
    return multiply(top, power(bottom, -_ONE))


def _exponent(scalar: Call) -> int:
    """The exponent, if `scalar` is an integer power small enough to multiply out. Otherwise 0."""
    exponent = scalar.arguments[-1]
    if scalar.name == "^" and isinstance(exponent, Fraction) and exponent.denominator == 1:
        return int(exponent) if abs(exponent) <= limits.DEGREE else 0
    return 0


def _has_factor_x(scalar: Scalar) -> bool:
    if not isinstance(scalar, Call):
        return scalar == "x"
    if scalar.name in "+*":
        return (all if scalar.name == "+" else any)(map(_has_factor_x, scalar.arguments))
    return _exponent(scalar) > 0 and _has_factor_x(scalar.arguments[0])


def _times(first: Monomial, second: Monomial, sign: int = 1) -> Monomial:
    """The product of two monomials, or their quotient if `sign` is −1."""
    powers = dict(first)
    for atom, count in second:
        powers[atom] = powers.get(atom, 0) + sign * count
    return tuple(sorted(item for item in powers.items() if item[1]))


class _Atoms:
    """Arithmetic on sums of monomials. It gives each new atom an index, and charges its work to the budget."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.numbers: dict[Scalar, int] = {"x": 0, "y": 1}

    def expanded(self, scalar: Scalar, exponent: int = 1) -> Sum:
        """The power `scalar^exponent`, multiplied out."""
        if isinstance(scalar, Fraction):
            value = power(scalar, Fraction(exponent))
            assert isinstance(value, Fraction)
            return {(): value} if value else {}
        if isinstance(scalar, Call):
            if scalar.name == "*":
                return reduce(self._product, (self.expanded(part, exponent) for part in scalar.arguments))
            if scalar.name == "+":
                return self._power(self._sum([self.expanded(part) for part in scalar.arguments]), exponent)
            if scalar.name == "^" and scalar.arguments[1] == 0:
                return {(): _ONE}
            if 0 < abs(exponent * _exponent(scalar)) <= limits.DEGREE:
                return self.expanded(scalar.arguments[0], exponent * _exponent(scalar))
        return self._atom(scalar, exponent)

    def scalar(self, terms: Sum) -> Scalar:
        """The sum as a coefficient again, with each product of functions written once, times its polynomial."""
        atoms = list(self.numbers)
        self.budget.spend(sum(size(atoms[atom]) for monomial in terms for atom, _ in monomial))

        def factors(monomial: Monomial) -> list[Scalar]:
            return [power(atoms[atom], Fraction(count)) for atom, count in monomial]

        groups: dict[Monomial, list[Scalar]] = {}
        for monomial, value in sorted(terms.items()):
            plain = sum(atom < 2 for atom, _ in monomial)
            groups.setdefault(monomial[plain:], []).append(multiply(value, *factors(monomial[:plain])))
        return add(*(multiply(add(*parts), *factors(functions)) for functions, parts in groups.items()))

    def divided(self, top: Sum, bottom: Sum) -> Sum | None:
        """The quotient `top / bottom` by long division, or None if there is a remainder.

        In an exact quotient, each atom has powers between the difference of its lowest powers in `top` and `bottom` and
        the difference of its highest. A term outside that range ends the division.
        """
        if not top or not bottom:
            return {} if bottom else None
        self.budget.spend(len(self.numbers) * (len(top) + len(bottom)))
        above, below = (list(zip(*map(self._powers, terms), strict=True)) for terms in (top, bottom))
        ranges = [(min(a) - min(b), max(a) - max(b)) for a, b in zip(above, below, strict=True)]
        lead, result = max(bottom, key=self._powers), {}
        while top:
            self.budget.spend(len(self.numbers) * len(top))
            highest = max(top, key=self._powers)
            step = _times(highest, lead, -1)
            if not all(lo <= count <= hi for count, (lo, hi) in zip(self._powers(step), ranges, strict=True)):
                return None
            result[step] = top[highest] / bottom[lead]
            top = self._sum([top, self._product({step: -result[step]}, bottom)])
        return result

    def _powers(self, monomial: Monomial) -> list[int]:
        powers = dict(monomial)
        return [powers.get(atom, 0) for atom in range(len(self.numbers))]

    def _atom(self, scalar: Scalar, exponent: int) -> Sum:
        self.budget.spend(size(scalar))
        return {((self.numbers.setdefault(scalar, len(self.numbers)), exponent),): _ONE}

    def _power(self, terms: Sum, exponent: int) -> Sum:
        if exponent > 0:
            return reduce(self._product, [terms] * exponent)
        if len(terms) < 2:
            return self.expanded(self.scalar(terms), exponent)
        # The divisor's power of x and its first coefficient are factored out, so that all its multiples share one atom.
        lowest = min(dict(monomial).get(0, 0) for monomial in terms)
        terms = {_times(monomial, ((0, lowest),), -1): value for monomial, value in terms.items()}
        first = terms[min(terms)]
        rest = self._atom(self.scalar({monomial: value / first for monomial, value in terms.items()}), exponent)
        return self._product(self._product(rest, {((0, lowest * exponent),): _ONE}), self.expanded(first, exponent))

    def _sum(self, parts: list[Sum]) -> Sum:
        self.budget.spend(sum(map(len, parts)))
        result: Sum = {}
        for part in parts:
            for monomial, value in part.items():
                result[monomial] = checked(result.get(monomial, 0) + value)
        return {monomial: value for monomial, value in result.items() if value}

    def _product(self, first: Sum, second: Sum) -> Sum:
        def cost(terms: Sum) -> int:
            return sum(
                1 + len(m) + (v.numerator * v.denominator).bit_length() // BITS_PER_STEP for m, v in terms.items()
            )

        self.budget.spend(cost(first) * len(second) + cost(second) * len(first))
        return self._sum([{_times(a, b): u * v for b, v in second.items()} for a, u in first.items()])
