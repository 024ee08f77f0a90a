"""Moving-horizon estimation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, warn
from fmu_observers.observers.base import Observer
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.kalman.joint import JointGaussian
from fmu_observers.observers.kalman.mhe_solver import Solver, Stage
from fmu_observers.observers.options import ObserverOptions, explained
from fmu_observers.observers.records import Correction, Signals
from fmu_observers.observers.stored import stored_as

MAX_VARIABLES = 4000


@stored_as("Window")
class Window(NamedTuple):
    """The stages, oldest first.

    Attributes:
        arrival: the belief at the first stage, from the samples before it.
        belief: that at the last stage, from all samples.
    """

    arrival: Gaussian
    stages: tuple[Stage, ...]
    belief: Gaussian
    converged: bool = True


@explained
@dataclass(eq=False, repr=False, kw_only=True)
class MHE(Observer[Window], ObserverOptions):
    """Moving-horizon estimation: the most probable path over the last rows, inside the bounds.

    It minimises

        |x₀ − x̄|²/P + Σ |xₖ₊₁ − F(xₖ)|²/Wₖ + Σ |yₖ − h(xₖ)|²/R

    where F is the model's flow and Wₖ the process noise of a step; P, Wₖ and R may be singular.
    A row that leaves the window is folded into the arrival cost (x̄, P) by a Kalman step,
    linearised at its latest estimate, so each sample counts once. On a linear model with no
    active bound this is the exact Kalman filter.

    Args:
        Those of every `Observer`, which `help` lists.
        horizon: the number of rows in the window.

    Example:
        The heater's temperature `TH`, from the sensor beside it:

        >>> import fmu_observers as fo
        >>> log = fo.simulate("tclab", 600, 30, values={"Q1": 50})
        >>> options = {"parameters": {"Q1": 50}, "states": {"TH": fo.Prior(30, std=9, drift=0.01)}}
        >>> with fo.load("tclab") as model:
        ...     table = fo.MHE(model, {"TS": 0.1}, horizon=5, **options).run(log)
        >>> print(abs(table["TH"] - log["TH"]).iloc[-1] < 0.1)
        True
    """

    extras = ("converged",)

    horizon: int = 10

    def __post_init__(self) -> None:
        self.horizon = checks.count("horizon", self.horizon, 1, MAX_VARIABLES)
        super().__post_init__()
        size = len(self.system.states)
        if self.horizon * size > MAX_VARIABLES:
            raise InputError(
                f"With {size} states, `horizon` can be {MAX_VARIABLES // size} at most. To use "
                "the whole log for each estimate, smooth it."
            )
        self._solver = Solver(self.problem)
        self._noise_std = self.problem.noise_std()

    def initial(self, u: Array, t: float) -> Window:
        prior = gaussian.prior(self.problem, u, t)
        return Window(prior, (Stage(prior.x),), prior)

    def predict(self, state: Window, u: Array, t: float, dt: float) -> Window:
        last = state.stages[-1]
        move = self._solver.move(last.x, u, t, dt, keep=True)
        x = self.problem.clip(move.flow.value)
        stages = (*state.stages[:-1], last._replace(move=move), Stage(x))
        root = gaussian.merge_roots(move.flow.matrix @ state.belief.root, move.noise)
        arrival = state.arrival
        if len(stages) > self.horizon:
            arrival, stages = self._solver.step_across(arrival, stages[0]).predicted(), stages[1:]
        return Window(arrival, stages, Gaussian(x, root), state.converged)

    def correct(self, state: Window, u: Array, t: float, y: Array) -> tuple[Window, Correction]:
        reading = self._solver.reading(state.belief.x, u, t, y)
        _, predicted, jacobian = reading.outputs
        _, correction = gaussian.update(state.belief, y, predicted, jacobian, self._noise_std)
        if np.isnan(y).all():
            return state, correction
        if state.stages[-1].reading is not None:  # further samples of the same instant
            state = self.predict(state, u, t, 0.0)
        stages = (*state.stages[:-1], Stage(state.belief.x, reading))
        stages, root, _, converged = self._solver.solve(state.arrival, stages)
        if not converged:
            warn(
                "The moving-horizon solve did not converge in some rows, where `converged` is 0. "
                "Look for outliers there, and try a closer `start`, larger drifts, or bounds."
            )
        x = stages[-1].x
        belief = Gaussian(x, gaussian.merge_roots(root[-len(x) :]))
        return Window(state.arrival, stages, belief, converged), correction

    def summarize(self, state: Window, u: Array, t: float) -> Array:
        return np.append(gaussian.summarize(self.problem, state.belief, u, t), state.converged)

    def state_covariance(self, state: Window) -> Array:
        return state.belief.covariance

    def _joint_beliefs(self, signals: Signals) -> Iterator[JointGaussian]:
        """The joint belief of each row, linearised at the row's last estimate in the window."""
        times = signals.times.tolist()
        state = self.initial(signals.inputs[0], times[0])
        for row, (t, u) in enumerate(zip(times, signals.inputs, strict=True)):
            state, _ = self.correct(state, u, t, signals.measurements[row])
            if row + 1 < len(times):
                arrival, first = state.arrival, state.stages[0]
                dt = times[row + 1] - t
                if len(state.stages) == self.horizon:
                    move = first.move or self._solver.move(first.x, u, t, dt)
                    yield self._solver.step_across(arrival, first._replace(move=move))
                state = self.predict(state, u, t, dt)
        belief = state.arrival
        for stage in state.stages:
            joint = self._solver.step_across(belief, stage)
            belief = joint.predicted()
            yield joint
