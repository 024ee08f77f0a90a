"""Multiple shooting, for an FMU without equations: each interval is simulated from its own start.

Derivatives are differences of those simulations.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fmu_observers.common.arrays import Array
from fmu_observers.control.expansion import Expansion, difference_steps
from fmu_observers.control.optimal.ipopt import Budget, NlpIterate
from fmu_observers.control.optimal.staged import StagedProgramme
from fmu_observers.control.optimal.statement import Columns, Statement
from fmu_observers.control.optimal.transcription import Transcription, lowest_of
from fmu_observers.control.readout import Readout
from fmu_observers.fmi.native.system import accelerated

START, MIDDLE, END = range(3)
SIMPSON = np.array([1, 4, 1]) / 6


class Shooting(Transcription):
    """An interval's results are its last state, its cost, its path constraints and the targets.

    The programme's cost and constraints are a linear map of those and of the unknowns.
    """

    def __init__(self, problem: Statement, guess: Columns, intervals: int) -> None:
        super().__init__(problem, guess, intervals)
        # With the inputs among the states, one call simulates from many points.
        layout = replace(problem.layout, inputs=(), unknowns=dict.fromkeys(problem.inputs, 0))
        typical = dict(zip(problem.inputs, problem.default_inputs.tolist(), strict=True))
        layout = replace(layout, values={**layout.values, **typical})
        self._system = accelerated(problem.model.system(layout))
        along = [name for formula in (problem.running, *problem.path) for name in formula.names]
        at_end = [name for formula in (problem.final, *problem.target) for name in formula.names]
        self._along, self._at_end = (Readout(self._system, names) for names in (along, at_end))
        self._halved = bool(problem.running.names or problem.path)
        self._path = []
        for formula in problem.path:
            direct = problem.is_direct(formula, guess)
            # An input jumps at the start. It can meet an equality at one point only.
            places = [MIDDLE if direct else END] if formula.equality else range(not direct, END + 1)
            self._path += [(formula, self._scale(formula), place) for place in places]
        self._targets = [(formula, self._scale(formula)) for formula in problem.target]
        self._width = self.n + 1 + len(self._path) + len(self._targets)

    def _results(self, blocks: Array) -> Array:
        """By interval and point, from a block for each."""
        problem, n, m, count = self.problem, self.n, self.m, self.intervals
        steps = blocks[..., 0] * self.time_size / count
        times, nothing = np.arange(count)[:, None] * steps, np.empty((count, 0))
        x = problem.start + blocks[..., 1 + m :] * self.x_size
        z = [np.dstack((x, blocks[..., 1 : 1 + m] * self.u_size))]
        parts = 1 + self._halved
        for part in range(parts):
            z.append(self._flows(z[-1], times + part * steps / parts, steps / parts))
        results = np.zeros((*steps.shape, self._width))
        results[..., :n] = (z[-1][..., :n] - problem.start) / self.x_size
        places = [
            self._along.columns(points, nothing, times + place * steps / parts)
            for place, points in enumerate(z)
        ]
        rates = np.array([problem.running.along(columns) for columns in places])
        mean = SIMPSON @ rates if self._halved else rates[0]
        results[..., n] = steps * mean.reshape(steps.shape) / self.cost_size
        for row, (formula, scale, place) in enumerate(self._path, n + 1):
            results[..., row] = formula.along(places[place]).reshape(steps.shape) / scale
        last = self._at_end.columns(z[-1][-1:], nothing[-1:], (times + steps)[-1:])
        results[-1, :, n] += problem.final.along(last) / self.cost_size
        for row, (formula, scale) in enumerate(self._targets, n + 1 + len(self._path)):
            results[-1, :, row] = formula.along(last) / scale
        return results

    def _flows(self, points: Array, times: Array, steps: Array) -> Array:
        after, nothing = np.empty_like(points), np.empty(0)
        for k, lengths in enumerate(steps):
            for length in set(lengths.tolist()):
                same = lengths == length
                t = float(times[k, same][0])
                after[k, same] = self._system.flows(points[k, same], nothing, t, length)
        return after

    def _expand(self, blocks: Array) -> Expansion:
        """A fixed duration is left out."""
        fixed, problem = int(not self.problem.free_time), self.problem
        low, high = (
            np.concatenate(([duration], u / self.u_size, (x - problem.start) / self.x_size))[fixed:]
            for duration, u, x in zip(
                (0, np.inf), (problem.low, problem.high), problem.state_bounds, strict=True
            )
        )

        def results(points: Array) -> Array:
            durations = np.broadcast_to(blocks[:, None, :fixed], (*points.shape[:2], fixed))
            return self._results(np.dstack((durations, points)))

        centres = blocks[:, fixed:]
        steps = difference_steps(centres, np.ones(len(low)), self._system.has_derivatives)
        return Expansion(results, centres, steps, low, high)

    def _maps(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The cost and then the constraints, from all results and from the unknowns."""
        n, m, count, paths = self.n, self.m, self.intervals, len(self._path)
        results = np.arange(count * self._width).reshape(count, -1)
        size = count * (1 + m + n) + n
        blocks = np.arange(size - n).reshape(count, -1)
        result, unknown = (sparse.eye_array(k, format="csr") for k in (results.size, size))
        nodes = unknown[np.append(blocks[:, 1 + m :], np.arange(size - n, size))]
        durations = blocks[: count if self.problem.free_time else 1, 0]
        ties = unknown[durations[1:]] - unknown[durations[:-1]]
        bounded = result[np.append(results[:, n + 1 : n + 1 + paths], results[-1, n + 1 + paths :])]
        cost = sparse.csr_array(result[results[:, n]].sum(axis=0)[None])
        ends = sparse.vstack((sparse.csr_array((n, results.size)), result[results[:, :n].ravel()]))
        rows = [[cost, None], [ends, -nodes], [None, ties], [bounded, None]]
        both = sparse.block_array(rows, format="csr")
        return both[:, : results.size], both[:, results.size :]

    def _minimise(self, budget: Budget) -> NlpIterate:
        count, size = self.intervals, self.intervals * (1 + self.m + self.n)
        blocks = np.arange(size).reshape(count, -1)
        programme = StagedProgramme(
            lambda v: self._results(v[blocks][:, None]),
            lambda v: self._expand(v[blocks]),
            blocks[:, int(not self.problem.free_time) :],
            *self._maps(),
        )
        bounded = lowest_of([formula for formula, _, _ in self._path]) * count
        bounded += lowest_of(self.problem.target)
        found = programme.minimise(self._first(), self._bounds(), bounded, budget)
        # The last interval holds the final cost and the targets, so its join has no multiplier.
        costates = found.multipliers[: self.n * (count + 1)].reshape(-1, self.n)
        costates[-1] = 2 * costates[-2] - costates[-3]
        return found
