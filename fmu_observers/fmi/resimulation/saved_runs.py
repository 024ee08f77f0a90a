"""Estimating the unknowns of an FMU whose state can be saved and restored, but not set.

A reference run goes on from row to row, beside one run for each unknown in which that unknown is
a little larger. Their differences make h linear in z. When the estimate has moved away from the
reference, the runs are made again, but only so often that the cost stays linear in the rows.

A constant has had its value since the start. An unknown that drifts is taken to have had its
value over a window of rows, before which the runs keep the values that they were given. The
window is as long as the drift takes to show in the sensors, which is also about how long a Kalman
filter remembers.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.findings import FindingKind, announce
from fmu_observers.common.instants import time_slack
from fmu_observers.fmi.engine import Engine
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Instance
from fmu_observers.fmi.python.cosim_trajectories import unknowns_after
from fmu_observers.fmi.python.discretise import van_loan
from fmu_observers.fmi.simulation import CoSimulationRun, SavedRun
from fmu_observers.models.noisy_layout import NoisyLayout
from fmu_observers.models.system import Transition

# Rows that may be run again for a new reference: so many at first, and so many more each row.
FIRST_ALLOWANCE, ALLOWANCE_PER_ROW = 100, 4
# The reference is left behind when the estimate is so many perturbations from it.
FAR = 3
# The window is cut by a third when the variance of the drift over it, times the information that
# it holds, passes this. The errors and their std are then near those of the exact filter.
TELLING = 3.0
# For how many rows the runs are kept, for late samples.
KEPT = 64
# Past this, for the shortest window, the error is three times the std or more.
TOO_TELLING = 30.0

FAST_DRIFT = FindingKind(
    "fast-drift",
    "An unknown of a re-simulated FMU may drift further in one row than its std says.",
    "Lower its drift, or export the model for Model Exchange.",
)


class _Track(NamedTuple):
    """A run as it was at some row, with its unknowns there."""

    run: CoSimulationRun
    z: Array
    saved: SavedRun


class _Frame(NamedTuple):
    """The reference and then the perturbed runs at `row`, and where their window `opens`.

    Attributes:
        origins: the reference and the runs of the constants, at the window's opening.
    """

    row: int
    tracks: list[_Track]
    opens: int
    origins: list[_Track]


def constant_entries(index_map: IndexMap, drifts: Mapping[str, float]) -> list[int]:
    """The places in z of the FMU's unknowns that neither drift nor have derivatives."""
    return [
        int(entry)
        for entry in index_map.driven
        if not (index_map.chain[entry].any() or drifts.get(index_map.states[entry].name))
    ]


