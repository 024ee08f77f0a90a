"""How simulated samples change with the start of a model's states and unknowns."""

import numpy as np

from fmu_observers.analysis.observability.generic_point import GenericPoint, Mask
from fmu_observers.analysis.observability.paths import linearise, time_constants
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.models.differences import central_differences
from fmu_observers.observers.problem import Problem

ROWS_PER_LEVEL = 3


class Experiment:
    """A run under changing inputs, in steps that grow from its fastest time scale to its slowest.

    Its matrices have a row for each sample, and are scaled by the nominals.

    Attributes:
        flows: how the state of each row changes with the start, after `by_transitions`.
    """

    flows: list[Array]

    def __init__(
        self, problem: Problem, point: GenericPoint, columns: int, longer: int = 1
    ) -> None:
        self._problem, self._point = problem, point
        constants = time_constants(problem, point.x, point.inputs[0], point.t)
        fast, slow = constants or (point.span, point.span)
        # A stiff model pays for a long run, and a log cannot show what is far slower than itself.
        end = longer * max(min(3 * slow, 100 * point.span, 2000 * fast), point.span / 20)
        first, count = max(0.2 * min(fast, point.period), 1e-6 * end), 18 + 2 * columns
        self._times = point.t + np.append(0, np.geomspace(min(first, end / count), end, count))
        self._inputs = point.inputs[np.arange(count + 1) // ROWS_PER_LEVEL % len(point.inputs)]
        self._sensors = np.flatnonzero(point.sensors)
        self._scales = np.array([problem.system.outputs[i].scale for i in self._sensors])

    def by_transitions(self, parts: int) -> Array:
        """Every column, with each step taken in `parts`."""
        problem, count = self._problem, len(self._times)
        places = np.arange((count - 1) * parts + 1) / parts
        times = np.interp(places, np.arange(count), self._times)
        steps = linearise(problem, times, self._inputs[places.astype(int)], self._point.x)
        if len(steps) <= len(times) // 2:
            raise RunError(
                f"The model fails by time {times[len(steps)]:g} when it is run from near the "
                "study's start. Give the states and unknowns a `start` at which it runs."
            )
        flow, self.flows = np.diag(problem.scale), []
        rows: list[Array] = []
        for step in steps:
            flow = step.matrix @ flow
            if not np.abs(flow / problem.scale[:, None]).max() < 1e4 and len(rows) > len(times) / 2:
                break  # an unstable mode would drown the others
            self.flows.append(flow / problem.scale[:, None])
            rows.append(step.jacobian[self._sensors] @ flow / self._scales[:, None])
        return np.vstack(rows[::parts])

    def by_differences(self, columns: Mask, step: float) -> Array:
        """Some columns, from two runs each: the cheaper way for a large model."""
        problem, x = self._problem, self._point.x
        scale, units = problem.scale[columns], np.eye(len(x))[:, columns]
        room = np.minimum(x - problem.lower, problem.upper - x)[columns] / scale
        steps = step * np.clip(10 * room, 1e-3, 1.0)
        return central_differences(
            lambda move: self._samples(x + units @ (scale * move)), np.zeros(len(steps)), steps
        )

    def reaches_a_sensor(self) -> Mask:
        """Whether a chain of non-zero derivatives leads from each state to a measurement."""
        system, states = self._problem.system, self._states(self._point.x)
        points = list(zip(states, self._inputs, self._times.tolist(), strict=True))[::5]
        links = np.any([system.jacobian(*point) != 0 for point in points], axis=0)
        seen = np.any([system.output_jacobian(*p)[self._sensors] != 0 for p in points], axis=(0, 1))
        while (more := links[seen].any(axis=0) & ~seen).any():
            seen |= more
        return np.asarray(seen)

    def _states(self, x: Array) -> list[Array]:
        states, problem = [x], self._problem
        for u, t, dt in zip(self._inputs, self._times, np.diff(self._times), strict=False):
            states.append(problem.clip(problem.system.flow(states[-1], u, t, dt, keep=True)))
        return states

    def _samples(self, x: Array) -> Array:
        rows = zip(self._states(x), self._inputs, self._times.tolist(), strict=True)
        outputs = np.array([self._problem.system.output(*row) for row in rows])
        return (outputs[:, self._sensors] / self._scales).ravel()
