"""The most probable trajectory over some instants, by Gauss-Newton steps inside the bounds."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.kalman.joint import JointGaussian
from fmu_observers.observers.kalman.projection import most_probable
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.stored import stored_as

MAX_ITERATIONS = 40
# A solve has converged when no state would move by this many of its standard deviations.
SETTLED = 1e-3
SHORTEST_STEP = 0.02
# The second start lies this many standard deviations inside the bounds.
INSIDE = 0.5


@stored_as("Tangent")
class Linearisation(NamedTuple):
    """A map near `origin`."""

    origin: Array
    value: Array
    matrix: Array

    def at(self, x: Array) -> Array:
        return self.value + self.matrix @ (x - self.origin)


@stored_as("Reading")
class MeasurementTerm(NamedTuple):
    """The samples of an instant, and the outputs there."""

    u: Array
    t: float
    y: Array
    outputs: Linearisation


@stored_as("Move")
class DynamicsTerm(NamedTuple):
    """The step from an instant to the next, with a root of its process noise."""

    u: Array
    t: float
    dt: float
    flow: Linearisation
    noise: Array


@stored_as("Stage")
class Stage(NamedTuple):
    """An instant: its estimate, any samples, and its step unless it is last."""

    x: Array
    reading: MeasurementTerm | None = None
    move: DynamicsTerm | None = None


class WindowSolution(NamedTuple):
    """Stages at their best estimates.

    Attributes:
        root: of the covariance of all stages together, as if there were no bounds.
        cost: the weighted sum of squares.
    """

    stages: tuple[Stage, ...]
    root: Array
    cost: float
    converged: bool


class Solver:
    """Each step solves the linearised problem in square-root covariance form.

    No covariance is inverted, so any may be singular. A stage keeps its tangents until its
    estimate moves, which saves most of the model's work.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._system = problem, problem.system
        self._intensity = np.diag(problem.drift**2)
        self._noise_std = problem.noise_std()
        self._accuracy = max(
            10 * self._system.tolerance, 0.0 if self._system.has_derivatives else 1e-5
        )

    def reading(self, x: Array, u: Array, t: float, y: Array) -> MeasurementTerm:
        values, jacobian = self._system.output(x, u, t), self._system.output_jacobian(x, u, t)
        return MeasurementTerm(u, t, y, Linearisation(x, values[: len(y)], jacobian[: len(y)]))

    def move(self, x: Array, u: Array, t: float, dt: float, *, keep: bool = False) -> DynamicsTerm:
        end, matrix, noise = self._system.transition(x, u, t, dt, self._intensity, keep=keep)
        return DynamicsTerm(u, t, dt, Linearisation(x, end, matrix), gaussian.matrix_root(noise))

    def step_across(self, arrival: Gaussian, stage: Stage) -> JointGaussian:
        """The Kalman step across a stage, along its tangents."""
        belief, _ = self._read(arrival, stage.reading)
        if stage.move is None:
            return JointGaussian.last(belief)
        flow = stage.move.flow
        return JointGaussian.of(
            belief, flow.at(belief.x), flow.matrix @ belief.root, stage.move.noise
        )

    def solve(self, arrival: Gaussian, stages: tuple[Stage, ...]) -> WindowSolution:
        """The best trajectory from the stages' estimates, given the belief at the first one.

        A bound is often a false minimum, since a rate is flat at zero concentration. A solution
        that touches one therefore competes with a second, started from further inside.
        """
        first = self._descend(arrival, stages)
        if (inner := self._inside(first)) is not None:
            with suppress(RunError):
                second = self._descend(arrival, inner)
                if second.converged and (second.cost < first.cost or not first.converged):
                    return second
        return first

    def _descend(self, arrival: Gaussian, stages: tuple[Stage, ...]) -> WindowSolution:
        lower, upper = self._bounds(len(stages))
        length, previous = 1.0, None
        for _ in range(MAX_ITERATIONS):
            path, misfit = self._joint(arrival, stages)
            best, distance = most_probable(path, lower, upper)
            best, cost = best.reshape(len(stages), -1), misfit + distance
            slack = self._slack(best, path.root)
            if not any(map(_stale, stages, best, slack)):
                stages = tuple(s._replace(x=x) for s, x in zip(stages, best, strict=True))
                return WindowSolution(stages, path.root, cost, True)
            step = best - [stage.x for stage in stages]
            if previous is not None:
                length = _step_length(length, previous / slack, step / slack)
            moved = self._stepped(stages, length * step, slack)
            while moved is None and length > SHORTEST_STEP:
                length /= 2
                moved = self._stepped(stages, length * step, slack)
            if moved is None:
                break
            stages, previous = moved, step
        return WindowSolution(stages, path.root, cost, False)

    def _inside(self, solution: WindowSolution) -> tuple[Stage, ...] | None:
        """The stages moved off the bounds that they touch; None if there is no such start."""
        x = np.array([stage.x for stage in solution.stages])
        lower, upper = self._bounds(len(x))
        slack = self._slack(x, solution.root)
        flat, margin = x.ravel(), INSIDE * np.linalg.norm(solution.root, axis=1)
        margin = np.minimum(margin, (upper - lower) / 2)
        touching = np.minimum(flat - lower, upper - flat) < slack.ravel()
        if not (touching & (margin > slack.ravel())).any():
            return None
        inner, _ = most_probable(Gaussian(flat, solution.root), lower + margin, upper - margin)
        return self._stepped(solution.stages, inner.reshape(x.shape) - x, slack)

    def _bounds(self, count: int) -> tuple[Array, Array]:
        return np.tile(self._problem.lower, count), np.tile(self._problem.upper, count)

    def _slack(self, x: Array, root: Array) -> Array:
        """How far each state may lie from where its stage was linearised."""
        std = np.linalg.norm(root, axis=1).reshape(x.shape)
        return SETTLED * std + self._accuracy * np.maximum(self._problem.scale, np.abs(x))

    def _joint(self, arrival: Gaussian, stages: Sequence[Stage]) -> tuple[Gaussian, float]:
        """The belief of all stages together along their tangents, and the cost of its mean."""
        path, size, cost = arrival, len(arrival.x), 0.0
        for stage in stages:
            path, misfit = self._read(path, stage.reading)
            cost += misfit
            if stage.move is not None:
                flow, known = stage.move.flow, len(path.x)
                root = np.zeros((known + size, known + size))
                root[:known, :known] = path.root
                root[known:, :known] = flow.matrix @ path.root[-size:]
                root[known:, known:] = stage.move.noise
                path = Gaussian(np.concatenate((path.x, flow.at(path.x[-size:]))), root)
        if not np.isfinite(path.x.sum() + (path.root**2).sum()):
            raise RunError(
                "The moving-horizon solve diverged. Check the units of the log, and try a closer "
                "`start`, a smaller `std`, a shorter `horizon`, or bounds."
            )
        return path, cost

    def _read(self, path: Gaussian, reading: MeasurementTerm | None) -> tuple[Gaussian, float]:
        """`path` corrected by samples of its last instant, and what they add to the cost."""
        if reading is None:
            return path, 0.0
        outputs, size, cost = reading.outputs, len(reading.outputs.origin), 0.0
        jacobian = np.zeros((len(reading.y), len(path.x)))
        jacobian[:, -size:] = outputs.matrix
        for channel in np.flatnonzero(~np.isnan(reading.y)):
            one = slice(channel, channel + 1)
            predicted = outputs.at(path.x[-size:])[one]
            path, seen = gaussian.update(
                path, reading.y[one], predicted, jacobian[one], self._noise_std[one]
            )
            cost += seen.innovation[0] ** 2 / seen.covariance[0, 0]
        return path, cost

    def _stepped(
        self, stages: Sequence[Stage], steps: Array, slack: Array
    ) -> tuple[Stage, ...] | None:
        """The stages moved and linearised afresh, or None if the model fails there."""
        try:
            return tuple(map(self._moved, stages, steps, slack))
        except RunError:
            return None

    def _moved(self, stage: Stage, step: Array, slack: Array) -> Stage:
        x, reading, move = self._problem.clip(stage.x + step), stage.reading, stage.move
        # Half the slack, so that a stage that keeps its tangents is sure to settle.
        if _stale(stage, x, slack / 2):
            reading = reading and self.reading(x, reading.u, reading.t, reading.y)
            move = move and self.move(x, move.u, move.t, move.dt)
        return Stage(x, reading, move)


def _stale(stage: Stage, x: Array, slack: Array) -> bool:
    """Whether the stage was linearised too far from `x`."""
    tangents = (stage.reading and stage.reading.outputs, stage.move and stage.move.flow)
    return any((np.abs(x - tangent.origin) > slack).any() for tangent in tangents if tangent)


def _step_length(length: float, previous: Array, step: Array) -> float:
    """The secant rule (Aitken): it shortens steps that swing, and needs no merit function."""
    change = (step - previous).ravel()
    turning = -float(previous.ravel() @ change)
    if turning <= 0:
        return min(2 * length, 1.0)
    return min(max(length * turning / float(change @ change), SHORTEST_STEP), 1.0)
