"""The most probable path of the states, by the iterated extended Kalman smoother.

A Kalman filter is linearised along a guess of the path, and smoothed; that gives the next guess.
This is the Gauss-Newton method on the whole log. A filter linearises each step once, at what it
then believes, and never mends the harm. Here each step is linearised where the plant was.
"""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fmu_observers.analysis.diagnostics.examination import Examination, states_of
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.models.system import System, Transition
from fmu_observers.observers.kalman.ekf import EKF
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.kalman.joint import RESOLUTION
from fmu_observers.observers.native.timeline import new_timeline
from fmu_observers.observers.records import Correction
from fmu_observers.observers.run import Run
from fmu_observers.observers.timeline import Timeline

MAX_PASSES, MAX_SETBACKS = 12, 2
# In a pass, a point moves by its standard deviation and this share of the path's range at most.
REACH = 0.1
# A path has settled when this share of its points moves by less than so many standard deviations.
SETTLED_SHARE, SETTLED = 0.9, 0.2
# So many standard deviations past a bound, a point is clearly outside.
OUTSIDE = 3.0
# A time, and how many steps have begun at it: a dose is a step of no length.
Place = tuple[float, int]


class BestPath(NamedTuple):
    """The filter that was linearised along the path, and the path's x in each of its rows.

    The passes ignore bounds, so the path means little unless it `keeps_bounds` of itself.
    """

    run: Run
    x: Array
    keeps_bounds: bool


class _Step(NamedTuple):
    """A prediction, linked to the one before. A replay for a late sample thus leaves no trace."""

    place: Place
    before: Gaussian
    matrix: Array
    after: Gaussian
    last: "_Step | None"


class _Belief(NamedTuple):
    gaussian: Gaussian
    step: _Step | None

    def place(self, t: float) -> Place:
        return (t, self.step.place[1] + 1) if self.step and self.step.place[0] == t else (t, 0)


class _Linearised:
    """A system as it is to first order at `point`."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.point = self.matrix = np.empty(0)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._system, name)

    def transition(self, x: Array, *arguments: Any, **options: Any) -> Transition:
        end, self.matrix, noise = self._system.transition(self.point, *arguments, **options)
        return Transition(end + self.matrix @ (x - self.point), self.matrix, noise)

    def output(self, x: Array, u: Array, t: float) -> Array:
        self._jacobian = self._system.output_jacobian(self.point, u, t)
        return np.asarray(self._system.output(self.point, u, t) + self._jacobian @ (x - self.point))

    def output_jacobian(self, x: Array, u: Array, t: float) -> Array:
        return self._jacobian


class _AlongPath(EKF):
    """An EKF that linearises at `guess(place, x)`, and whose estimates ignore bounds."""

    guess: Callable[[Place, Array], Array]
    clip: Callable[[Array], Array]
    system: Any

    @classmethod
    def of(cls, ekf: Any, examination: Examination) -> "_AlongPath":
        self = object.__new__(cls)
        vars(self).update(vars(ekf))
        self.clip = ekf.problem.clip
        self.system = _Linearised(examination.timed(ekf.problem).system)
        free = np.full(len(ekf.problem.lower), np.inf)
        self.problem = replace(ekf.problem, system=self.system, lower=-free, upper=free)
        return self

    def initial(self, u: Array, t: float) -> Any:
        return _Belief(super().initial(u, t), None)

    def predict(self, state: Any, u: Array, t: float, dt: float) -> Any:
        self._linearise(state, t)
        after = super().predict(state.gaussian, u, t, dt)
        step = _Step(state.place(t), state.gaussian, self.system.matrix, after, state.step)
        return _Belief(after, step)

    def correct(self, state: Any, u: Array, t: float, y: Array) -> tuple[Any, Correction]:
        self._linearise(state, t)
        after, correction = super().correct(state.gaussian, u, t, y)
        return _Belief(after, state.step), correction

    def summarize(self, state: Any, u: Array, t: float) -> Array:
        """The states alone."""
        x, root = state.gaussian
        summary = np.zeros((2, len(self.problem.reported)))
        summary[:, : len(x)] = x, np.sqrt(np.einsum("ij,ij->i", root, root))
        return summary.ravel()

    def _linearise(self, state: _Belief, t: float) -> None:
        self.system.point = self.clip(self.guess(state.place(t), state.gaussian.x))


def best_path(examination: Examination, first_guess: Run, rows: int) -> BestPath | None:
    """The path over the first `rows` that the passes settle on; None if they do not."""
    observer = _AlongPath.of(examination.build("ekf"), examination)
    signals, table = examination.run.signals[:rows], np.empty((rows, len(observer.columns.names)))
    times, guessed = first_guess.times.tolist(), states_of(first_guess, observer.problem)
    path: Mapping[Place, Array] = {}

    def guess(place: Place, x: Array) -> Array:
        if place in path:
            return path[place]
        return x if place[1] else guessed[bisect_right(times, place[0]) - 1]

    observer.guess, setbacks, last_move = guess, 0, np.inf
    for _ in range(MAX_PASSES):
        timeline: Timeline[Any] = new_timeline(observer)
        try:
            timeline.fill(table, signals, lambda _: None)
            places, x, std = _smoothed(timeline.nodes[-1].after, times[rows - 1])
        except (RunError, np.linalg.LinAlgError):
            return None
        std = np.hypot(std, examination.least_std)
        outside = (np.abs(x - observer.clip(x)) > OUTSIDE * std).any(axis=1)
        x = observer.clip(x)
        old = np.array([guess(place, point) for place, point in zip(places, x, strict=True)])
        moves = (np.abs(x - old) / std).max(axis=1)
        move = float(np.quantile(moves, SETTLED_SHARE))
        if move < SETTLED:
            path = dict(zip(places, x, strict=True))
            run = replace(examination.run, table=table, columns=observer.columns)
            points = np.array([path[t, 0] for t in times[:rows]])
            return BestPath(run, points, bool(outside.mean() < 1 - SETTLED_SHARE))
        setbacks += move > last_move
        if setbacks > MAX_SETBACKS:
            break
        # A move along a tangent holds only so far, and a wild point is slow to integrate from.
        reach = REACH * (np.ptp(old, axis=0) + np.abs(old).max(axis=0) / 10) + std
        shares = np.nan_to_num(reach / np.abs(x - old), nan=1.0).min(axis=1, keepdims=True)
        step = np.minimum(shares, 0.5 if move > last_move else 1.0) * (x - old)
        path, last_move = dict(zip(places, old + step, strict=True)), move
    return None


def _smoothed(last: _Belief, t: float) -> tuple[list[Place], Array, Array]:
    """Each place from the last to the first, with its smoothed x and its filtered std."""
    steps, step = [], last.step
    while step:
        steps.append(step)
        step = step.last
    roots = np.array([last.gaussian.root, *(step.before.root for step in steps)])
    ahead, predicted = (np.array(part) for part in zip(*(s.after for s in steps), strict=True))
    sizes = (np.linalg.norm(predicted, axis=2) + 1e-5 * np.abs(ahead))[:, :, None] + 1e-150
    whiten = np.linalg.pinv(predicted / sizes, RESOLUTION) / sizes.mT
    moved = whiten @ np.array([step.matrix for step in steps]) @ roots[1:]
    x = [last.gaussian.x]
    for step, shared, white in zip(steps, roots[1:] @ moved.mT, whiten, strict=True):
        x.append(step.before.x + shared @ (white @ (x[-1] - step.after.x)))
    places = [last.place(t), *(step.place for step in steps)]
    return places, np.array(x), np.linalg.norm(roots, axis=2)
