"""Laws fitted to a whole log, with the state left to a Kalman filter.

The unknown takes the same value whenever its argument does. That is the information on which
Busvelle and Gauthier identify a bioreactor from its substrate alone, here for any model. The
filter propagates its state's sensitivity S to the splines' coefficients, and Gauss-Newton steps
make its innovations least.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.progress import progress
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.kalman.gaussian import Gaussian
from fmu_observers.observers.kalman.points import rewind
from fmu_observers.observers.laws import splines
from fmu_observers.observers.laws.law import Law, grid_over, tabulate
from fmu_observers.observers.problem import Problem, derivative_name
from fmu_observers.observers.records import Signals

MAX_PASSES = 15
# A step is the last one if it moves the laws by less than this many standard deviations.
SETTLED = 0.5
# A law is held over a step, so a step is cut until its argument moves by this share of the range.
STRIDE = 0.05
MAX_CUTS = 20


class Guess(NamedTuple):
    """Where a fit starts: a law, and its argument's estimates at the rows of the log."""

    law: Law
    basis: splines.Basis
    arguments: Array


class Sweep(NamedTuple):
    """One run of the filter.

    Attributes:
        residuals, design, channels: each sample's innovation in standard deviations, how it falls
            with each coefficient, and its sensor.
        arguments, argument_stds: each law's argument by row, and its standard deviation.
    """

    residuals: Array
    design: Array
    channels: Array
    arguments: Array
    argument_stds: Array


class LawFit(NamedTuple):
    """`misfit` is the RMS of the worst sensor's innovations, in standard deviations."""

    laws: Mapping[str, Law]
    misfit: float


def fit_jointly(problem: Problem, log: Signals, guesses: Sequence[Guess]) -> LawFit:
    """`log` has every sample at its own time.

    Raises:
        RunError: if the model fails, or the steps do not settle.
    """
    run = _Filter(problem, log, guesses)
    coefficients = np.concatenate([_coefficients(guess) for guess in guesses])
    with progress("Fitting laws", MAX_PASSES) as advance, np.errstate(all="ignore"):
        sweep, share = run.sweep(coefficients), 1.0
        for _ in range(MAX_PASSES):
            weights, misfit = _weights(sweep)
            target = sweep.residuals + sweep.design @ coefficients
            found = splines.fit(sweep.design * weights[:, None], target * weights)
            step = found.coefficients - coefficients
            if (share * np.abs(step) < SETTLED * np.linalg.norm(found.root, axis=1)).all():
                if share < 0.2:
                    break
                return LawFit(_laws(guesses, sweep, found), misfit)
            trial = coefficients + share * step
            try:
                tried = run.sweep(trial)
                costs = [
                    np.sum((weights * s.residuals) ** 2) + np.sum((found.penalty @ c) ** 2)
                    for s, c in ((sweep, coefficients), (tried, trial))
                ]
            except RunError:
                costs = [0.0, math.inf]
            if costs[1] < costs[0] + 1:  # S leaves out the gain's part, so ties are not exact
                coefficients, sweep, share = trial, tried, min(2 * share, 1.0)
            else:
                share /= 2
            advance(1)
    raise RunError("Its steps do not settle.")


def _coefficients(guess: Guess) -> Array:
    """The spline of the guess, held level past its ends."""
    basis, law = guess.basis, guess.law
    grid = np.linspace(basis.low, basis.high, 4 * splines.SIZE)
    return np.asarray(
        np.linalg.lstsq(basis.matrix(grid), np.interp(grid, *law.corners()))[0], float
    )


def _weights(sweep: Sweep) -> tuple[Array, float]:
    """Innovations that are too large, or correlated in time, count for less."""
    weights, misfit = np.empty(len(sweep.residuals)), 0.0
    for channel in np.unique(sweep.channels):
        own = sweep.residuals[sweep.channels == channel]
        size = math.sqrt(np.mean(own**2))
        weights[sweep.channels == channel] = 1 / max(
            size * math.sqrt(splines.correlation_length(own)), 1.0
        )
        misfit = max(misfit, size)
    return weights, misfit


def _laws(guesses: Sequence[Guess], sweep: Sweep, found: splines.SplineFit) -> dict[str, Law]:
    laws = {}
    for index, (law, basis, _) in enumerate(guesses):
        own = slice(index * splines.SIZE, (index + 1) * splines.SIZE)
        arguments = sweep.arguments[:, index]
        slack = STRIDE * (basis.high - basis.low)
        covered = (arguments >= basis.low - slack) & (arguments <= basis.high + slack)
        visited = arguments[covered & (sweep.argument_stds[:, index] < slack)]
        if not len(visited) or not np.ptp(visited) > 0:
            raise RunError(f"It cannot tell {law.argument.name} well enough.")
        table = basis.matrix(grid_over(visited))
        values = table @ found.coefficients[own]
        stds = np.linalg.norm(table @ found.root[own], axis=1)
        laws[law.variable.name] = tabulate(
            law.variable, law.argument, visited, values, stds, "joint fit"
        )
    return laws


