"""What an observer or a controller sees of a model: vectors and maps between them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.variables import Variable

if TYPE_CHECKING:
    import casadi as ca


class Transition(NamedTuple):
    """A step and its linearisation along the way.

    With A(t) = ∂f/∂x on the trajectory: `matrix` solves Φ' = AΦ from I, and `covariance`
    solves W' = AW + WAᵀ + Q from 0.
    """

    x: Array
    matrix: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Symbolic:
    """x' = f(x, u, t) and y = h(x, u, t) as CasADi `SX`, in the system's order and time unit."""

    t: "ca.SX"
    x: "ca.SX"
    u: "ca.SX"
    f: "ca.SX"
    h: "ca.SX"


class System(ABC):
    """x' = f(x, u, t), y = h(x, u, t), made by `Model.system`.

    Every method is a function of its arguments, so that any number of observers, members or
    sigma points can share one FMU instance and call it in any order. Inputs are held over a
    step. Values are in the model's units, and time is in the system's time unit. A failure of
    the model raises `RunError`; no method returns NaN.

    Attributes:
        states: the model's states, then each unknown followed by its derivatives.
        inputs: the entries of u.
        outputs: the entries of y: the measured variables, then the reported ones.
        has_derivatives: whether `derivative` and `jacobian` come from the model itself. When
            false (Co-Simulation) they are inferred from short steps, and are less accurate.
        tolerance: relative tolerance of integration.
    """

    states: tuple[Variable, ...]
    inputs: tuple[Variable, ...]
    outputs: tuple[Variable, ...]
    has_derivatives: bool
    tolerance: float

    @property
    def continuous(self) -> bool:
        """Another name for `has_derivatives`."""
        return self.has_derivatives

    @property
    def counts(self) -> dict[str, int]:
        """The work so far: evaluations of f (`rhs`), `jacobians` of f or of a step, readings of
        computed `outputs`, and the `steps` of the integrator or of a Co-Simulation FMU."""
        return {}

    @property
    def symbolic(self) -> Symbolic | None:
        """The equations, or None for an opaque FMU."""
        return None

    @abstractmethod
    def start(self, u: Array, t: float) -> Array:
        """The state that the model's own initialisation gives."""

    @abstractmethod
    def flow(self, x: Array, u: Array, t: float, dt: float, *, keep: bool = False) -> Array:
        """The state at `t + dt`.

        A model with events may remember things outside x, such as a relay's position. A step
        starts from what the last step with `keep` that ended at `t` left; others are trials.
        """

    def flows(self, points: Array, u: Array, t: float, dt: float) -> Array:
        """A trial `flow` from each row of `points`."""
        return np.array([self.flow(x, u, t, dt) for x in points])

    @abstractmethod
    def transition(
        self, x: Array, u: Array, t: float, dt: float, noise: Array, *, keep: bool = False
    ) -> Transition:
        """`flow` with its linearisation, under white noise of intensity matrix Q = `noise`."""

    @abstractmethod
    def derivative(self, x: Array, u: Array, t: float) -> Array:
        """f."""

    @abstractmethod
    def jacobian(self, x: Array, u: Array, t: float) -> Array:
        """∂f/∂x."""

    @abstractmethod
    def output(self, x: Array, u: Array, t: float) -> Array:
        """h."""

    @abstractmethod
    def output_jacobian(self, x: Array, u: Array, t: float) -> Array:
        """∂h/∂x."""

    def sparsity(self) -> NDArray[np.bool_]:
        """Where ∂f/∂x can differ from zero, as far as the model declares."""
        return np.ones((len(self.states),) * 2, dtype=bool)
