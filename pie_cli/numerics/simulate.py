"""Simulate an estimator on the PIE's Galerkin model.

The error is stepped by its own equation, since it would drown in the rounding of an unstable plant's state. The plant
is stepped beside it, for the snapshots alone.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import linalg

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.spaces import REAL
from pie_cli.convert import PIE, convert
from pie_cli.errors import SpecError
from pie_cli.model.gain import Gain
from pie_cli.model.spec import Spec
from pie_cli.numerics import resolution
from pie_cli.numerics.galerkin import GalerkinModel, System, galerkin
from pie_cli.numerics.initial import fit_state, smooth_state
from pie_cli.numerics.resolution import TimeGrid
from pie_cli.numerics.sampling import driven, input_samples
from pie_cli.numerics.stepping import Step, euler_step, exponential_step, longest_euler_step
from pie_cli.numerics.trajectory import Snapshot, Trajectory

log = logging.getLogger(__name__)

#: As fractions of `t_end`. The error changes fastest at the start.
SNAPSHOT_TIMES = (0.0, 0.02, 0.2, 1.0)
#: Steps whose states and inputs are in memory at one time.
_PIECE = 256
#: Beyond this, squares overflow.
_LARGEST = 1e150
#: A warning is due when the degree cuts this share of the gain, or the inputs miss their parabolas by this much.
_NOTABLE = 0.01

_INTEGRATORS: dict[str, Callable[[Array, Array, float], Step]] = {"exponential": exponential_step, "euler": euler_step}


def check_simulation(spec: Spec) -> None:
    """Refuse settings that are past a limit, as far as that can be known without a gain."""
    settings, states = spec.simulation, len(spec.pde.states)
    with spec.blaming():
        if settings.degree is not None and states * (settings.degree + 1) ** 2 > limits.SIMULATION_UNKNOWNS:
            raise SpecError(
                f"degree {settings.degree} gives {states * (settings.degree + 1) ** 2:,} unknowns, and the limit is "
                f"{limits.SIMULATION_UNKNOWNS:,}",
                "simulation.degree",
            )
        if settings.t_end is not None and settings.dt is not None:
            resolution.grid_up_to(settings.t_end, settings.dt)


def simulate(spec: Spec, gain: Gain) -> Trajectory:
    """The error of the estimator `û_t = 𝒜û + L(q̂ − q)` under the spec's `simulation` settings."""
    check_simulation(spec)
    with spec.blaming(), np.errstate(over="ignore", invalid="ignore"):
        settings, pie = spec.simulation, convert(spec.pde)
        degree = settings.degree
        if degree is None:
            degree = resolution.degree_for_gain(gain, len(spec.pde.states), resolution.degree_for_formulas(spec))
        model = galerkin(pie, degree, published=settings.integrator == "euler")
        error = model.error_system(model.gain_matrix(gain))
        poles = linalg.eigvals(error.A)
        slowest = complex(poles[poles.real.argmax()])
        grid = (
            _euler_grid(spec, model, poles) if settings.integrator == "euler" else resolution.time_grid(spec, slowest)
        )
        log.info("Simulating %d steps of %g, with %d unknowns", grid.steps, grid.dt, len(model.A))

        state, estimate, warnings = _initial_states(spec, pie, model)
        warnings += _resolution_warnings(spec, gain, degree, grid, slowest)
        return replace(_run(spec, model, error, grid, state, estimate), warnings=tuple(warnings))


def on_grid_of(spec: Spec, trajectory: Trajectory) -> Spec:
    """The spec with the trajectory's times, so that another estimator meets the very same noise."""
    t_end = float(trajectory.t[-1])
    return replace(spec, simulation=replace(spec.simulation, t_end=t_end, dt=t_end / (len(trajectory.t) - 1)))


def _euler_grid(spec: Spec, model: GalerkinModel, poles: Array) -> TimeGrid:
    plant_poles = linalg.eigvals(model.A)
    # A plant's mode that barely decays would ask for a tiny step, and Euler does it no harm that a snapshot shows.
    damped = plant_poles[-plant_poles.real > np.abs(plant_poles.imag)]
    longest = longest_euler_step(np.concatenate([poles, damped]))
    if spec.simulation.dt is not None and spec.simulation.dt > longest:
        raise SpecError(
            f"explicit Euler is unstable with a step of {spec.simulation.dt:g}. The longest stable step is "
            f"{resolution.three_digits_below(longest):.3g}, for this gain at degree {model.degree - 2}. "
            "Shorten dt, or use `integrator: exponential`, which is stable with any step",
            "simulation.dt",
        )
    return resolution.time_grid(spec, complex(poles[poles.real.argmax()]), longest)