class _Filter:
    """The EKF of a model whose unknown functions are given splines."""

    def __init__(self, problem: Problem, log: Signals, guesses: Sequence[Guess]) -> None:
        self._problem, self._system, self._log = problem, problem.system, log
        self._bases = [guess.basis for guess in guesses]
        names, unknowns = list(problem.priors), [guess.law.variable.name for guess in guesses]
        self._places = [names.index(name) for name in unknowns]
        replaced = [
            derivative_name(name, order)
            for name in unknowns
            for order in range(problem.layout.unknowns[name] + 1)
        ]
        self._free = ~np.isin(names, replaced)
        self._rates = ~self._free & ~np.isin(names, unknowns)
        readable = names + [output.name for output in self._system.outputs]
        self._sources = [readable.index(guess.law.argument.name) for guess in guesses]
        moves = [np.abs(np.diff(g.arguments)) / (g.basis.high - g.basis.low) for g in guesses]
        self._cuts = np.clip(np.ceil(np.max(moves, axis=0) / STRIDE), 1, MAX_CUTS).astype(int)
        self._intensity = np.diag((problem.drift * self._free) ** 2)
        self._noise_std = problem.noise_std()

    def sweep(self, coefficients: Array) -> Sweep:
        problem, log, times = self._problem, self._log, self._log.times.tolist()
        rewind(self._system, log.inputs[0], times[0])
        x = np.where(self._rates, 0.0, problem.start(log.inputs[0], times[0]))
        belief = Gaussian(x, problem.prior_root(problem.std * self._free))
        S = np.zeros((len(x), len(coefficients)))
        samples: list[Array] = []
        seen = np.empty((2, len(times), len(self._bases)))
        for row, (t, u) in enumerate(zip(times, log.inputs, strict=True)):
            belief, S = self._obeying(coefficients, belief, S, belief.x, u, t)
            belief, S = self._corrected(belief, S, row, samples)
            seen[0, row], gradients = self._arguments(belief.x, u, t)
            seen[1, row] = np.linalg.norm(gradients @ belief.root, axis=1)
            if row + 1 < len(times):
                dt = (times[row + 1] - t) / self._cuts[row]
                for cut in range(self._cuts[row]):
                    belief, S = self._moved(coefficients, belief, S, u, t + cut * dt, dt)
        table = np.array(samples)
        if not np.isfinite(table).all():
            raise RunError("Its filter diverges.")
        return Sweep(table[:, 1], table[:, 2:], table[:, 0], *seen)

    def _arguments(self, x: Array, u: Array, t: float) -> tuple[Array, Array]:
        """Each law's argument, and its gradient."""
        values, gradients = x, np.eye(len(x))
        if max(self._sources) >= len(x):
            values = np.concatenate((x, self._system.output(x, u, t)))
            gradients = np.vstack((gradients, self._system.output_jacobian(x, u, t)))
        if not np.isfinite(values).all():
            raise RunError("Its filter diverges.")
        return values[self._sources], gradients[self._sources]

    def _obeying(
        self, coefficients: Array, belief: Gaussian, S: Array, at: Array, u: Array, t: float
    ) -> tuple[Gaussian, Array]:
        """Set each unknown to its law's value in the state `at`."""
        x, root, S = belief.x.copy(), belief.root.copy(), S.copy()
        for index, (argument, gradient) in enumerate(zip(*self._arguments(at, u, t), strict=True)):
            place = self._places[index]
            own = slice(index * splines.SIZE, (index + 1) * splines.SIZE)
            values, derivatives = self._bases[index].at(argument)
            x[place], row = values @ coefficients[own], derivatives @ coefficients[own] * gradient
            root[place], S[place] = row @ root, row @ S
            S[place, own] += values
        return Gaussian(self._problem.clip(x), root), S

    def _moved(
        self, coefficients: Array, belief: Gaussian, S: Array, u: Array, t: float, dt: float
    ) -> tuple[Gaussian, Array]:
        """A step with each law held at its value half way."""
        belief, S = self._obeying(coefficients, belief, S, belief.x, u, t)
        middle = self._problem.clip(self._system.flow(belief.x, u, t, dt / 2))
        belief, S = self._obeying(coefficients, belief, S, middle, u, t + dt / 2)
        x, matrix, noise = self._system.transition(belief.x, u, t, dt, self._intensity, keep=True)
        root = gaussian.propagate(belief.root, matrix, noise)
        return Gaussian(self._problem.clip(x), root), matrix @ S

    def _corrected(
        self, belief: Gaussian, S: Array, row: int, samples: list[Array]
    ) -> tuple[Gaussian, Array]:
        """Take a row's samples one at a time, and add what each shows to `samples`."""
        u, t, y = self._log.inputs[row], float(self._log.times[row]), self._log.measurements[row]
        if np.isnan(y).all():
            return belief, S
        x, root = belief
        expected, C = self._system.output(x, u, t), self._system.output_jacobian(x, u, t)
        for i in np.flatnonzero(~np.isnan(y)):
            innovation, effect = y[i] - expected[i] - C[i] @ (x - belief.x), C[i] @ S
            gain, root, variance = gaussian.condition(root, C[i] @ root, self._noise_std[i])
            x, S = x + gain * innovation, S - np.outer(gain, effect)
            std = np.sqrt(variance)
            samples.append(np.concatenate(([i, innovation / std], effect / std)))
        return Gaussian(self._problem.clip(x), root), S
