"""What an observer or a controller sees of a model: vectors and maps between them."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError
from fmu_observers.common.variables import Variable
from fmu_observers.models.differences import central_differences
from fmu_observers.runtime.constants import DIRECTION_STEP, MAX_DIRECTION_STEP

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
        cheap_tangent: whether `tangent` costs far less than a run for each direction.
    """

    states: tuple[Variable, ...]
    inputs: tuple[Variable, ...]
    outputs: tuple[Variable, ...]
    has_derivatives: bool
    tolerance: float
    cheap_tangent = False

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

    def tangent(
        self,
        x: Array,
        u: Array,
        t: float,
        dt: float,
        directions: Array,
        starts: Array | None = None,
        *,
        keep: bool = False,
    ) -> tuple[Array, Array]:
        """`flow`, and Φ times each column of `directions`, without forming Φ.

        A column enters the step when the time in `starts` has elapsed, by default at once, and
        those times ascend. Errors are relative to the norm of each row, so the columns are best
        those of a covariance's square root.
        """
        moved, starts = self._directions(directions, starts)
        for start in np.unique(starts[starts < dt]).tolist():
            point, rest = self.flow(x, u, t, start), (u, t + start, dt - start)
            multiples = self._multiples(point, moved, MAX_DIRECTION_STEP)
            columns = np.flatnonzero((starts == start) & (multiples > 0))
            moves = (moved[:, columns] * multiples[columns]).T
            moved[:, columns] = self._changes(point, moves, *rest).T / multiples[columns]
        return self.flow(x, u, t, dt, keep=keep), moved

    def _changes(self, x: Array, moves: Array, u: Array, t: float, dt: float) -> Array:
        """How each move changes a flow; by the other side where the model refuses one. The plain
        run is a trial too, so that all begin with the same step size."""
        with suppress(RunError):
            ends = self.flows(np.vstack((x, x + moves)), u, t, dt)
            return ends[1:] - ends[0]
        plain, changes = self.flow(x, u, t, dt), np.empty_like(moves)
        for change, move in zip(changes, moves, strict=True):
            try:
                change[:] = self.flow(x + move, u, t, dt) - plain
            except RunError:
                change[:] = plain - self.flow(x - move, u, t, dt)
        return changes

    def output_tangent(self, x: Array, u: Array, t: float, directions: Array) -> Array:
        """∂h/∂x times each column of `directions`."""
        directions = self._directions(directions, None)[0]
        multiples = self._multiples(x, directions, DIRECTION_STEP)
        moving, result = multiples > 0, np.zeros((len(self.outputs), len(multiples)))
        if moving.any():
            along = directions[:, moving]
            result[:, moving] = central_differences(
                lambda weights: self.output(x + along @ weights, u, t),
                np.zeros(along.shape[1]),
                multiples[moving],
                refusal=(RunError,),
            )
        return result

    def _directions(self, directions: Array, starts: Array | None) -> tuple[Array, Array]:
        """A copy of the directions, and their starts, both checked."""
        directions = np.array(directions, dtype=float, order="C")
        if directions.ndim != 2 or len(directions) != len(self.states):
            raise InputError(f"The directions must be a matrix of {len(self.states)} rows.")
        starts = np.zeros(directions.shape[1]) if starts is None else np.array(starts, dtype=float)
        if starts.shape != directions.shape[1:] or not (np.diff(starts, prepend=0) >= 0).all():
            raise InputError("Give a start for each direction, ascending from 0 or more.")
        return directions, starts

    def _multiples(self, x: Array, directions: Array, most: float) -> Array:
        """Of each column: 1, unless it moves the states too little or too much for a difference."""
        sizes = np.maximum(np.abs(x), [state.scale for state in self.states])
        shares = np.abs(directions / sizes[:, None]).max(axis=0, initial=0.0)
        return np.clip(shares, DIRECTION_STEP, most) / np.where(shares > 0, shares, np.inf)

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
