"""The steps of a simulation.

The error is stepped by its own equation, since it would drown in the rounding of an unstable plant's state. The plant
is stepped beside it, for the snapshots and the log.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import as_stored
from pie_cli.errors import SpecError
from pie_cli.model.spec import Spec
from pie_cli.numerics.error_models import ErrorModel
from pie_cli.numerics.galerkin import GalerkinModel
from pie_cli.numerics.logger import Logger
from pie_cli.numerics.sampling import driven, input_samples
from pie_cli.numerics.stepping import Step, euler_step, exponential_step
from pie_cli.numerics.time_grid import TimeGrid
from pie_cli.numerics.trajectory import Snapshot, Trajectory

#: The times of the snapshots, as fractions of `t_end`. The error changes fastest at the start.
SNAPSHOT_TIMES = (0.0, 0.02, 0.2, 1.0)
#: For a plant with one axis, about this many snapshots are kept for its map over time.
_HISTORY = 400
#: The number of steps whose states and inputs are held in memory at one time.
_PIECE = 256
#: A state beyond this size counts as overflowed, since its square is near the limit of floating point.
_LARGEST = 1e150

_INTEGRATORS: dict[str, Callable[[Array, Array, float], Step]] = {"exponential": exponential_step, "euler": euler_step}


def march(
    spec: Spec, model: GalerkinModel, error: ErrorModel, grid: TimeGrid, state: Array, estimate: Array
) -> Trajectory:
    """Step the plant's `model` and the estimator's `error` over the time grid, from the initial state and estimate."""
    pde = spec.pde
    settings = spec.simulation
    integrator = _INTEGRATORS[spec.simulation.integrator]
    columns = [column for k in driven(spec) for column in range(model.B.shape[1])[model.disturbances[k]]]
    system = error.system(columns)
    error_step = integrator(system.A, system.B, grid.dt)
    plant_step = integrator(model.A, np.hstack([model.B[:, columns], model.Bu]), grid.dt)

    t = np.linspace(0, grid.t_end, grid.steps + 1)
    shown = {round(fraction * grid.steps) for fraction in SNAPSHOT_TIMES}
    mapped = set(range(0, len(t), -(-len(t) // _HISTORY))) if len(pde.axes) == 1 else set()
    spans = [slice(*ends) for ends in pairwise(sorted({*range(0, len(t), _PIECE), *shown, len(t)}))]
    scalars = {w.name: at.start for w, at in zip(pde.disturbances, model.disturbances, strict=True) if not any(w.space)}
    scalars_of_inputs = np.equal.outer(list(scalars.values()), columns)
    norms, disturbances = np.empty(len(t)), np.empty((len(scalars), len(t)))
    outputs = np.empty((len(pde.outputs), len(t)))
    lumped_errors = np.empty((len(pde.lumped), len(t)))
    lumped = np.full_like(lumped_errors, np.nan)
    logger = Logger(pde, model, columns, t)

    x: Array | None = state  # This becomes None once the plant outgrows floating point.
    e, snapshots = error.start(state, estimate), dict[int, Snapshot]()
    for span, signals in zip(spans, input_samples(spec, model.degrees, [t[s] for s in spans], grid.dt), strict=True):
        w, known = np.split(signals, [len(columns)], axis=2)
        states = plant_step.march(x, signals) if x is not None else None
        errors = error_step.march(e, signals)
        finite = 0 if states is None else int(np.logical_and.accumulate(np.abs(states).max(1) < _LARGEST).sum())
        for step in (shown | mapped).intersection(range(span.start, span.stop)):
            k = step - span.start
            u = model.series(states[k], known[k, 0]) if states is not None and k < finite else None
            snapshots[step] = Snapshot(float(t[step]), u, error.series(errors[k], known[k, 0]))
        if states is not None:
            rows = min(finite, len(w))
            logger.write(states[:rows], signals[:rows, 0])
            lumped[:, span][:, :rows] = model.numbers(states[:rows], known[:rows, 0]).T
        x = states[-1] if states is not None and finite > len(w) else None
        e = errors[-1]
        norms[span] = error.field_norms(errors[:-1], known[:, 0])
        lumped_errors[:, span] = error.numbers(errors[:-1], known[:, 0]).T
        misses = system.C @ errors[:-1].T + system.D @ signals[:, 0].T
        for k, (output, at) in enumerate(zip(pde.outputs, model.outputs, strict=True)):
            outputs[k, span] = np.linalg.norm(misses[at], axis=0) if any(output.space) else misses[at.start]
        disturbances[:, span] = scalars_of_inputs @ w[:, 0].T
        if not np.isfinite(norms[span]).all():
            raise SpecError(
                f"the simulated error outgrows floating point by t = {t[span][-1]:g}. Either an initial state or "
                "an input is that large, or the degree is too low to hold the gain",
                "simulation",
            )

    return Trajectory(
        t=t,
        state_error=norms,
        output_errors={output.name: row for output, row in zip(pde.outputs, outputs, strict=True)},
        disturbances=dict(zip(scalars, disturbances, strict=True)),
        snapshots=tuple(snapshots[step] for step in sorted(shown)),
        axes=model.mesh.axes,
        settings={
            "t_end": grid.t_end,
            "dt": grid.dt,
            "degree": as_stored(model.v_degrees),
            "integrator": settings.integrator,
            "seed": settings.seed,
        },
        history=tuple(snapshots[step] for step in sorted(mapped)),
        warnings=logger.warnings,
        log=logger.columns(),
        frames=logger.frames(),
        lumped={row.name: values for row, values in zip(pde.lumped, lumped, strict=True)},
        lumped_errors={row.name: values for row, values in zip(pde.lumped, lumped_errors, strict=True)},
    )
