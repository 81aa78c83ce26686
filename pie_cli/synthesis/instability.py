"""Warns of a Robin edge that may be what makes a plant unstable.

An edge *feeds* a state if more flows in through it as the state grows (method.md, Lemma 4). That is often an edge that
was meant to cool, and whose condition has the wrong sign.
"""

from pie_cli.model.feeding import feeding_edges
from pie_cli.spec.spelling import number_text
from pie_cli.synthesis.result import Result


def is_unstable(result: Result) -> bool:
    """Whether the plant has a mode that grows, on the Galerkin model."""
    return result.growth_rate is not None and result.growth_rate > 0


def fed_edges(result: Result) -> list[tuple[str, str]]:
    """For each edge that feeds an unstable plant, the state's name and the edge, such as `T` and `r = 0.0129`."""
    if not is_unstable(result):
        return []
    pde = result.spec.pde
    return [
        (pde.states[state], f"{pde.axes[axis].name} = {number_text(pde.domain[axis][end])}")
        for state, axis, end in feeding_edges(pde)
    ]


def feeding_warnings(result: Result) -> list[str]:
    """A warning for each edge that feeds an unstable plant, which shows how a cooling edge is written."""
    return [
        f"The plant is unstable, and the edge at {edge} feeds it: the higher {state} is there, the more flows in. "
        f"If that edge is meant to cool, its condition has the wrong sign. The slope of {state} is taken along the "
        "axis, so cooling reads `-k*T_x(L) = h*(T(L) - air)` at the high end, and `k*T_x(0) = h*(T(0) - air)` at the "
        "low end."
        for state, edge in fed_edges(result)
    ]
