"""Simulate an estimator on a Galerkin model: the degree, the time grid, the initial states, and what to warn of."""

import logging
from dataclasses import replace

import numpy as np
from scipy import linalg

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degree, as_stored, shape_of, within
from pie_cli.errors import SpecError
from pie_cli.model.gain import Gain
from pie_cli.model.pde import ONE
from pie_cli.model.spec import Spec
from pie_cli.numerics import resolution
from pie_cli.numerics.error_models import ErrorModel, MismatchedError, OwnError
from pie_cli.numerics.galerkin import GalerkinModel, System, galerkin
from pie_cli.numerics.initial import fit_state, smooth_state
from pie_cli.numerics.input_responses import drives_of
from pie_cli.numerics.marching import march
from pie_cli.numerics.running import RunningModel, running_model
from pie_cli.numerics.sampling import input_samples
from pie_cli.numerics.stepping import longest_euler_step
from pie_cli.numerics.time_grid import TimeGrid, grid_up_to, input_defect, three_digits_below, time_grid
from pie_cli.numerics.trajectory import Trajectory

log = logging.getLogger(__name__)

#: A warning is due when the degree cuts this share of the gain, or the inputs miss their parabolas by this much.
_NOTABLE = 0.01


def check_simulation(spec: Spec) -> None:
    """Refuse settings that are past a limit, as far as that can be known without a gain."""
    settings = spec.simulation
    with spec.blaming():
        unknowns = 0 if settings.degree is None else resolution.unknowns(spec.pde, settings.degree)
        if unknowns > limits.SIMULATION_UNKNOWNS:
            raise SpecError(
                f"degree {settings.degree} gives {unknowns:,} unknowns, and the limit is "
                f"{limits.SIMULATION_UNKNOWNS:,}",
                "simulation.degree",
            )
        if settings.t_end is not None and settings.dt is not None:
            grid_up_to(settings.t_end, settings.dt)


def simulate(spec: Spec, gain: Gain, checked_at: Degree, plant: Spec | None = None) -> Trajectory:
    """The error of the estimator `û_t = 𝒜û + L(q̂ − q)` under the spec's `simulation` settings.

    The error is known to be stable on the model of degree `checked_at`. If a `plant` is given, it takes the place of
    the spec's own, which the estimator keeps as its model.
    """
    check_simulation(spec)
    if plant is not None and ONE in (*spec.pde.inputs, *plant.pde.inputs):  # A constant may be zero in one of them.
        spec, plant = _with_constants(spec), _with_constants(plant)
    with spec.blaming(), np.errstate(over="ignore", invalid="ignore"):
        settings = spec.simulation
        degree = resolution.automatic_degree(spec, gain) if settings.degree is None else settings.degree
        model, error, poles = _closed_loop(spec, gain, degree)
        if settings.degree is None and poles.real.max() >= 0:  # A large gain on a flux can need more than its own.
            model, error, poles = _closed_loop(spec, gain, checked_at, is_whole=False)
        running = _running(spec, gain, model)
        if running.model is not model:
            model, error, poles = _with_error(running.model, gain)
        slowest = complex(poles[poles.real.argmax()])
        grid = _euler_grid(spec, model, poles) if settings.integrator == "euler" else time_grid(spec, slowest)
        log.info("Simulating %d steps of %g, with %d unknowns", grid.steps, grid.dt, len(model.A))

        actual, of_plant = (spec, running) if plant is None else (plant, _plant_model(plant, model))
        state, estimate, warnings = _initial_states(actual, of_plant.model, spec, model)
        warnings += _resolution_warnings(spec, gain, model, grid, slowest)
        errors: ErrorModel = OwnError(model, error)
        if plant is not None:
            errors = MismatchedError(plant.pde, of_plant.model, model, model.gain_matrix(gain))
        trajectory = march(actual, of_plant.model, errors, grid, state, estimate)
        told = dict.fromkeys((*warnings, *running.warnings, *of_plant.warnings, *trajectory.warnings))
        return replace(trajectory, warnings=tuple(told))


def _with_constants(spec: Spec) -> Spec:
    """The spec with the input that carries constants, even if it has none."""
    return replace(spec, pde=replace(spec.pde, inputs=tuple(dict.fromkeys((*spec.pde.inputs, ONE)))))