def _initial_states(spec: Spec, pie: PIE, model: GalerkinModel) -> tuple[Array, Array, list[str]]:
    """The plant's state, the estimator's, and warnings."""
    settings = spec.simulation
    if not (settings.initial or settings.estimate or settings.inputs):  # Nothing would ever move.
        return smooth_state(pie, spec.pde, model), np.zeros(len(model.A)), []
    state, about_state = fit_state(settings.initial, spec.pde, model, "simulation.initial")
    estimate, about_estimate = fit_state(settings.estimate, spec.pde, model, "simulation.estimate")
    return state, estimate, about_state + about_estimate


def _resolution_warnings(spec: Spec, gain: Gain, degree: int, grid: TimeGrid, slowest: complex) -> list[str]:
    warnings = []
    # The published scheme tests the gain against v, and the default one against u.
    tail = resolution.gain_tail(gain, degree if spec.simulation.integrator == "euler" else degree + 2)
    if tail > _NOTABLE:
        warnings.append(
            f"The simulation's degree, {degree}, cuts off {100 * tail:.2g}% of the gain, so the simulated estimator "
            "differs from the delivered one. Raise simulation.degree."
        )
    if slowest.real >= 0:
        warnings.append(
            f"At degree {degree} the simulated error is unstable, with a growth rate of {slowest.real:.3g}. "
            "Raise simulation.degree."
        )
    if resolution.input_defect(spec, grid) > _NOTABLE:
        warnings.append(f"An input changes too fast for steps of {grid.dt:g}. Shorten simulation.dt.")
    return warnings


def _run(spec: Spec, model: GalerkinModel, error: System, grid: TimeGrid, state: Array, estimate: Array) -> Trajectory:
    pde, integrator = spec.pde, _INTEGRATORS[spec.simulation.integrator]
    columns = [column for k in driven(spec) for column in range(model.B.shape[1])[model.disturbances[k]]]
    error_step = integrator(error.A, error.B[:, columns], grid.dt)
    plant_step = integrator(model.A, model.B[:, columns], grid.dt)

    t = np.linspace(0, grid.t_end, grid.steps + 1)
    snapshot_steps = {round(fraction * grid.steps) for fraction in SNAPSHOT_TIMES}
    spans = [slice(*ends) for ends in pairwise(sorted({*range(0, len(t), _PIECE), *snapshot_steps, len(t)}))]
    scalars = {w.name: at.start for w, at in zip(pde.disturbances, model.disturbances, strict=True) if w.space == REAL}
    scalars_of_inputs = np.equal.outer(list(scalars.values()), columns)
    norms, outputs, disturbances = np.empty(len(t)), np.empty((len(error.C), len(t))), np.empty((len(scalars), len(t)))

    def series(x: Array) -> Array:
        return (model.basis @ x).reshape(len(pde.states), model.degree + 1, model.degree + 1)

    x, e, snapshots = state, estimate - state, []
    for span, w in zip(spans, input_samples(spec, model.degree, [t[span] for span in spans], grid.dt), strict=True):
        plant_is_finite = np.abs(x).max() < _LARGEST
        if span.start in snapshot_steps:
            snapshots.append(Snapshot(float(t[span.start]), series(x) if plant_is_finite else None, series(e)))
        if plant_is_finite:
            x = plant_step.march(x, w)[-1]
        errors = error_step.march(e, w)
        errors, e = errors[:-1], errors[-1]
        norms[span] = np.linalg.norm(errors, axis=1)
        outputs[:, span] = error.C @ errors.T + error.D[:, columns] @ w[:, 0].T
        disturbances[:, span] = scalars_of_inputs @ w[:, 0].T
        if not np.isfinite(norms[span]).all():
            raise SpecError(
                f"the simulated error outgrows floating point by t = {t[span][-1]:g}. Either an initial state or "
                "an input is that large, or the degree is too low to hold the gain",
                "simulation",
            )

    settings = spec.simulation
    return Trajectory(
        t=t,
        state_error=norms,
        output_errors={output.name: row for output, row in zip(pde.outputs, outputs, strict=True)},
        disturbances=dict(zip(scalars, disturbances, strict=True)),
        snapshots=tuple(snapshots),
        settings={
            "t_end": grid.t_end,
            "dt": grid.dt,
            "degree": model.degree - 2,
            "integrator": settings.integrator,
            "seed": settings.seed,
        },
    )
