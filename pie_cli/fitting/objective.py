"""The misfit of all experiments as a function of the parameters' coordinates, and its derivatives."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import PieError
from pie_cli.fitting.discretisation import Discretised, discretised, discretised_near
from pie_cli.fitting.distortion import Distortion
from pie_cli.fitting.drives import DriveResponses, drives_among_disturbances
from pie_cli.fitting.experiment import Experiment
from pie_cli.fitting.parameters import Parameter, spec_at
from pie_cli.fitting.predictor import Prediction, Predictor, channel_matrices
from pie_cli.fitting.schedule import Schedule, schedule_of
from pie_cli.model.spec import Spec

log = logging.getLogger(__name__)

#: The step of a coordinate in a finite difference.
_STEP = 1e-3
#: A misfit beyond this many times the noise counts as an overflow.
_LARGEST = 1e100
#: The greatest bandwidth of a drive, times the step between samples. A faster filter gains nothing.
_FASTEST = 4.0
#: A drive counts as more than a constant if its bandwidth times the log's duration is above this.
_LIVELY = 4.0


@dataclass(frozen=True)
class Setup:
    """An experiment, with the choices that stay the same at every trial point."""

    experiment: Experiment
    schedule: Schedule
    #: The bandwidth of each drive, by the disturbance's index. It is empty where the model runs alone.
    bandwidths: Mapping[int, float]

    @classmethod
    def of(cls, experiment: Experiment, plant: Discretised) -> "Setup":
        """The setup whose bandwidths are those that the spec's weights give for this plant."""
        t = experiment.recording.t
        drives = drives_among_disturbances(plant, t[-1] - t[0]) if len(t) > 1 else []
        schedule = schedule_of(experiment, is_filtered=bool(drives))
        if not (drives and schedule.stretches):
            return cls(experiment, schedule, {})
        responses = DriveResponses.of(plant, channel_matrices(plant, experiment)[0], drives, schedule)
        return cls(experiment, schedule, {k: min(responses.bandwidth(k), _FASTEST / schedule.step) for k in drives})

    def faster(self, drive: int, factor: float) -> "Setup":
        """The setup in which the filter follows one drive this many times as fast, as far as the samples allow."""
        if drive not in self.bandwidths:
            return self
        bandwidth = min(factor * self.bandwidths[drive], _FASTEST / self.schedule.step)
        return replace(self, bandwidths={**self.bandwidths, drive: bandwidth})

    @property
    def is_saturated(self) -> bool:
        """Whether the filter follows as many drives as there are channels, which leaves none to test the model."""
        lively = sum(each * self.schedule.duration > _LIVELY for each in self.bandwidths.values())
        return lively >= len(self.experiment.channels)

    @property
    def times(self) -> list[Array]:
        """For each channel, the times of the samples that are compared."""
        return [each.t[at] for each, at in zip(self.experiment.channels, self.schedule.samples, strict=True)]


@dataclass(frozen=True)
class Trial:
    """The model at one point, and what it predicts for each experiment."""

    point: Array
    plant: Discretised
    predictions: list[Prediction]
    #: The measured less the predicted values in units of the noise, by experiment, by channel and by time.
    misfit: Array

    @property
    def outputs(self) -> Array:
        """The outputs' coefficients at the kept times of all experiments."""
        return np.hstack([prediction.outputs for prediction in self.predictions])


@dataclass(frozen=True)
class Slopes:
    """The derivatives of a trial by each coordinate, which is the last index. They are zero for one that is held."""

    misfit: Array
    outputs: Array
    #: For each coordinate, whether the spec is invalid on one side of the point.
    is_blocked: Array


@dataclass(frozen=True)
class Objective:
    spec: Spec
    parameters: Sequence[Parameter]
    setups: Sequence[Setup]
    #: It is called after each run of the model.
    count_run: Callable[[], object]
    #: The mesh, counted from the coarsest.
    level: int = 0
    #: Whether `data.start` gives each experiment's first state, if the spec has that key.
    trusts_start: bool = True
    distortion: Distortion = field(default_factory=Distortion)

    def finer(self) -> "Objective":
        return replace(self, level=self.level + 1)

    def trial(self, point: Array, near: Trial | None = None) -> Trial:
        """Run the model at this point, on the mesh of `near` if that is given. It raises if the point is invalid."""
        spec = spec_at(self.spec, self.parameters, point)
        start = spec.data.start if self.trusts_start else {}
        with spec.blaming(), np.errstate(all="ignore"):
            plant = discretised(spec, self.level) if near is None else discretised_near(spec, near.plant)
            predictors = (
                Predictor(plant, each.experiment.rewired(spec.data), each.schedule, each.bandwidths, self.distortion)
                for each in self.setups
            )
            predictions = [each.predict(start) for each in predictors]
        self.count_run()
        misfit = np.concatenate(
            [
                (measured - predicted) / noise
                for own, setup in zip(predictions, self.setups, strict=True)
                for measured, predicted, noise in zip(own.measured, own.predicted, setup.experiment.noises, strict=True)
            ]
        )
        if not np.abs(misfit).max() < _LARGEST:
            raise FloatingPointError("the model's response outgrows floating point")
        return Trial(point, plant, predictions, misfit)

    def attempt(self, point: Array, near: Trial | None = None) -> Trial | None:
        """The trial, or None if the spec is invalid at this point or its model cannot be run."""
        try:
            return self.trial(point, near)
        except (PieError, ValueError, ArithmeticError) as error:  # NumPy's `LinAlgError` is a `ValueError`.
            log.debug("The trial point %s is passed over: %s", point, error)
            return None

    def sampling_error(self, trial: Trial) -> Array:
        """The change of the trial's misfit if the logs' signals are smooth curves between their samples."""
        curved = replace(self, distortion=Distortion(is_curved=True)).attempt(trial.point, trial) or trial
        return np.asarray(curved.misfit - trial.misfit)

    def slopes_from_noise(self, trial: Trial, slopes: Slopes) -> Array:
        """What noise as large as the misfit adds to its derivatives, by passing through a filter."""
        noisy = replace(self, distortion=Distortion(noise=float(np.sqrt(np.mean(trial.misfit**2)))))
        is_filtered = any(setup.bandwidths for setup in self.setups)
        if not (is_filtered and (own := noisy.attempt(trial.point, trial))):
            return np.zeros_like(slopes.misfit)
        return np.asarray(noisy.slopes(own, range(len(trial.point)), is_central=True).misfit - slopes.misfit)

    def slopes(self, trial: Trial, free: Sequence[int], is_central: bool = False) -> Slopes:
        """The derivatives by the free coordinates, from finite differences. One side does where the other fails."""
        count = len(self.parameters)
        misfit = np.zeros((len(trial.misfit), count))
        outputs = np.zeros((*trial.outputs.shape, count))
        is_blocked = np.zeros(count, bool)
        for k in free:
            step = _STEP * np.eye(count)[k]
            above = self.attempt(trial.point + step, trial)
            below = self.attempt(trial.point - step, trial) if is_central or above is None else trial
            is_blocked[k] = above is None or below is None
            above, below = above or trial, below or trial
            if distance := above.point[k] - below.point[k]:
                misfit[:, k] = (above.misfit - below.misfit) / distance
                outputs[..., k] = (above.outputs - below.outputs) / distance
        return Slopes(misfit, outputs, is_blocked)
