"""The `matrices` key, which gives the plant by the matrices of the paper."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import product

from pie_cli.algebra.series import domain_of
from pie_cli.model.boundary import Boundary, corner_column, from_matrix
from pie_cli.spec.document import Node
from pie_cli.spec.forms import Linear, Operand, total
from pie_cli.spec.linear import Scope
from pie_cli.spec.signals import Written

_ORDERS = list(product(range(3), range(3)))
_A, _C = ([f"{letter}{i}{j}" for i, j in _ORDERS] for letter in "AC")
#: The matrices that stand in for each of the spec's own keys.
PARTS = {
    "pde": [*_A, "B"],
    "boundary": ["E"],
    "outputs": [*_C, "D"],
    "sensors": ["C1", "C2", "C3", "D1", "D2", "D3"],
}
#: A matrix, the operand of each of its columns, and the variables that its entries may use.
Block = tuple[str, Sequence[Operand], str]


class Matrices:
    """The matrices that a spec gives, and the equations, conditions, outputs and sensors that they stand for."""

    def __init__(self, section: Node) -> None:
        self.section = section
        self.given = section.entries([name for names in PARTS.values() for name in names], "matrix")

    def has(self, part: str) -> bool:
        """Whether any matrix is given for the key `part`, such as "pde"."""
        return any(name in self.given for name in PARTS[part])

    def state_count(self) -> int:
        """The number of states that the matrices' sizes imply, or 1 if they imply none."""
        sizes = [self._shape(name) for name in (*_A, "B")]
        counts = [size[0] for size in sizes if size] + [size[1] for name in _C if (size := self._shape(name))]
        return counts[0] if counts else max(1, round((self._shape("E") or (8, 24))[0] / 8))

    def disturbance_count(self, states: int) -> int:
        """The number of disturbances that the matrices' sizes imply. A scalar B means one for each state."""
        widths = [size[1] for name in ("B", "D", "D1", "D2", "D3") if (size := self._shape(name))]
        if widths:
            return widths[0]
        return states if "B" in self.given else 0

    def equations(self, scope: Scope) -> list[Written]:
        blocks = [(name, _states(scope, order), "xy") for name, order in zip(_A, _ORDERS, strict=True)]
        rows = self._rows([*blocks, ("B", _disturbances(scope), "xy")], scope, len(scope.states))
        return [Written(state, row, self.section) for state, row in zip(scope.states, rows, strict=True)]

    def outputs(self, scope: Scope) -> list[Written]:
        whole = domain_of(scope.axes)
        blocks = [(name, _states(scope, order, whole), "xy") for name, order in zip(_C, _ORDERS, strict=True)]
        rows = self._rows([*blocks, ("D", _disturbances(scope), "")], scope)
        return [Written(f"z{k + 1}", row, self.section) for k, row in enumerate(rows)]

    def sensors(self, scope: Scope) -> list[Written]:
        """The sensors of the three groups: at the corners (C1), along x (C2), and along y (C3)."""
        x, y = domain_of(scope.axes)
        traces = list(product((0, 1), (0, 1)))  # (order, end)
        corners = sorted(product(range(4), range(4)), key=lambda pair: corner_column(*pair))
        columns: tuple[list[tuple], ...] = (
            [((i // 2, j // 2), (x[i % 2], y[j % 2])) for i, j in corners],
            [((2, order), (None, y[end])) for order, end in traces],
            [((order, 2), (x[end], None)) for order, end in traces],
        )
        sensors = []
        for group, (readings, variable) in enumerate(zip(columns, ("", "x", "y"), strict=True), 1):
            operands = [operand for reading in readings for operand in _states(scope, *reading)]
            rows = self._rows([(f"C{group}", operands, variable), (f"D{group}", _disturbances(scope), variable)], scope)
            sensors += [Written(f"q{group}_{k + 1}", row, self.section) for k, row in enumerate(rows)]
        return sensors

    def boundary(self, scope: Scope) -> Boundary:
        n = len(scope.states)
        E = tuple(
            tuple(Fraction(0) if entry.value == "0" else scope.number(entry) for entry in row)
            for row in self._entries("E", 8 * n, 24 * n)
        )
        with self.given["E"].blamed():
            return from_matrix(E, n, domain_of(scope.axes))

    def _shape(self, name: str) -> tuple[int, int] | None:
        """A matrix's numbers of rows and columns, or None if it is a scalar or is left out."""
        if name not in self.given or isinstance(self.given[name].value, str):
            return None
        rows = _nested(self.given[name])
        return len(rows), len(rows[0])

    def _rows(self, blocks: Sequence[Block], scope: Scope, height: int | None = None) -> list[Linear]:
        """For each row, the sum over the blocks of the matrix times its operands. `height` defaults to theirs."""
        blocks = [block for block in blocks if block[0] in self.given]
        if height is None:
            heights = [size[0] for name, _, _ in blocks if (size := self._shape(name))]
            square = [len(operands) for name, operands, _ in blocks if _is_nonzero(self.given[name], scope)]
            height = (heights or square or [0])[0]
        terms: list[list[Linear]] = [[] for _ in range(height)]
        for name, operands, variables in blocks:
            for row, entries in zip(terms, self._entries(name, height, len(operands), scope), strict=True):
                weights = [scope.scalar(entry, variables) for entry in entries]
                row += [Linear.of(o, name, weight) for o, weight in zip(operands, weights, strict=True) if weight != 0]
        return [total(row) for row in terms]

    def _entries(self, name: str, height: int, width: int, scope: Scope | None = None) -> list[list[Node]]:
        """The entries of a matrix that must be `height` × `width`. A scalar is a multiple of the identity."""
        node = self.given[name]
        if (shape := self._shape(name)) is None:
            if height != width and (scope is None or _is_nonzero(node, scope)):
                raise node.error(f"expected a {height} × {width} matrix, but a scalar means a multiple of the identity")
            return [[node if i == j else Node("0") for j in range(width)] for i in range(height)]
        if shape != (height, width):
            raise node.error(f"expected a {height} × {width} matrix, but it is {shape[0]} × {shape[1]}")
        return _nested(node)


def _is_nonzero(node: Node, scope: Scope) -> bool:
    return not isinstance(node.value, str) or scope.scalar(node, "xy") != 0


def _nested(node: Node) -> list[list[Node]]:
    """The rows of a matrix, which must be equally long. A flat list is one row."""
    items = node.items()
    rows = [items] if all(isinstance(item.value, str) for item in items) else [item.items() for item in items]
    if not rows[0]:
        raise node.error("the matrix is empty")
    for k, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise items[k].error(f"row {k + 1} has {len(row)} entries, but row 1 has {len(rows[0])}")
    return rows


def _states(scope: Scope, order: tuple[int, int], places: tuple = (None, None)) -> list[Operand]:
    return [Operand(state, order, places) for state in scope.states]


def _disturbances(scope: Scope) -> list[Operand]:
    return [Operand.plain(name, 2) for name in scope.disturbances]
