"""The steady state that meets the set points, stable or not."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing
from fmu_observers.control.controllers.dynamics import Dynamics
from fmu_observers.control.task import Task, attribute, pick

GUESSES = 8
# Residuals are in nominals. Jacobians inferred from Co-Simulation steps are less exact.
ACCEPTED = {True: 1e-7, False: 1e-4}
REFUSED = 1e6


def trim(task: Task, dynamics: Dynamics) -> Array:
    """z at the steady state, with the unknowns at their start.

    The outputs of `dynamics` are the set points.

    The equations are solved rather than simulated, so an unstable point is found like any other.
    Of several, the search finds one near the observer's start.
    """
    problem = task.problem
    estimate = problem.start(pick(task.inputs, task.inputs), 0.0)
    start, u = dynamics.point(dict(zip(problem.priors, estimate, strict=True)) | dict(task.inputs))
    moved = [dynamics.names.index(name) for name in task.actuators]
    free = [*range(dynamics.n), *moved]
    lower, upper = dynamics.lower.copy(), dynamics.upper.copy()
    lower[moved], upper[moved] = attribute(task.actuators, "min"), attribute(task.actuators, "max")
    wanted = pick(task.first_setpoints, task.setpoints)
    for guess in _guesses(start, free, dynamics.scale):
        with suppress(RunError), np.errstate(all="ignore"):
            inside = np.clip(guess, lower, upper)
            z, misfit = _search(dynamics, inside, u, wanted, free, (lower[free], upper[free]))
            if misfit < ACCEPTED[dynamics.system.has_derivatives]:
                return z
    asked = listing(f"{name} = {value:g}" for name, value in task.first_setpoints.items())
    raise InputError(
        f"No steady state was found with {asked} and {listing(task.actuators)} within limits. "
        "Check the set points and the limits, or give the states a `start` nearer to it."
    )


def _guesses(start: Array, free: list[int], scale: Array) -> Iterator[Array]:
    random = np.random.default_rng(0)
    for attempt in range(GUESSES):
        guess = start.copy()
        guess[free] += attempt / GUESSES * scale[free] * random.uniform(-1, 1, len(free))
        yield guess


def _search(
    dynamics: Dynamics,
    guess: Array,
    u: Array,
    wanted: Array,
    free: list[int],
    bounds: tuple[Array, Array],
) -> tuple[Array, float]:
    system, n, scale = dynamics.system, dynamics.n, dynamics.scale[free]

    def point(shift: Array) -> Array:
        z = guess.copy()
        z[free] += (shift - 1) * scale  # from 1, since SciPy's first radius is the start's size
        return z

    def jacobian(shift: Array) -> Array:
        z = point(shift)
        rows = np.vstack((system.jacobian(z, u, 0.0)[:n], dynamics.readout.jacobian(z, u, 0.0)))
        return np.asarray(rows[:, free] * scale)

    # Each equation is divided by the size of its gradient, so that fast and slow ones count alike.
    sizes = np.linalg.norm(jacobian(np.ones(len(free))), axis=1)
    sizes[sizes == 0] = 1.0

    def residuals(shift: Array) -> Array:
        z = point(shift)
        try:
            rates, outputs = system.derivative(z, u, 0.0)[:n], dynamics.readout.at(z, u, 0.0)
        except RunError:
            return np.full(len(sizes), REFUSED)
        return np.asarray(np.concatenate((rates, outputs - wanted)) / sizes)

    found = least_squares(
        residuals,
        np.ones(len(free)),
        lambda shift: jacobian(shift) / sizes[:, None],
        bounds=tuple(1 + (end - guess[free]) / scale for end in bounds),
        ftol=1e-12,
        xtol=1e-13,
        gtol=1e-15,
        max_nfev=150,
    )
    return point(found.x), float(np.abs(found.fun).max())
