"""What a model predicts for each sample of an experiment.

The model runs alone, on the known inputs. Where it has drives, or is unstable, a steady Kalman filter on all the
channels runs in its place. The state at the start of each stretch is unknown, and follows by linear least squares.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import along, within
from pie_cli.fitting.discretisation import Discretised
from pie_cli.fitting.distortion import Distortion
from pie_cli.fitting.drives import DriveResponses, kalman_gain
from pie_cli.fitting.experiment import Experiment, Measured, check_positions
from pie_cli.fitting.schedule import Piece, Schedule
from pie_cli.logs.course import values_at
from pie_cli.logs.modes import Modes, diagonalised
from pie_cli.model.pde import ONE
from pie_cli.model.settings import Formula
from pie_cli.numerics.functions import series_on_mesh
from pie_cli.numerics.galerkin import System
from pie_cli.numerics.initial import fit_state
from pie_cli.numerics.spectrum import Spectrum

#: The ridge of the least squares for a first state, as a share of the largest eigenvalue of their normal equations.
_RIDGE = 1e-9
#: A first state is forgotten once its effect has fallen to this share.
_FORGOTTEN = 1e-10
#: A mode's decay is cut off at this exponent, since arithmetic on subnormal numbers is slow.
_LEAST_EXPONENT = -100.0


@dataclass(frozen=True)
class Prediction:
    #: For each channel, the measured and the predicted values at the schedule's samples, in the channel's own unit.
    measured: list[Array]
    predicted: list[Array]
    #: The coefficients of all outputs, measured or not, as `[coefficient, kept time]`.
    outputs: Array


def channel_matrices(plant: Discretised, experiment: Experiment) -> tuple[Array, Array]:
    """The matrices on the state and on the known inputs that give each channel, in units of its noise."""
    rows = np.vstack([_rows(plant, signal) for signal in experiment.measured]) / experiment.noises[:, None]
    return rows[:, : len(plant.model.A)], rows[:, len(plant.model.A) :]


def _rows(plant: Discretised, signal: Measured) -> Array:
    """A row for each channel of one signal, with columns for the state and then for the known inputs."""
    pde = plant.pde
    model = plant.model
    if not signal.is_sensor:
        return np.hstack([model.C, model.Du])[model.outputs[signal.number]]
    if not signal.positions:
        return np.hstack([model.Cq, model.Dqu])[model.sensors[signal.number]]
    check_positions(pde, signal)
    sensor = pde.sensors[signal.number]
    size = len(model.A)
    axes = within(model.mesh.axes, sensor.space)
    degrees = within(model.mesh.degrees, sensor.space)
    sampling = [axis.values(at, degree) for axis, degree, at in zip(axes, degrees, signal.positions, strict=True)]
    if signal.moments:
        sampling = [*map(np.matmul, signal.moments, sampling)]
    x, inputs = np.hsplit(np.eye(size + len(pde.inputs)), [size])
    return along(series_on_mesh(pde, model, sensor, x, inputs), sampling).reshape(len(x), -1).T


class Predictor:
    """One model on one experiment. `bandwidths` holds that of each drive, by the disturbance's index."""

    def __init__(
        self,
        plant: Discretised,
        experiment: Experiment,
        schedule: Schedule,
        bandwidths: Mapping[int, float],
        distortion: Distortion,
    ) -> None:
        self._plant, self._experiment, self._schedule = plant, experiment, schedule
        self._known = distortion.inputs(experiment)
        self._followed = distortion.channels(experiment)
        model = plant.model
        spectrum = Spectrum(plant.model.A)
        self._slowest = 1 / schedule.duration
        self._is_filtered = bool(bandwidths) or spectrum.growth > self._slowest
        self._C, D = channel_matrices(plant, experiment)
        # The last known input is always the constant 1, so that there is at least one.
        padding = ((0, 0), (0, 0 if ONE in plant.pde.inputs else 1))
        self._B, self._D, self._Du = (np.pad(each, padding) for each in (model.Bu, D, model.Du))

        self._drives = np.zeros((len(model.A), 0))
        if bandwidths:
            responses = DriveResponses.of(plant, self._C, [*bandwidths], schedule)
            columns = [model.B[:, model.disturbances[k]] * responses.weight(k, each) for k, each in bandwidths.items()]
            self._drives = np.hstack(columns)
        # The columns span all first states, but a rough one needs large coefficients, which the ridge resists.
        shift = max(spectrum.growth, 0) + spectrum.rate
        self._shapes = linalg.inv(np.eye(len(model.A)) - model.A / shift)

    def predict(self, start: Mapping[str, Formula]) -> Prediction:
        """The prediction. If `start` has formulas, they give the first state of the experiment."""
        modes_for = cache(self._modes)
        predicted = []
        outputs = []
        for pieces in self._schedule.stretches:
            modes = [modes_for(piece.used) for piece in pieces]
            inputs = [self._inputs(piece) for piece in pieces]
            if start and pieces[0].t[0] == self._experiment.recording.t[0]:
                pde = self._plant.pde
                model = self._plant.model
                state, _ = fit_state(start, pde, model, "data.start", inputs[0][: len(pde.inputs), 0])
            else:
                state = self._best_state(pieces, modes, inputs)
            for channels, own in self._march(pieces, modes, inputs, state):
                predicted.append(channels)
                outputs.append(own)
        each = zip(self._experiment.channels, self._schedule.samples, strict=True)
        noises = self._experiment.noises
        return Prediction(
            measured=[channel.values[at] for channel, at in each],
            predicted=[noise * np.concatenate(parts) for noise, *parts in zip(noises, *predicted, strict=True)],
            outputs=np.hstack(outputs),
        )

    def _modes(self, used: tuple[bool, ...]) -> list[Modes]:
        """The modes of the model alone, or of the Kalman filter on the used channels."""
        A = self._plant.model.A
        B = self._B
        C = self._C
        D = self._D
        if self._is_filtered:
            gain = np.zeros(C.T.shape)
            rows = np.flatnonzero(used)
            gain[:, rows] = kalman_gain(A, self._drives, C[rows], self._slowest)
            A = A - gain @ C
            B = np.hstack([B - gain @ D, gain])
        return diagonalised(System(A, B, C, D))[0]

    def _inputs(self, piece: Piece) -> Array:
        """The known inputs and then, for a filter, the channels in units of their noise, as `[row, time]`."""
        rows = [values_at(self._known, piece.t), np.ones((1, len(piece.t)))]
        if self._is_filtered:
            rows.append(values_at(self._followed, piece.t) / self._experiment.noises[:, None])
        return np.vstack(rows)

    def _march(
        self, pieces: Sequence[Piece], modes: Sequence[list[Modes]], inputs: Sequence[Array], state: Array
    ) -> Iterator[tuple[list[Array], Array]]:
        """For each piece, each channel's prediction in units of its noise, and the outputs at the kept times."""
        for piece, groups, u in zip(pieces, modes, inputs, strict=True):
            known = u[: self._D.shape[1]]
            kept = np.append(piece.kept, len(piece.t) - 1)
            y = self._D @ known
            states = np.zeros((len(state), len(kept)))
            for group in groups:
                part, values = group.march(group.left @ state, piece.t, u, kept)
                y = y + part
                states = states + (group.right @ values).real
            state = states[:, -1]
            outputs = self._plant.model.C @ states[:, :-1] + self._Du @ known[:, piece.kept]
            yield [row[at] for row, at in zip(y, piece.sampled, strict=True)], outputs

    def _best_state(self, pieces: Sequence[Piece], modes: Sequence[list[Modes]], inputs: Sequence[Array]) -> Array:
        """The first state of a stretch that leaves the least misfit. The search starts from the steady state."""
        steady: Array = np.sum([self._steady_part(group, inputs[0][:, 0]) for group in modes[0]], axis=0)
        shapes = self._shapes
        size = len(self._shapes)
        normal = np.zeros((size, size))
        right_side = np.zeros(size)
        marched = self._march(pieces, modes, inputs, steady)
        for piece, groups, (predicted, _) in zip(pieces, modes, marched, strict=True):
            decays = [_decays(group, piece.t) for group in groups]
            amplitudes = [group.left @ shapes for group in groups]
            parts = [*zip(groups, decays, amplitudes, strict=True)]
            each = zip(self._experiment.channels, self._experiment.noises, piece.sampled, predicted, strict=True)
            for k, (channel, noise, at, own) in enumerate(each):
                free = np.sum([(decay[at] @ (group.C[k, :, None] * z)).real for group, decay, z in parts], axis=0)
                normal += free.T @ free
                right_side += free.T @ (channel.at(piece.t[at]) / noise - own)
            shapes = np.sum([(group.right @ (decay[-1, :, None] * z)).real for group, decay, z in parts], axis=0)
            if np.abs(shapes).max() < _FORGOTTEN:
                break
        if not normal.any():
            return steady
        ridge = _RIDGE * np.trace(normal) * np.eye(size)
        return np.asarray(steady + self._shapes @ np.linalg.solve(normal + ridge, right_side))

    def _steady_part(self, group: Modes, u: Array) -> Array:
        """These modes' part of the steady state. A mode that is slow beside the log has none, and fades out."""
        inverses = group.poles.conj() / (np.abs(group.poles) ** 2 + self._slowest**2)
        return np.asarray((group.right @ (-inverses * (group.B @ u))).real)


def _decays(group: Modes, t: Array) -> Array:
    """The factors `[time, mode]` by which the modes' free responses have changed since the first time."""
    exponents = np.outer(t - t[0], group.poles)
    return np.exp(np.where(exponents.real > _LEAST_EXPONENT, exponents, _LEAST_EXPONENT))
