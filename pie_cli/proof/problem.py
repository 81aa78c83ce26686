"""From a spec to the problem that γ is a bound for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from pie_cli.algebra.axis import Axes
from pie_cli.errors import VerificationError
from pie_cli.model.pde import PDE
from pie_cli.model.points import widened, with_fluxes
from pie_cli.model.spec import Spec
from pie_cli.model.status import ESTIMATOR

Certificate = TypeVar("Certificate")


@dataclass(frozen=True)
class Problem:
    """A spec, and the choices that turn it into the problem that is proved (method.md, Lemma 1).

    If each certificate of `claims` holds for `error_plant`, then γ and `decay_rate` are proved for the spec as it is
    written, except that a mean stands for a point in each signal of `widened`. That holds whatever the choices are.
    """

    spec: Spec
    #: `ESTIMATOR`, or `L2_GAIN` for the plant's own gain, which is the error of an estimator with no sensors.
    kind: str
    #: By sensor, the weight of the noise of any shape that is added to it.
    noise_floor: Mapping[str, float]
    #: A mean replaces each point that this many derivatives cannot bound. With 0, no point is replaced.
    widened_for: int
    #: Whether such a mean may cross a cut, as it does in some certificates of format 2. If not, it stays in the
    #: point's own tile.
    across_cuts: bool
    #: The spec's axes with further cuts, at which no coefficient jumps. None if the search added none.
    cut_axes: Axes | None = None

    @property
    def axes(self) -> Axes:
        """The axes on whose pieces the gain and the modes are polynomials. They keep all of the spec's own joints."""
        own = self.spec.pde.axes
        if self.cut_axes is None:
            return own
        for axis, cut in zip(own, self.cut_axes, strict=True):
            is_same_axis = (cut.name, cut.power, cut.interval) == (axis.name, axis.power, axis.interval)
            keeps_joints = list(cut.joints) == sorted({*axis.joints, *cut.joints})
            has_drops = len(cut.drops) in (0, len(cut.pieces)) and all(isinstance(n, int) and n >= 0 for n in cut.drops)
            if not (is_same_axis and keeps_joints and has_drops):
                raise VerificationError(f"the certificate's cuts along {axis.name} do not fit the spec")
        return self.cut_axes

    @property
    def plant(self) -> PDE:
        """The plant as the estimator knows it: with means for points, the noise floor, and the further cuts."""
        return replace(self._with_means(self.across_cuts).with_floor(self.noise_floor), axes=self.axes)

    @property
    def error_plant(self) -> PDE:
        """The plant without its known inputs and constants, which cancel in the estimator's error."""
        return self.plant.unforced()

    @property
    def decay_rate(self) -> float:
        """μ, the rate that the error must decay faster than."""
        return self.spec.synthesis.decay_rate

    def claims(self, for_gamma: Certificate, for_rate: Certificate | None) -> list[tuple[Certificate, float]]:
        """Each certificate, with the shift of 𝒜 at which it must hold for one and the same gain.

        One that holds at the shift μ proves both the rate and its own γ. If another certificate proves the rate, the
        one for γ needs no shift, and its γ can be much lower.
        """
        if for_rate is None:
            return [(for_gamma, self.decay_rate)]
        return [(for_rate, self.decay_rate), (for_gamma, 0.0)]

    @property
    def widened(self) -> tuple[str, ...]:
        """The outputs, sensors and lumped states in which a mean stands for a point."""
        return _readings_that_differ(self._as_written, self._with_means(self.across_cuts))

    @property
    def widened_at_cuts(self) -> tuple[str, ...]:
        """The widened signals whose mean depends on `across_cuts`, since their point lies on a cut or near one."""
        return _readings_that_differ(self._with_means(across_cuts=True), self._with_means(across_cuts=False))

    @property
    def _as_written(self) -> PDE:
        """The spec's plant, with constant capacities divided out, and slopes on edges read from the conditions."""
        pde = self.spec.pde if self.kind == ESTIMATOR else replace(self.spec.pde, sensors=())
        return with_fluxes(pde.per_capacity())

    def _with_means(self, across_cuts: bool) -> PDE:
        if not self.widened_for:
            return self._as_written
        return with_fluxes(widened(self._as_written, self.widened_for, self.spec.synthesis.point_size, across_cuts))


def _readings_that_differ(first: PDE, second: PDE) -> tuple[str, ...]:
    """The names of the outputs, sensors and lumped states that read the fields differently in two forms of a plant."""
    before, after = ((*pde.outputs, *pde.sensors, *pde.lumped) for pde in (first, second))
    return tuple(dict.fromkeys(new.name for old, new in zip(before, after, strict=True) if old.states != new.states))