def _plant_model(plant: Spec, model: GalerkinModel) -> RunningModel:
    """The model of a plant with other parameters, at the degrees of the estimator's `model`."""
    pde = plant.pde
    is_whole = resolution.unknowns(pde, model.v_degrees) <= resolution.AFFORDABLE_UNKNOWNS
    given = galerkin(pde, model.v_degrees, plant.simulation.integrator == "euler", is_whole)
    shape = (len(pde.states) + len(pde.lumped), *shape_of(pde.axes, 0))
    no_gain = {q.name: np.zeros((*shape, *shape_of(within(pde.axes, q.space), 0))) for q in pde.sensors}
    return _running(plant, Gain.of(pde, no_gain), given)


def _closed_loop(spec: Spec, gain: Gain, degree: Degree, is_whole: bool = True) -> tuple[GalerkinModel, System, Array]:
    """The Galerkin model at this degree, the system of the estimator's error on it, and that system's poles."""
    settings = spec.simulation
    is_whole &= resolution.unknowns(spec.pde, degree) <= resolution.AFFORDABLE_UNKNOWNS or settings.degree is not None
    return _with_error(galerkin(spec.pde, degree, settings.integrator == "euler", is_whole), gain)


def _with_error(model: GalerkinModel, gain: Gain) -> tuple[GalerkinModel, System, Array]:
    """The model, the system of the estimator's error on it, and that system's poles."""
    error = model.error_system(model.gain_matrix(gain))
    return model, error, linalg.eigvals(error.A)


def _running(spec: Spec, gain: Gain, model: GalerkinModel) -> RunningModel:
    """The model, refined for the known inputs and lumped states if any of them moves in this simulation.

    It is not refined for explicit Euler, whose step would be unstable on a finer model.
    """
    is_moving = (not drive.is_input or drive.name in (ONE, *spec.simulation.inputs) for drive in drives_of(spec.pde))
    if not any(is_moving):
        return RunningModel(model)
    return running_model(spec.pde, gain, model, may_refine=spec.simulation.integrator != "euler")


def on_grid_of(spec: Spec, trajectory: Trajectory) -> Spec:
    """The spec with the trajectory's times, so that another estimator meets the very same noise."""
    t_end = float(trajectory.t[-1])
    return replace(spec, simulation=replace(spec.simulation, t_end=t_end, dt=t_end / (len(trajectory.t) - 1)))


def _euler_grid(spec: Spec, model: GalerkinModel, poles: Array) -> TimeGrid:
    """The time grid for explicit Euler. Raises `SpecError` if the spec's own step would be unstable."""
    plant_poles = linalg.eigvals(model.A)
    # A plant's mode that barely decays would ask for a tiny step, and Euler does it no harm that a snapshot shows.
    damped = plant_poles[-plant_poles.real > np.abs(plant_poles.imag)]
    longest = longest_euler_step(np.concatenate([poles, damped]))
    if spec.simulation.dt is not None and spec.simulation.dt > longest:
        raise SpecError(
            f"explicit Euler is unstable with a step of {spec.simulation.dt:g}. The longest stable step is "
            f"{three_digits_below(longest):.3g}, for this gain at degree {as_stored(model.v_degrees)}. "
            "Shorten dt, or use `integrator: exponential`, which is stable with any step",
            "simulation.dt",
        )
    return time_grid(spec, complex(poles[poles.real.argmax()]), longest)


def _initial_states(
    plant: Spec, of_plant: GalerkinModel, spec: Spec, model: GalerkinModel
) -> tuple[Array, Array, list[str]]:
    """The initial states of the plant and of the estimator, each on its model, and warnings about their projections."""
    settings = plant.simulation
    if not (settings.initial or settings.estimate or settings.inputs):  # Nothing would ever move.
        return smooth_state(plant.pde, of_plant), np.zeros(len(model.A)), []
    (first,) = input_samples(plant, of_plant.degrees, [np.zeros(1)], 0.0)
    known = first[0, 0, first.shape[2] - len(plant.pde.inputs) :]
    state, about_state = fit_state(settings.initial, plant.pde, of_plant, "simulation.initial", known)
    estimate, about_estimate = fit_state(spec.simulation.estimate, spec.pde, model, "simulation.estimate", known)
    return state, estimate, about_state + about_estimate


def _resolution_warnings(spec: Spec, gain: Gain, model: GalerkinModel, grid: TimeGrid, slowest: complex) -> list[str]:
    warnings, degree = [], as_stored(model.v_degrees)
    # The published scheme tests the gain against v, and the default one against u.
    is_published = spec.simulation.integrator == "euler" and len(spec.pde.tiles) == 1
    tail = resolution.gain_tail(gain, model.v_degrees if is_published else model.degrees)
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
    if input_defect(spec, grid) > _NOTABLE:
        warnings.append(f"An input changes too fast for steps of {grid.dt:g}. Shorten simulation.dt.")
    return warnings