class SavedRunsEngine(Engine):
    """z holds the unknowns alone.

    Args:
        runs: one for the reference, and one for each constant, which may be a fixed parameter.
            They take w as their inputs, and count time as the model does.
        drifts: of the unknowns that the FMU lets change during a run.
        perturbation: the relative size of differences through the FMU's steps.
    """

    def __init__(
        self,
        instance: Instance,
        index_map: IndexMap,
        runs: Sequence[CoSimulationRun],
        drifts: Mapping[str, float],
        perturbation: float,
    ) -> None:
        super().__init__(instance, index_map)
        self._runs, self._perturbation = runs, perturbation
        self._computed = index_map.selection()[1]
        self._constants = constant_entries(index_map, drifts)
        self._varying: list[int] = []
        self._drifts: dict[int, float] = {}
        for entry in sorted({*index_map.driven.tolist()} - {*self._constants}):
            name = index_map.states[entry].name
            last = entry + index_map.layout.unknowns[name]
            self._varying += range(entry, last + 1)
            if drift := drifts.get(name):
                self._drifts[last] = drift
        self._entries = self._constants + self._varying
        self._noise = np.array([self._noise_of(row) for row in self._computed])
        self._frames: deque[_Frame] = deque(maxlen=KEPT)
        self._times: list[float] = []
        self._inputs: list[Array] = []
        self._settled: list[Array] = []  # z at each row before the window
        self._trial: Array | None = None
        self._read: tuple[object, _Frame, tuple[Array, Array]] | None = None
        self._allowance, self._window = FIRST_ALLOWANCE, 0

    def _noise_of(self, row: int) -> float:
        layout, output = NoisyLayout.of(self.index_map.layout), self.index_map.outputs[row]
        if row >= len(layout.measured):
            return np.inf
        return layout.noise.get(output.name) or 0.01 * output.scale

    def start(self, u: Array, t: float) -> Array:
        self._frames.clear()
        self._times, self._inputs, self._settled, self._trial = [t], [u.copy()], [], None
        self._allowance, self._window = FIRST_ALLOWANCE, 0
        return self.index_map.with_unknowns(np.zeros(0))

    def flow(self, z: Array, u: Array, t: float, dt: float, *, keep: bool = False) -> Array:
        self._trial = None if keep else u.copy()
        if keep:
            with self._forgetting_on_error():
                self._keep(z, u, t, dt)
        return unknowns_after(self.index_map, z, dt)

    def transition(
        self, z: Array, u: Array, t: float, dt: float, noise: Array, *, keep: bool = False
    ) -> Transition:
        after, chain = self.flow(z, u, t, dt, keep=keep), self.index_map.chain
        if chain.any():
            return Transition(after, *van_loan(dt * chain, dt * noise))
        return Transition(after, np.eye(len(z)), dt * noise)

    def derivative(self, z: Array, u: Array, t: float) -> Array:
        return self.index_map.chain.dot(z)

    def jacobian(self, z: Array, u: Array, t: float) -> Array:
        return self.index_map.chain.copy()

    def output(self, z: Array, u: Array, t: float) -> Array:
        points, values = self._outputs(z, u, t)
        return values[0] + self._slopes(points, values).dot(z - points[0])

    def output_jacobian(self, z: Array, u: Array, t: float) -> Array:
        return self._slopes(*self._outputs(z, u, t))

    def _slopes(self, points: Array, values: Array) -> Array:
        matrix = np.zeros((len(self._computed), points.shape[1]))
        steps = (points[1:] - points[0])[:, self._entries]
        matrix[:, self._entries] = np.linalg.solve(steps, values[1:] - values[0]).T
        return matrix

    @contextmanager
    def _forgetting_on_error(self) -> Iterator[None]:
        """An instance that has failed must be started again."""
        try:
            yield
        except RunError:
            self._frames.clear()
            raise

    def _row_at(self, u: Array, t: float) -> int:
        """The last row at or before `t`. The last of `_inputs` is only a guess of what follows."""
        if not self._times or t < self._times[0] - time_slack(t):
            self.start(u, t)
        return bisect_right(self._times, t + time_slack(t)) - 1

    def _outputs(self, z: Array, u: Array, t: float) -> tuple[Array, Array]:
        """z and the outputs of each run at `t`."""
        row = self._row_at(u, t)
        ahead = t - self._times[row] if t - self._times[row] > time_slack(t) else 0.0
        is_last = row + 1 == len(self._times)
        held = self._trial if is_last and self._trial is not None else self._inputs[row]
        with self._forgetting_on_error():
            frame = self._frame(row, unknowns_after(self.index_map, z, -ahead))
            key = (ahead, u.tobytes(), held.tobytes() if ahead else None)
            if not (self._read and self._read[0] == key and self._read[1] is frame):
                points, values = [], []
                for run, point, saved in frame.tracks:
                    run.restore(saved)
                    points.append(self._step(run, point, held, ahead))
                    values.append(run.read(self.index_map.w(points[-1], u))[self._computed])
                self._read = key, frame, (np.array(points), np.array(values))
        return self._read[2]

    def _keep(self, z: Array, u: Array, t: float, dt: float) -> None:
        row = self._row_at(u, t)
        del self._times[row + 1 :], self._inputs[row + 1 :]
        while self._frames and self._frames[-1].row > row:
            self._frames.pop()
        if t - self._times[row] > time_slack(t):
            self._times.append(t)
            self._inputs.append(u.copy())
            row += 1
        self._inputs[row] = u.copy()
        self._allowance += ALLOWANCE_PER_ROW
        frame = self._frame(row, z)
        self._follow(frame, z)
        self._times.append(t + dt)
        self._inputs.append(u.copy())

    def _follow(self, frame: _Frame, z: Array) -> None:
        """Move the window on, or bring the reference to the estimate, where that is due."""
        row, length = frame.row, frame.row - frame.opens
        distances = np.max([np.abs(z - track.z) for track in frame.tracks], axis=0)
        far = distances > FAR * self._steps(z, length)
        if far[self._constants].any() and row <= self._allowance:
            self._allowance -= row
            self._from_the_start(row, frame.opens, z)
        elif length > 1 and self._drift_shows(frame, z):
            self._window = 2 * length // 3
            self._renew(frame, row - self._window, z)
        elif far[self._varying].any() and length <= self._allowance:
            self._allowance -= length
            self._renew(frame, frame.opens, z)

    def _drift_shows(self, frame: _Frame, z: Array) -> bool:
        """Whether the drift of each unknown over the window would show in the sensors."""
        if not self._drifts:
            return False
        index_map, length = self.index_map, frame.row - frame.opens
        t, u = self._times[frame.row], self._inputs[frame.row]
        points, values = self._outputs(z, u, t)
        span = (t - self._times[frame.opens]) / index_map.time_factor
        for entry, drift in self._drifts.items():
            run = 1 + self._entries.index(entry)
            weight = drift * (span * length) ** 0.5 / (points[run] - points[0])[entry] / self._noise
            telling = np.sum((weight * (values[run] - values[0])) ** 2)
            if telling < TELLING:
                return False
            if length == 2 and telling > TOO_TELLING:
                reference, _, saved = frame.tracks[0]
                reference.restore(saved)
                at_once = reference.read(index_map.w(points[run], u))[self._computed]
                if np.sum((weight * (values[run] - at_once)) ** 2) > TOO_TELLING:
                    cause = (
                        "It drifts so fast that its estimate is a row late, by more than its std."
                    )
                    announce(FAST_DRIFT.found(index_map.states[entry].name, cause))
        return True

    def _frame(self, row: int, z: Array) -> _Frame:
        """The runs at that row, made around `z` if there are none to go on from."""
        frame = next((frame for frame in reversed(self._frames) if frame.row <= row), None)
        if frame is None:
            opens = min(len(self._settled), max(row - self._window, 0))
            return self._from_the_start(row, opens, z)
        if frame.row < row:
            newest = frame is self._frames[-1]
            tracks = [self._through(track, frame.row, row) for track in frame.tracks]
            frame = frame._replace(row=row, tracks=tracks)
            self._frames.extend([frame] * newest)
        return frame

    def _from_the_start(self, row: int, opens: int, z: Array) -> _Frame:
        self._frames.clear()
        z = np.clip(z, self.index_map.low, self.index_map.high)
        first = unknowns_after(self.index_map, z, self._times[0] - self._times[row])
        points = [z, *self._perturbed(z, self._constants, 0)]
        origins = []
        for run, point in zip(self._runs, points, strict=True):
            past = [self._with_varying(point, other) for other in self._settled[:opens]]
            initial = past[0] if past else self._with_varying(point, first)
            run.start(self.index_map.w(initial, self._inputs[0]), self._times[0])
            for index, values in enumerate(past):
                self._step(run, values, self._inputs[index], self._times[index + 1] - run.time)
            origins.append(_Track(run, point, run.save()))
        return self._renew(_Frame(row, [], opens, origins), opens, z)

    def _renew(self, frame: _Frame, opens: int, z: Array) -> _Frame:
        """Run the window again with the varying unknowns of `z`, and let it open at `opens`."""
        index_map, row = self.index_map, frame.row

        def back_at(index: int) -> Array:
            point = unknowns_after(index_map, z, self._times[index] - self._times[row])
            return np.clip(point, index_map.low, index_map.high)

        self._settled[frame.opens :] = map(back_at, range(frame.opens, opens))
        first = back_at(frame.opens)
        origins = [o._replace(z=self._with_varying(o.z, first)) for o in frame.origins]
        origins = [self._through(origin, frame.opens, opens) for origin in origins]
        points = self._perturbed(origins[0].z, self._varying, row - opens)
        starts = origins + [origins[0]._replace(z=point) for point in points]
        self._frames.append(
            _Frame(row, [self._through(track, opens, row) for track in starts], opens, origins)
        )
        return self._frames[-1]

    def _with_varying(self, z: Array, other: Array) -> Array:
        z = z.copy()
        z[self._varying] = other[self._varying]
        return z

    def _steps(self, z: Array, rows: int) -> Array:
        """Perturbations, of which those of derivatives show over so many rows."""
        times = self._times[-1 - max(rows, 1) :]
        scale = self.index_map.scale_over(times[-1] - times[0] or self.index_map.time_factor)
        return self._perturbation * np.maximum(np.abs(z), 0.1 * scale)

    def _perturbed(self, z: Array, entries: list[int], rows: int) -> Array:
        steps = self._steps(z, rows)
        return z + np.diag(np.where(z + steps > self.index_map.high, -steps, steps))[entries]

    def _through(self, track: _Track, first: int, last: int) -> _Track:
        if first == last:
            return track
        run, z, saved = track
        run.restore(saved)
        for row in range(first, last):
            z = self._step(run, z, self._inputs[row], self._times[row + 1] - run.time)
        return _Track(run, z, run.save())

    def _step(self, run: CoSimulationRun, z: Array, u: Array, dt: float) -> Array:
        """Hold the unknowns at their mean over the step, and give z after it."""
        index_map = self.index_map
        if dt:
            index_map.counts["steps"] += 1
            run.advance(index_map.w(unknowns_after(index_map, z, dt / 2), u), dt)
        return unknowns_after(index_map, z, dt)
