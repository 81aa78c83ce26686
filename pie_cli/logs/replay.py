"""Run an estimator over whole logs."""

from collections.abc import Sequence

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.logs.checks.screening import screened_truth
from pie_cli.logs.estimate import Estimate, instability
from pie_cli.logs.estimator import Estimator, noise_levels
from pie_cli.logs.field import field_arrays, field_times
from pie_cli.logs.interpolated import run_interpolated
from pie_cli.logs.merged import run_merged
from pie_cli.logs.recording import Recording
from pie_cli.synthesis.instability import feeding_warnings
from pie_cli.synthesis.result import Result

#: The number of times at which the field is kept: for a map over time with one axis, and for snapshots with two.
_FIELDS = (600, 4)
#: An unstable plant gets a warning if it would double more than this many times within the log.
_MANY_DOUBLINGS = 10


@np.errstate(over="ignore", invalid="ignore")
def replay(result: Result, recording: Recording, field_at: Sequence[float] = (), causal: bool = False) -> Estimate:
    """The estimate, with its field at the times `field_at`. If it is `causal`, it has the numbers of a stream."""
    t = recording.t
    asked = field_times(result.spec.pde, t, field_at)
    estimator = Estimator(result)
    estimator.prepare(for_field=bool(len(asked)))
    drawn = t[np.unique(np.searchsorted(t, np.linspace(t[0], t[-1], _FIELDS[len(estimator.pde.axes) - 1])))]
    run = run_merged if causal else run_interpolated
    course = run(result.spec, estimator, recording, np.union1d(drawn, asked))

    def states_at(times: Array) -> list[Array]:
        unknown = np.full(len(estimator.model.A) + len(estimator.pde.inputs), np.nan)
        return np.hsplit(np.array([course.states.get(time, unknown) for time in times]), [len(estimator.model.A)])

    warnings = [*recording.warnings, *course.warnings]
    if estimator.growth * (t[-1] - t[0]) > _MANY_DOUBLINGS * np.log(2):
        warnings.append(instability(estimator.growth))
    warnings += feeding_warnings(result)
    outputs, lumped = np.split(course.numbers, [len(estimator.outputs)])
    estimates = dict(zip(estimator.outputs, outputs, strict=True))
    truth = dict(course.truth)
    if result.spec.data.missing != ():  # An empty list says that every value is a reading.
        for name, values in course.truth.items():
            truth[name], of_glitches = screened_truth(name, t, values, estimates[name])
            warnings += of_glitches
    return Estimate(
        t=t,
        outputs=estimates,
        residuals={sensor.name: row for sensor, row in zip(estimator.pde.sensors, course.residuals, strict=True)},
        truth=truth,
        warnings=tuple(dict.fromkeys(warnings)),
        logs=recording.names,
        origin=recording.origin,
        field_times=drawn,
        fields=estimator.model.series(*states_at(drawn)),
        field_axes=estimator.model.mesh.axes,
        gaps=np.clip(course.gaps, t[0], t[-1]),
        lumped=dict(zip(estimator.lumped, lumped, strict=True)),
        field=field_arrays(estimator.pde, estimator.model, asked, *states_at(asked)) if len(asked) else {},
        model_misses=course.model_misses,
        growth_rate=estimator.growth,
        causal=causal,
        noises={q.name: level for q, level in zip(estimator.pde.sensors, noise_levels(estimator.model), strict=True)},
    )
