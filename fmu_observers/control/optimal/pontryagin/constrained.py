"""A state-constrained extremal: exact arcs, and the costate of Maurer's minimum principle.

With H = L + p·f + ηc, the costate follows p' = -∂H/∂x, and jumps by -ν ∂c/∂x where a constraint
is touched, entered or left. On a boundary arc σ = ∂H/∂u stays zero, which gives η. Along given
arcs all this is linear in the first costate and the jumps, so least squares finds them. There are
more conditions than unknowns, and what is left over checks the switching times.
"""

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.control.optimal.pontryagin.arcs import Arc, Boundary, read_arcs
from fmu_observers.control.optimal.pontryagin.hamiltonian import Hamiltonian
from fmu_observers.control.optimal.pontryagin.switching_times import best_durations
from fmu_observers.control.optimal.statement import Statement
from fmu_observers.control.optimal.trajectory import ConstrainedExtremal, Solution, costate_columns

ROWS = 500
TOLERANCE = 1e-11
# As a share of each quantity's size: what counts as zero in the conditions.
SLACK = 1e-5


def constrained_extremal(problem: Statement, solution: Solution) -> ConstrainedExtremal:
    if len(problem.inputs) != 1 or Hamiltonian(problem).curved:
        raise InputError(
            "Boundary arcs need a single input that enters the model and the cost linearly. "
            "Use `solve` alone."
        )
    sizes, cost_size = problem.sizes(dict(solution.columns)), abs(solution.cost) or 1.0
    arcs = best_durations(problem, read_arcs(problem, solution), solution)
    return _Adjoint(problem, arcs, sizes, cost_size).extremal()


