"""What collocation and shooting share: equal intervals, and a programme scaled by a guess.

IPOPT sees states, inputs, the duration, the cost and each constraint divided by a typical size.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.control.optimal.formulas import Formula
from fmu_observers.control.optimal.ipopt import Budget, NlpIterate
from fmu_observers.control.optimal.statement import Columns, Statement
from fmu_observers.control.optimal.trajectory import costate_columns


class NlpResult(NamedTuple):
    """IPOPT's last iterate, whether or not it `converged`, and its word for how it ended."""

    converged: bool
    feasible: bool
    status: str
    cost: float
    cost_size: float
    columns: Columns


class Transcription(ABC):
    """The unknowns are a block for each interval, and then the last state.

    A block is the duration, the inputs, and the states at the start and at each of the `points`.
    Each interval's own copy of the duration is tied to the next one's, so that the programme's
    matrices stay banded. The first constraints join the intervals; their multipliers are the
    costates.
    """

    points: Sequence[float] = ()

    def __init__(self, problem: Statement, guess: Columns, intervals: int) -> None:
        self.problem, self.guess, self.intervals = problem, guess, intervals
        self.sizes = problem.sizes(guess)
        self.x_size = np.array([self.sizes[name] for name in problem.states])
        self.u_size = np.array([self.sizes[name] for name in problem.inputs])
        self.time_size = self.sizes["time"]
        self.cost_size = self._cost_size()
        self.n, self.m = len(problem.states), len(problem.inputs)

    @abstractmethod
    def _minimise(self, budget: Budget) -> NlpIterate: ...

    def solve(self, budget: Budget) -> NlpResult:
        found = self._minimise(budget)
        columns = self._columns(found.unknowns, found.multipliers)
        return NlpResult(
            found.converged,
            found.feasible,
            found.status,
            found.cost * self.cost_size,
            self.cost_size,
            columns,
        )

    def _scale(self, formula: Formula) -> float:
        return formula.scale(self.guess, self.sizes)

    def _cost_size(self) -> float:
        """A cost of small deviations is far below what the nominals suggest: the guess shows it."""
        running, final, guess = self.problem.running, self.problem.final, self.guess
        costs = [(running, self.time_size), (final, 1.0)]
        nominal = sum(self._scale(cost) * span for cost, span in costs if cost.names) or 1.0
        seen = np.abs(running.along(guess)).mean() * self.time_size + abs(final.along(guess)[-1])
        return max(float(seen), 1e-6 * nominal) if 0 < seen < nominal else nominal

    def _packed(self, duration: Array, u: Array, z: Array, end: Array) -> Array:
        blocks = np.column_stack([duration / self.time_size, u / self.u_size, z])
        return np.append(blocks, end)

    def _bounds(self) -> tuple[Array, Array]:
        """The states' bounds hold at the points, or without any where the intervals meet."""
        problem, count = self.problem, self.intervals

        def side(duration: float, u: Array, x: Array, far: float) -> Array:
            bound, free = (x - problem.start) / self.x_size, np.full(self.n, far)
            joint = free if self.points else bound
            z = np.tile(np.concatenate([joint, *[bound] * len(self.points)]), (count, 1))
            z[0, : self.n] = far
            return self._packed(np.full(count, duration), np.tile(u, (count, 1)), z, joint)

        low, high = problem.state_bounds
        return (
            side(problem.shortest, problem.low, low, -np.inf),
            side(problem.longest, problem.high, high, np.inf),
        )

    def _first(self) -> Array:
        problem, count, guess = self.problem, self.intervals, self.guess

        def sample(names: list[str], places: Array) -> Array:
            times = places * guess["time"][-1] / count
            return np.stack([np.interp(times, guess["time"], guess[n]) for n in names], axis=-1)

        index = np.arange(count, dtype=float)
        x = sample(problem.states, index[:, None] + [0, *self.points, 1])
        z, u = (x - problem.start) / self.x_size, sample(problem.inputs, index)
        durations = np.full(count, self.time_size)
        return self._packed(durations, u, z[:, :-1].reshape(count, -1), z[-1, -1])

    def _columns(self, unknowns: Array, multipliers: Array) -> Columns:
        n, m, count, problem = self.n, self.m, self.intervals, self.problem
        blocks = unknowns[:-n].reshape(count, -1)
        z = np.vstack([np.zeros(n), blocks[1:, 1 + m : 1 + m + n], unknowns[-n:]])
        x = np.clip(problem.start + z * self.x_size, *problem.state_bounds)
        u = np.clip(blocks[:, 1 : 1 + m] * self.u_size, problem.low, problem.high)
        duration = np.clip(blocks[-1, 0] * self.time_size, problem.shortest, problem.longest)
        columns = problem.columns(np.linspace(0, duration, count + 1), x, np.vstack([u, u[-1]]))
        costates = multipliers[: n * (count + 1)].reshape(-1, n) * self.cost_size / self.x_size
        return columns | costate_columns(problem.states, costates)


def lowest_of(formulas: Sequence[Formula]) -> list[float]:
    return [0.0 if formula.equality else -np.inf for formula in formulas]
