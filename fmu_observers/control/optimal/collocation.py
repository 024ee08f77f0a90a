"""Direct collocation: three Radau points and constant inputs on each of equal intervals.

IPOPT sees states, inputs, the duration, the cost and each constraint divided by a typical size.
"""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.control.optimal.formulas import Formula
from fmu_observers.control.optimal.statement import Columns, Statement
from fmu_observers.control.optimal.trajectory import costate_columns

DEGREE = 3
POINTS = ca.collocation_points(DEGREE, "radau")
_DIFFERENTIATION, _, _WEIGHTS = ca.collocation_coeff(POINTS)
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "mu_strategy": "adaptive",
    "honor_original_bounds": "yes",
    "acceptable_constr_viol_tol": 1e-6,
    "constr_viol_tol": 1e-6,
}


class NlpResult(NamedTuple):
    """IPOPT's last iterate, whether or not it `converged`, and its word for how it ended."""

    converged: bool
    status: str
    cost: float
    columns: Columns


class Collocation:
    """The nonlinear programme, scaled by a guess and started from it.

    Each interval has its own copy of the duration, tied to the next one's, so that the
    programme's matrices stay banded.
    """

    def __init__(self, problem: Statement, guess: Columns, intervals: int) -> None:
        self.problem, self.guess, self.intervals = problem, guess, intervals
        self.sizes = problem.sizes(guess)
        self.x_size = np.array([self.sizes[name] for name in problem.states])
        self.u_size = np.array([self.sizes[name] for name in problem.inputs])
        self.time_size = self.sizes["time"]
        self.cost_size = self._cost_size()
        self.n, self.m = len(problem.states), len(problem.inputs)
        self._at = self._scaled_model()

    def solve(self, iterations: int) -> NlpResult:
        programme, lowest = self._programme()
        options = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        ipopt = _IPOPT | {"max_iter": iterations}
        solver = ca.nlpsol("collocation", "ipopt", programme, options | {"ipopt": ipopt})
        low, high = self._bounds()
        found = solver(x0=np.clip(self._first(), low, high), lbx=low, ubx=high, lbg=lowest, ubg=0)
        columns = self._columns(np.array(found["x"]).ravel(), np.array(found["lam_g"]).ravel())
        stats, cost = solver.stats(), float(found["f"]) * self.cost_size
        return NlpResult(stats["success"], stats["return_status"], cost, columns)

    def _scale(self, formula: Formula) -> float:
        return formula.scale(self.guess, self.sizes)

    def _cost_size(self) -> float:
        """A cost of small deviations is far below what the nominals suggest: the guess shows it."""
        running, final, guess = self.problem.running, self.problem.final, self.guess
        costs = [(running, self.time_size), (final, 1.0)]
        nominal = sum(self._scale(cost) * span for cost, span in costs if cost.names) or 1.0
        seen = np.abs(running.along(guess)).mean() * self.time_size + abs(final.along(guess)[-1])
        return max(float(seen), 1e-6 * nominal) if 0 < seen < nominal else nominal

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
        """An interval's cost and constraints from its block, and the constraints' lower bounds.

        A block is the duration, the inputs, and the states at the start and at each point.
        """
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
            lowest += _lowest([formula]) * len(places)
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
        # The multipliers of these joins are the costates.
        joins = ca.vec(ca.horzcat(ca.MX(n, 1), ends) - ca.horzcat(starts, end))
        ties = ca.diff(blocks[0, :].T) if self.problem.free_time else ca.MX(0, 1)
        last = self._at(t=blocks[0, -1] * self.time_size, z=end, w=blocks[1 : 1 + m, -1])
        rows = ca.vertcat(joins, ties, ca.vec(inner), last["target"])
        lowest = [0.0] * (joins.numel() + ties.numel()) + lowest * count
        programme = {"x": unknowns, "f": ca.sum2(costs) + last["final"], "g": ca.densify(rows)}
        return programme, lowest + _lowest(self.problem.target)

    def _packed(self, duration: Array, u: Array, z: Array, end: Array) -> Array:
        blocks = np.column_stack([duration / self.time_size, u / self.u_size, z])
        return np.append(blocks, end)

    def _bounds(self) -> tuple[Array, Array]:
        problem, count = self.problem, self.intervals

        def side(duration: float, u: Array, x: Array, far: float) -> Array:
            free = np.full(self.n, far)
            z = np.concatenate([free, *[(x - problem.start) / self.x_size] * DEGREE])
            u, z = np.tile(u, (count, 1)), np.tile(z, (count, 1))
            return self._packed(np.full(count, duration), u, z, free)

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
        x = sample(problem.states, index[:, None] + [0, *POINTS])
        z, u = (x - problem.start) / self.x_size, sample(problem.inputs, index)
        return self._packed(np.full(count, self.time_size), u, z.reshape(count, -1), z[-1, -1])

    def _columns(self, unknowns: Array, multipliers: Array) -> Columns:
        n, m, count, problem = self.n, self.m, self.intervals, self.problem
        blocks = unknowns[:-n].reshape(count, -1)
        x = problem.start + np.vstack([np.zeros(n), blocks[:, -n:]]) * self.x_size
        u = np.clip(blocks[:, 1 : 1 + m] * self.u_size, problem.low, problem.high)
        duration = np.clip(blocks[-1, 0] * self.time_size, problem.shortest, problem.longest)
        columns = problem.columns(np.linspace(0, duration, count + 1), x, np.vstack([u, u[-1]]))
        costates = multipliers[: n * (count + 1)].reshape(-1, n) * self.cost_size / self.x_size
        return columns | costate_columns(problem.states, costates)


def _lowest(formulas: Sequence[Formula]) -> list[float]:
    return [0.0 if formula.equality else -np.inf for formula in formulas]
