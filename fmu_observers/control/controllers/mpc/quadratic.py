"""A dense quadratic programme with soft constraints, solved by DAQP."""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dposv

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError


class Programme(NamedTuple):
    """Minimise v·hessian·v + 2·gradient·v, with `rows`·v from `low` to `high`.

    The last `soft` rows may be broken: an excess s costs penalty·(s + s²).
    """

    hessian: Array
    gradient: Array
    rows: Array
    low: Array
    high: Array
    soft: int

    def excess(self, v: Array) -> Array:
        values = self.rows @ v
        beyond = np.maximum(np.maximum(self.low - values, values - self.high), 0)
        return np.asarray(beyond[len(values) - self.soft :])


class QuadraticSolver:
    """Tries the cheap cases first: no row binds, or none has to be broken."""

    def __init__(self) -> None:
        self._solvers: dict[tuple[int, ...], Any] = {}

    def solve(self, programme: Programme, penalty: float) -> tuple[Array, Array]:
        """v, and the multipliers of the soft rows: positive at an upper bound."""
        hessian, gradient, rows, low, high, soft = programme
        if not np.isfinite(hessian.sum() + gradient.sum() + rows.sum()):
            raise RunError("The forecast grows beyond any number.")
        _, v, failed = dposv(hessian, -gradient)
        values, hard = rows @ v, len(rows) - soft
        if not failed and (low <= values).all() and (values <= high).all():
            return v, np.zeros(soft)
        found = self._daqp(hessian, gradient, rows, low, high)
        if found and np.abs(found[1][hard:]).max(initial=0) <= penalty:
            return found[0], found[1][hard:]
        # Slacks are scaled so that their block of the Hessian is the identity.
        size, root, endless = len(v), np.sqrt(penalty), np.full(soft, np.inf)
        larger, slacks = np.eye(size + soft), np.eye(soft) / root
        larger[:size, :size] = hessian
        blocks = [
            [rows[:hard], np.zeros((hard, soft))],
            [rows[hard:], slacks],
            [rows[hard:], -slacks],
        ]
        found = self._daqp(
            larger,
            np.append(gradient, np.full(soft, root / 2)),
            np.block(blocks),
            np.append(low, -endless),
            np.concatenate((high[:hard], endless, high[hard:])),
            soft,
        )
        if not found:
            raise RunError("The quadratic programme found no solution.")
        return found[0][:size], found[1][hard:].reshape(2, soft).sum(axis=0)

    def _daqp(
        self, hessian: Array, gradient: Array, rows: Array, low: Array, high: Array, slacks: int = 0
    ) -> tuple[Array, Array] | None:
        count, size = rows.shape
        if rows.shape not in self._solvers:
            if len(self._solvers) > 3:  # a shrinking horizon never meets a shape again
                self._solvers.clear()
            dense = {"h": ca.Sparsity.dense(size, size), "a": ca.Sparsity.dense(count, size)}
            solver = ca.conic("step", "daqp", dense, {"error_on_fail": False})
            self._solvers[rows.shape] = solver, *solver.buffer()
        _, buffer, run = self._solvers[rows.shape]
        least, most = np.full(size, -np.inf), np.full(size, np.inf)
        least[size - slacks :] = 0
        # CasADi converts arrays slowly, and reads buffers in place.
        given = [a.ravel("F") for a in (hessian, gradient, rows, low, high, least, most)]
        v, _, multipliers, _ = results = [np.zeros(n) for n in (size, 1, count, size)]
        for index, array in enumerate(given):
            buffer.set_arg(index, array.data)
        for index, array in enumerate(results):
            buffer.set_res(index, array.data)
        run()
        solved = buffer.stats()["success"] and np.isfinite(v).all()
        return (v, 2 * multipliers) if solved else None
