"""The observer's model as a controller needs it: steps and Jacobians in states and inputs alike."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.control.readout import Readout
from fmu_observers.control.task import Task, pick
from fmu_observers.fmi.native.system import NativeSystem
from fmu_observers.observers.native.timeline import with_fast_model


class Dynamics:
    """A system whose state z is the model's states, the unknowns, then some of the inputs.

    One Jacobian then holds A and B, by whichever way the FMU gives derivatives.

    Attributes:
        names: of z.
        n: the number of the model's own states.
        augmented_inputs: the places in z of those inputs.
        others: the names of the remaining inputs, which are the system's u.
        readout: of the `outputs`. The system also reports the `further` variables.
    """

    def __init__(
        self,
        task: Task,
        inputs: Sequence[str],
        outputs: Sequence[str],
        further: Sequence[str] = (),
        tolerance: float | None = None,
    ) -> None:
        problem, layout = task.problem, task.problem.layout
        self.others = [name for name in layout.inputs if name not in inputs]
        self.n = len(problem.model.states)
        own = [state.name for state in problem.model.states]
        if [state.name for state in problem.system.states[: self.n]] != own:
            raise InputError(
                f"The state of {problem.model.name} cannot be set, so no controller can be "
                "designed on it. Use PID, or export the model for Model Exchange."
            )
        reported = dict.fromkeys([*outputs, *further])
        system = problem.model.system(
            replace(
                layout,
                inputs=self.others,
                reported=[name for name in reported if name in problem.model.variables],
                unknowns={**layout.unknowns, **dict.fromkeys(inputs, 0)},
                values={**layout.values, **_typical(task)},
                tolerance=min(layout.tolerance, tolerance or layout.tolerance),
            )
        )
        self.system = with_fast_model(replace(problem, system=system))[0].system
        self.names = [state.name for state in self.system.states]
        self.augmented_inputs = np.array([self.names.index(name) for name in inputs], dtype=int)
        self.scale = np.array([state.scale for state in self.system.states])
        self.lower = np.array([state.min for state in self.system.states])
        self.upper = np.array([state.max for state in self.system.states])
        self.readout = Readout(self.system, outputs)

    def point(self, values: Mapping[str, float]) -> tuple[Array, Array]:
        """(z, u) from values by name."""
        return pick(values, self.names), pick(values, self.others)

    def forget_step_sizes(self) -> None:
        """So that a result does not depend on the steps before it, as after a restart."""
        if isinstance(self.system, NativeSystem):
            self.system.rewind()

    def step_matrix(self, z: Array, end: Array, u: Array, t: float, dt: float) -> Array:
        """∂end/∂z for a step from `z` to `end`; by the midpoint rule if there is a Jacobian."""
        if not self.system.has_derivatives:
            return self.system.transition(z, u, t, dt, np.zeros((len(z), len(z)))).matrix
        jacobian = self.system.jacobian((z + end) / 2, u, t + dt / 2)
        ratios = self.scale / self.scale[:, None]
        return np.asarray(expm(jacobian * ratios * dt) / ratios)


def _typical(task: Task) -> dict[str, float]:
    """The inputs' first values, as far as the model allows them."""
    variables = task.problem.system.inputs
    return {v.name: min(max(task.inputs[v.name], v.min), v.max) for v in variables}