class _Adjoint:
    """The costate as P·(1, first costate, jumps), with a column of P for each of those."""

    def __init__(
        self, problem: Statement, arcs: list[Arc], sizes: dict[str, float], cost_size: float
    ) -> None:
        self.problem, self.arcs, self.sizes, self.cost_size = problem, arcs, sizes, cost_size
        self.scale = np.array([sizes[name] for name in problem.states])
        self.ends = np.cumsum([0.0, *(arc.duration for arc in arcs)])
        self.junctions = [
            (k, b) for k in range(1, len(arcs)) for b in _jumping(*arcs[k - 1 : k + 1])
        ]
        self.width = 1 + len(self.scale) + len(self.junctions)
        self.conditions: list[Array] = []

    def extremal(self) -> ConstrainedExtremal:
        problem, n = self.problem, len(self.scale)
        costates = np.zeros((n, self.width))
        costates[:, 1 : 1 + n] = np.diag(self.cost_size / self.scale)
        x, cost, stretches = problem.start, 0.0, []
        for k in range(len(self.arcs)):
            stretches.append(stretch := self._follow(k, x, costates, cost))
            x, costates, cost = (stretch[name][-1] for name in ("x", "p", "cost"))
        rows = {name: np.concatenate([s[name] for s in stretches]) for name in stretches[0]}
        columns = problem.columns(rows["time"], rows["x"], rows["u"])
        weights, residual = self._weights(rows, columns)
        columns |= costate_columns(problem.states, rows["p"] @ weights)
        for name in ("hamiltonian", "switching", "multiplier"):
            columns[name] = rows[name] @ weights
        jumps = [
            (float(self.ends[k]), b.formula.text, float(weight) * self.cost_size / b.scale)
            for (k, b), weight in zip(self.junctions, weights[1 + n :], strict=True)
        ]
        self._check(columns, rows["level"], weights[1 + n :], residual)
        named = [
            (
                arc.boundary.formula.text
                if arc.boundary
                else "upper bound"
                if arc.level == problem.high[0]
                else "lower bound"
            )
            for arc in self.arcs
        ]
        starts = [k for k in range(len(named)) if not k or named[k] != named[k - 1]]
        times = self.ends[[*starts, -1]].tolist()
        return ConstrainedExtremal(
            columns,
            cost=float(cost + problem.final.along(columns)[-1]),
            arcs=list(zip((named[k] for k in starts), times, times[1:], strict=False)),
            jumps=jumps,
            residual=residual,
        )

    def _follow(self, k: int, x: Array, costates: Array, cost: float) -> dict[str, Array]:
        """An arc's rows, from the values before its jumps. It notes the conditions there."""
        arc, start, n, costates = self.arcs[k], self.ends[k], len(x), costates.copy()
        for column, (at, boundary) in enumerate(self.junctions, 1 + n):
            if at == k:
                costates[:, column] -= (
                    self.cost_size
                    / boundary.scale
                    * self._gradient(boundary.derivatives[0], start, x)[:-1]
                )
        flow, outputs = _equations(self.problem, arc, self.width)
        z = np.concatenate([x, [cost], costates.ravel(order="F")])
        sizes = np.concatenate(
            [self.scale, [self.cost_size], np.tile(self.cost_size / self.scale, self.width)]
        )
        times = np.linspace(start, self.ends[k + 1], 2 + int(ROWS * arc.duration / self.ends[-1]))
        run = solve_ivp(
            lambda t, z: np.array(flow(t, z)).ravel(),
            times[[0, -1]], z, "LSODA", times, rtol=TOLERANCE, atol=TOLERANCE * sizes,
        )  # fmt: skip
        if not run.success:
            raise RunError(f"The extremal cannot be followed past time {start:g}. Use `solve`.")
        u, value, multiplier, *switching = (
            np.array(r).T for r in outputs.map(len(times))(times, run.y)
        )
        if k and arc[1:3] != self.arcs[k - 1][1:3] and not self.arcs[k - 1].boundary:
            # At a corner on a constraint of order 1, σ jumps, and H alone is continuous.
            corner = self.arcs[k - 1].touches
            if corner and len(corner.derivatives) == 1:
                self.conditions.append(
                    (value[0] - self._last_value) * self.ends[-1] / self.cost_size
                )
            else:
                unit = (self.problem.high[0] - self.problem.low[0]) / self.cost_size
                self.conditions += [
                    s[0] * unit * self.ends[-1] ** (1 + i) for i, s in enumerate(switching)
                ]
        self._last_value: Array = value[-1]
        return {
            "time": times, "x": run.y[:n].T, "cost": run.y[n], "u": u,
            "p": run.y[n + 1 :].T.reshape(len(times), self.width, n).transpose(0, 2, 1),
            "hamiltonian": value, "multiplier": multiplier, "switching": switching[0],
            "level": np.full(len(times), np.nan if arc.level is None else arc.level),
        }  # fmt: skip

    def _weights(self, rows: dict[str, Array], columns: dict[str, Array]) -> tuple[Array, float]:
        """(1, first costate, jumps), and how far the conditions are then from holding."""
        problem, end, x = self.problem, self.ends[-1], rows["x"][-1]
        units = np.append(self.scale, end) / self.cost_size
        # At the end (p, -H) is the gradient in state and time of the cost and the active limits.
        final = np.vstack([rows["p"][-1], -rows["hamiltonian"][-1]])
        final[:, 0] -= self._gradient(problem.expression(problem.final), end, x)
        limits = [
            self._gradient(problem.expression(formula), end, x) * self.cost_size / scale
            for formula in (*problem.target, *problem.path)
            if formula.along(columns)[-1] > -SLACK * (scale := formula.scale(columns, self.sizes))
        ]
        if not problem.shortest * (1 + SLACK) < end < problem.longest * (1 - SLACK):
            limits.append(np.append(0 * x, self.cost_size / end))
        matrix = np.column_stack([final, *limits]) * units[:, None]
        matrix = np.vstack([matrix, *(np.pad(row, (0, len(limits))) for row in self.conditions)])
        matrix /= np.abs(matrix).max(axis=1, keepdims=True).clip(min=1)
        weights = np.append(1, np.linalg.lstsq(matrix[:, 1:], -matrix[:, 0])[0])
        return weights[: self.width], float(np.abs(matrix @ weights).max())

    def _gradient(self, expression: ca.SX, t: float, x: Array) -> Array:
        """In the state, then in time."""
        symbols = self.problem.symbolic
        gradient = self.problem.function(ca.gradient(expression, ca.vertcat(symbols.x, symbols.t)))
        return np.array(gradient(t, x, self.problem.default_inputs)).ravel()

    def _check(
        self, columns: dict[str, Array], levels: Array, jumps: Array, residual: float
    ) -> None:
        problem, u = self.problem, columns[self.problem.inputs[0]]
        low, high = problem.low[0], problem.high[0]
        broken = [
            f'"{formula.text}"'
            for formula in problem.path
            if formula.excess(columns).max() > SLACK * formula.scale(columns, self.sizes)
        ]
        for name, least, most in zip(problem.states, *problem.state_bounds, strict=True):
            if (
                np.abs(columns[name] - columns[name].clip(least, most)).max()
                > SLACK * self.sizes[name]
            ):
                broken.append(f"the limits of {name}")
        if np.abs(u - u.clip(low, high)).max() > SLACK * (high - low):
            broken.append("the input's bounds")
        if broken:
            raise RunError(
                f"The arcs that this solution suggests break {listing(broken)}. Solve with more "
                "`intervals`, and list in `path` each limit of a state that the optimum reaches."
            )
        sigma, eta = columns["switching"], columns["multiplier"]
        wrong_way = np.where(levels == low, -sigma, sigma).max() > SLACK * np.abs(sigma).max()
        pulls = eta.min() < -SLACK * np.abs(eta).max() or (jumps < -SLACK).any()
        if wrong_way or pulls or residual > SLACK:
            warn(
                "These arcs meet the constraints but not the minimum principle, so another "
                "sequence costs less. Solve with more `intervals`, so that short arcs show."
            )


