"""A loop's local stability, by the separation principle.

Near a steady state of a plant that equals its model, the error of the estimate does not depend
on the feedback. The loop's poles are then those of the state feedback and those of the observer
(theorem 21 of Busvelle's habilitation thesis).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import Error, listing
from fmu_observers.control.controllers.dynamics import Dynamics
from fmu_observers.control.loop.clock import exact
from fmu_observers.control.loop.cosimulation import Cosimulation
from fmu_observers.control.task import pick
from fmu_observers.observers.base import Observer

Poles = NDArray[np.complex128]
MAX_SAMPLINGS = 240
# A mode that changes by less than this over the whole run neither grows nor decays.
NEUTRAL = 1e-2


@dataclass(frozen=True, eq=False)
class Stability:
    """Poles per time unit, slowest first: ln(λ)/period for each eigenvalue λ of a sampled map.

    Attributes:
        plant: of the observer's model with the inputs held.
        controller: of that model under the feedback of its true state.
        observer: of the error of the estimate.
        notes: why some are None, and what limits their meaning.
        neutral: the size of a real part that counts as zero.
    """

    plant: Poles | None
    controller: Poles | None
    observer: Poles | None
    notes: tuple[str, ...]
    neutral: float

    def verdict(self, poles: Poles | None) -> str:
        if poles is None:
            return "not known"
        growth = poles.real.max(initial=-math.inf)
        if abs(growth) <= self.neutral:
            return "neutral"
        return "stable" if growth < 0 else "unstable"

    @property
    def stable(self) -> bool | None:
        """Whether no pole of the controller or the observer grows; None if some are not known."""
        verdicts = {self.verdict(self.controller), self.verdict(self.observer)}
        return False if "unstable" in verdicts else None if "not known" in verdicts else True


class _Unknown(Error):
    """Why some poles cannot be found."""


def stability(run: Cosimulation) -> Stability:
    notes = []

    def attempt(whose: str, poles: Callable[[Cosimulation], Poles]) -> Poles | None:
        try:
            with np.errstate(all="ignore"):
                return poles(run)
        except (Error, np.linalg.LinAlgError) as error:
            notes.append(f"The {whose}'s poles are not known. {error}")
            return None

    plant, observer = attempt("plant", _plant), attempt("observer", _observer)
    controller = attempt("controller", _controller) if run.wiring.controllers else plant
    actuators = run.wiring.task.actuators
    if limited := [
        name for name, a in actuators.items() if run.control.seen[name] in (a.min, a.max)
    ]:
        notes.append(f"{listing(limited)} ended at a limit, which only MPC's poles allow for.")
    return Stability(plant, controller, observer, tuple(notes), NEUTRAL / run.stop)


def _poles(matrix: Array, period: float) -> Poles:
    values = np.linalg.eigvals(matrix).astype(complex)
    # A mode that is gone within a period has no rate that rounding would leave.
    return _sorted(np.log(values[np.abs(values) > 1e-12]) / period)


def _sorted(poles: Poles) -> Poles:
    return poles[np.lexsort((-poles.imag, -poles.real))]


def _end(run: Cosimulation) -> tuple[Array, Array]:
    task = run.wiring.task
    return pick(run.control.seen, task.problem.priors), pick(run.control.seen, task.inputs)


def _plant(run: Cosimulation) -> Poles:
    problem = run.wiring.task.problem
    n = len(problem.model.states)
    if not set(problem.priors) >= {state.name for state in problem.model.states}:
        raise _Unknown("The model's state cannot be set.")
    jacobian = problem.system.jacobian(*_end(run), run.stop)[:n, :n]
    return _sorted(np.linalg.eigvals(jacobian).astype(complex))


def _controller(run: Cosimulation) -> Poles:
    controllers, period, t = run.wiring.controllers, run.periods[0], run.stop
    plan = run.wiring.task.problem.augmentation
    if plan and any(
        e.delay for n, e in plan.features.inputs.items() if n in run.wiring.task.actuators
    ):
        raise _Unknown("An input that it moves has a `delay`.")
    linear = controllers[0].local_law(t, run.control.seen) if len(controllers) == 1 else None
    if linear is None:
        raise _Unknown("They need a single controller that has a linearisation.")
    task = run.wiring.task
    estimated = {variable.name for variable in task.problem.reported} | set(linear.inputs)
    used = [i for i, name in enumerate(linear.signals) if name in estimated]
    dynamics = Dynamics(task, linear.inputs, [linear.signals[i] for i in used])
    z, u = dynamics.point(run.control.seen)
    n, own = dynamics.n, [*range(dynamics.n), *dynamics.augmented_inputs]
    Φ, H = dynamics.step_matrix(z, z, u, t, period), dynamics.readout.jacobian(z, u, t)[:, own]
    # The loop's state is x, the inputs held, and the controller's memory.
    inputs = np.hstack((linear.D[:, used] @ H, linear.C))
    states = Φ[:n, dynamics.augmented_inputs] @ inputs
    states[:, :n] += Φ[:n, :n]
    poles = _poles(
        np.vstack((states, inputs, np.hstack((linear.B[:, used] @ H, linear.A)))), period
    )
    if linear.constrained and poles.real.max(initial=0) > NEUTRAL / run.stop:
        # The law has a piece for each set of bounds that bind, and one piece proves nothing.
        raise _Unknown("It rests on limits or constraints, and which of them bind keeps changing.")
    return poles


def _observer(run: Cosimulation) -> Poles:
    """From one more cycle of the sensors, with every sample equal to its prediction."""
    observer = run.wiring.observer
    assert observer is not None
    if "lower" in observer.uncertainty_columns:
        raise _Unknown("It gives bounds, not one estimate.")
    if plan := observer.problem.augmentation:
        for feature, words in plan.features.uses():
            if feature in ("input std", "sample std", "correlations", "average"):
                raise _Unknown(f"They would have to allow for the {words}.")
    periods = [exact(block.period or run.step) for block in run.wiring.transmitters.values()]
    denominator = math.lcm(*(period.denominator for period in periods))
    ticks = [int(period * denominator) for period in periods]
    cycle = math.lcm(*ticks)
    if cycle // min(ticks) > MAX_SAMPLINGS:
        raise _Unknown(f"The sensors' periods repeat only after {MAX_SAMPLINGS} samples or more.")
    instants = sorted({cycle}.union(*(range(0, cycle, tick) for tick in ticks)))
    u, lead = _end(run)[1], min(ticks) / denominator
    state = observer.predict(observer.timeline.nodes[-1].after, u, run.stop, lead)
    total = np.eye(len(observer.system.states))
    for now, later in pairwise(instants):
        due = [i for i, tick in enumerate(ticks) if now % tick == 0]
        t, dt = run.stop + lead + now / denominator, (later - now) / denominator
        state, matrix = _error_step(observer, state, u, t, dt, due)
        total = matrix @ total
    return _poles(total, cycle / denominator)


def _error_step(
    observer: Observer[Any], state: Any, u: Array, t: float, dt: float, due: list[int]
) -> tuple[Any, Array]:
    """The next state, and Φ − MC, where M is how the next estimate responds to these samples."""
    system, sensors = observer.system, list(observer.problem.sensors.values())
    size, scale = len(system.states), observer.problem.scale
    x = observer.summarize(state, u, t)[:size]
    y = np.full(len(sensors), np.nan)
    y[due] = system.output(x, u, t)[due]

    def after(channel: int, change: float) -> tuple[Any, Array]:
        sample = y.copy()
        sample[channel] += change
        moved = observer.predict(observer.correct(state, u, t, sample)[0], u, t, dt)
        return moved, observer.summarize(moved, u, t + dt)[:size]

    matrix = system.transition(x, u, t, dt, np.zeros((size, size))).matrix
    C, (following, centre) = system.output_jacobian(x, u, t), after(due[0], 0.0)
    for channel in due:
        change = max(0.1 * (sensors[channel].std or 0.0), 1e-6 * system.outputs[channel].scale)
        up, down = after(channel, change)[1] - centre, centre - after(channel, -change)[1]
        bend, slope = (np.linalg.norm(v / scale) for v in (up - down, up + down))
        if bend > 0.1 * slope + 10 * system.tolerance:
            raise _Unknown("Its response to a sample is not linear here.")
        matrix = matrix - np.outer((up + down) / (2 * change), C[channel])
    return following, matrix
