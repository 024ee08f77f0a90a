"""z' = f(z, t) by SciPy's steppers: RK45, or Radau while the model is stiff."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.instance import Failure, Instance
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import MAX_INTEGRATOR_STEPS

# SciPy takes 0.9 of the step that the tolerance allows, and the C runtime 0.85. The error goes
# with the fifth power, so this makes a tolerance mean the same on both paths.
MARGIN = (0.85 / 0.9) ** 5
# Gives a NumPy array, or for a large model one of SciPy's sparse ones, which Radau then factors so.
Jacobian = Callable[[Array, float], Any]


class IntegratorStep(NamedTuple):
    """An accepted step between two elapsed times. `at` gives z at any time within it."""

    start: float
    end: float
    at: Callable[[float], Array]


@dataclass
class StepSizeState:
    """What one integration hands to the next."""

    size: float = math.inf
    stiff: bool = False


@dataclass
class Integrator:
    """Integrates over the time elapsed since `t`, so that a large `t` costs no accuracy."""

    rhs: Callable[[Array, float], Array]
    jacobian: Jacobian
    index_map: IndexMap
    instance: Instance

    def steps(
        self, z: Array, t: float, span: float, state: StepSizeState
    ) -> Iterator[IntegratorStep]:
        """The steps over `span`. One in which the model refuses a point is tried again shorter."""
        elapsed, solver = 0.0, None
        for count in range(1, MAX_INTEGRATOR_STEPS):
            if elapsed == span:
                return
            solver = solver or self._solver(z, t, elapsed, span, state)
            try:
                solver.step()
            except Failure:
                state.size, solver = min(state.size, span - elapsed) / 10, None
                if state.size < 1e-15 * max(elapsed, 1e-3 * span):
                    raise
                continue
            if solver.status == "failed" or np.abs(solver.y).max(initial=0.0) > 1e250:
                raise self._stuck("no step is short enough", z, t + elapsed)
            step = IntegratorStep(elapsed, solver.t, self._interpolant(solver, z))
            h, elapsed, z = step.end - elapsed, step.end, step.at(step.end)
            state.size = h if elapsed < span else max(state.size, 2 * h)
            self.index_map.counts["steps"] += 1
            yield step
            # With many steps behind and ahead, see whether it is a fast decay that limits them.
            if count >= 8 and count.bit_count() == 1 and span - elapsed > 10 * h:
                decay = _fastest_decay(self.jacobian(z, t + elapsed), self.index_map.scale)
                if state.stiff != (h * decay > 0.5):
                    state.stiff, solver = not state.stiff, None
        raise self._stuck(messages.TOO_MANY_STEPS, z, t + elapsed)

    def _solver(self, z: Array, t: float, elapsed: float, span: float, state: StepSizeState) -> Any:
        """A stepper of the entries that move: rounding in a constant would write it to the FMU."""
        from scipy.integrate import RK45, Radau  # slow to import, and the C path needs neither

        moving = self.index_map.moving

        def rhs(time: float, y: Array) -> Array:
            return self.rhs(self._whole(y, z), t + time)[moving]

        def jacobian(time: float, y: Array) -> Any:
            return self.jacobian(self._whole(y, z), t + time)[:, moving][moving]

        # SciPy bounds the mean square of the errors, and the tolerance is for each of them.
        rtol = max(MARGIN * self.index_map.tolerance / math.sqrt(moving.size or 1), 3e-14)
        atol, first = 0.01 * rtol * self.index_map.scale[moving], min(state.size, span - elapsed)
        options = {"rtol": rtol, "atol": atol, "first_step": first}
        if not state.stiff:
            return RK45(rhs, elapsed, z[moving], span, **options)
        solver = Radau(rhs, elapsed, z[moving], span, jac=jacobian, **options)
        solver.newton_tol = max(solver.newton_tol, 0.03)  # an FMU's own solvers leave noise in f
        return solver

    def _whole(self, y: Array, z: Array) -> Array:
        z = z.copy()
        z[self.index_map.moving] = y
        return z

    def _interpolant(self, solver: Any, z: Array) -> Callable[[float], Array]:
        dense, end, last = solver.dense_output(), solver.t, solver.y
        return lambda elapsed: self._whole(dense(elapsed) if elapsed < end else last, z)

    def _stuck(self, cause: str, z: Array, t: float) -> Failure:
        fastest = np.argmax(np.abs(self.rhs(z, t)) / (np.abs(z) + 0.01 * self.index_map.scale))
        return self.instance.failure(
            f"{cause}, because of {self.index_map.states[fastest].name}. Its solution may grow "
            "without bound or switch back and forth there"
        )


def _fastest_decay(jacobian: Any, scale: Array) -> float:
    """For a sparse matrix, the rate of its fastest mode by power iteration stands in for it."""
    if isinstance(jacobian, np.ndarray):
        return -np.linalg.eigvals(jacobian).real.min()
    direction, growths = scale * np.cos(2.4 * np.arange(len(scale))), []
    for _ in range(16):
        image = jacobian @ direction
        growths.append(np.abs(image / scale).max())
        direction = image / (growths[-1] or 1.0)
    return math.prod(growth ** (1 / 8) for growth in growths[8:])