def _jumping(before: Arc, after: Arc) -> list[Boundary]:
    """The constraints for which the costate may jump between two arcs."""
    entered = [b for b in (before.boundary, after.boundary) if b and len(b.derivatives) > 1]
    return [*entered, before.touches] if before.touches else entered


def _equations(problem: Statement, arc: Arc, width: int) -> tuple[ca.Function, ca.Function]:
    """Of time and (x, cost, P): the rate; and the input, H, η, σ and σ's derivatives."""
    t, x, u, f = (getattr(problem.symbolic, name) for name in "txuf")
    p, price, eta = ca.SX.sym("p", x.numel()), ca.SX.sym("price"), ca.SX.sym("eta")
    running = problem.expression(problem.running)
    value = price * running + ca.dot(p, f)
    limit = arc.boundary.derivatives[0] if arc.boundary else 0
    expressions = [f, running, value, -ca.gradient(value + eta * limit, x), ca.gradient(value, u)]
    f, running, value, p_rate, sigma = ca.substitute(expressions, [u], [arc.input])
    switching, multiplier = [sigma], ca.SX(0)
    if arc.boundary:
        for _ in arc.boundary.derivatives:
            latest = ca.substitute(switching[-1], eta, ca.SX(0))
            rate = ca.jtimes(latest, ca.vertcat(x, p), ca.vertcat(f, p_rate)) + ca.jacobian(
                latest, t
            )
            switching[-1:] = [latest, rate]
        last = switching.pop()
        multiplier = -ca.substitute(last, eta, ca.SX(0)) / ca.jacobian(last, eta)
    results = [ca.substitute(p_rate, eta, multiplier), value, multiplier, *switching]
    costates = ca.SX.sym("P", x.numel(), width)
    of_column = ca.Function("column", [t, x, p, price], [ca.densify(r) for r in results])
    p_rates, *rows = of_column.map(width)(t, x, costates, np.eye(1, width))
    z = ca.vertcat(x, ca.SX.sym("cost"), ca.vec(costates))
    flow = ca.Function("flow", [t, z], [ca.densify(ca.vertcat(f, running, ca.vec(p_rates)))])
    return flow, ca.Function("outputs", [t, z], [ca.densify(arc.input), *(row.T for row in rows)])
