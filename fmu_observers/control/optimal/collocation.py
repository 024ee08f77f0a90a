"""Direct collocation: three Radau points and constant inputs on each of equal intervals."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from fmu_observers.control.optimal.formulas import Formula
from fmu_observers.control.optimal.ipopt import Budget, NlpIterate, run_ipopt
from fmu_observers.control.optimal.statement import Columns, Statement
from fmu_observers.control.optimal.transcription import Transcription, lowest_of

DEGREE = 3
POINTS = ca.collocation_points(DEGREE, "radau")
_DIFFERENTIATION, _, _WEIGHTS = ca.collocation_coeff(POINTS)


class Collocation(Transcription):
    """The programme from the model's equations, with exact derivatives."""

    points = POINTS

    def __init__(self, problem: Statement, guess: Columns, intervals: int) -> None:
        super().__init__(problem, guess, intervals)
        self._at = self._scaled_model()

    def _minimise(self, budget: Budget) -> NlpIterate:
        programme, lowest = self._programme()
        return run_ipopt(programme, self._first(), self._bounds(), lowest, budget, {})

    def _scaled(self, formulas: Sequence[Formula]) -> ca.SX:
        entries = (self.problem.expression(f) / self._scale(f) for f in formulas)
        return ca.vertcat(ca.SX(0, 1), *entries)

    def _scaled_model(self) -> ca.Function:
        problem = self.problem
        physical = problem.function(
            problem.symbolic.f / self.x_size,
            problem.expression(problem.running) / self.cost_size,
            self._scaled(problem.path),
            problem.expression(problem.final) / self.cost_size,
            self._scaled(problem.target),
        )
        t, z, w = ca.SX.sym("t"), ca.SX.sym("z", self.n), ca.SX.sym("w", self.m)
        results = physical(t, problem.start + z * self.x_size, w * self.u_size)
        names = ["rate", "running", "path", "final", "target"]
        return ca.Function("scaled", [t, z, w], list(results), ["t", "z", "w"], names)

    def _interval(self) -> tuple[ca.Function, list[float]]:
        """An interval's cost and constraints from its block, and the constraints' lower bounds."""
        index, duration = ca.SX.sym("index"), ca.SX.sym("duration")
        w, z = ca.SX.sym("w", self.m), ca.SX.sym("z", self.n, DEGREE + 1)
        step = duration * self.time_size / self.intervals
        at = [self._at(t=(index + c) * step, z=z[:, j], w=w) for j, c in enumerate([0, *POINTS])]
        rates, running = (ca.horzcat(*(p[key] for p in at[1:])) for key in ("rate", "running"))
        rows = [ca.vec(z @ _DIFFERENTIATION - step * rates)]
        lowest = [0.0] * (self.n * DEGREE)
        for i, formula in enumerate(self.problem.path):
            direct = ca.depends_on(at[0]["path"][i], w)
            # An input jumps at the start. It can meet an equality at one point only.
            places = (
                [2 if direct else DEGREE] if formula.equality else range(not direct, DEGREE + 1)
            )
            rows += [at[j]["path"][i] for j in places]
            lowest += lowest_of([formula]) * len(places)
        block = ca.vertcat(duration, w, ca.vec(z))
        results = [step * running @ _WEIGHTS, ca.vertcat(*rows)]
        return ca.Function("interval", [index, block], results), lowest

    def _programme(self) -> tuple[dict[str, ca.MX], list[float]]:
        n, m, count = self.n, self.m, self.intervals
        interval, lowest = self._interval()
        unknowns = ca.MX.sym("unknowns", count * interval.numel_in(1) + n)
        blocks, end = ca.reshape(unknowns[:-n], -1, count), unknowns[-n:]
        costs, inner = interval.map(count)(np.arange(count), blocks)
        starts, ends = blocks[1 + m : 1 + m + n, :], blocks[-n:, :]
        joins = ca.vec(ca.horzcat(ca.MX(n, 1), ends) - ca.horzcat(starts, end))
        ties = ca.diff(blocks[0, :].T) if self.problem.free_time else ca.MX(0, 1)
        last = self._at(t=blocks[0, -1] * self.time_size, z=end, w=blocks[1 : 1 + m, -1])
        rows = ca.vertcat(joins, ties, ca.vec(inner), last["target"])
        lowest = [0.0] * (joins.numel() + ties.numel()) + lowest * count
        programme = {"x": unknowns, "f": ca.sum2(costs) + last["final"], "g": ca.densify(rows)}
        return programme, lowest + lowest_of(self.problem.target)
