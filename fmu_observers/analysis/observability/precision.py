"""How well each variable can be known along a log, and which further sensor would help most."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fmu_observers.analysis.observability.paths import LinearisedStep
from fmu_observers.common.arrays import Array
from fmu_observers.observers.kalman import gaussian
from fmu_observers.observers.problem import Problem

# A further sensor is taken to be this good, relative to its variable's scale.
SENSOR_NOISE = 0.01
SHORTLIST = 5
Grade = Literal["good", "poor", "model only", "unobservable"]


@dataclass(frozen=True)
class Precision:
    """Standard deviations at the start, and at the end with and without the measurements.

    `grade` is "good" where the measurements at least halve it, "model only" where the model does
    so without them, and else "poor".
    """

    unit: str
    prior_std: float
    best_std: float
    blind_std: float
    grade: Grade


@dataclass(frozen=True)
class Gramian:
    """Scaled by the priors and the noise: a value is the signal-to-noise ratio of a direction.

    Attributes:
        weakest: the variables that make up most of the last direction.
    """

    singular_values: tuple[float, ...]
    weakest: tuple[str, ...]


@dataclass(frozen=True)
class NextSensor:
    """`remaining` is the RMS uncertainty with the sensor, over that without."""

    name: str
    std: float
    remaining: float
    helps: Mapping[str, float]


class Bound:
    """The Cramér-Rao bound along a path: the covariance of the Kalman filter linearised on it."""

    def __init__(self, problem: Problem, steps: Sequence[LinearisedStep], seen: Array) -> None:
        self._problem, self._steps, self._seen = problem, steps, seen[: len(steps)]
        self._noise_roots = [gaussian.matrix_root(step.noise) for step in steps]
        self._sensors, self._n = len(problem.sensors), len(problem.std)
        self._measured = {sensor.variable or name for name, sensor in problem.sensors.items()}
        self._roots = list(self._filter(self._seen))
        self._prior = self._stds(problem.prior_root(), steps[0])
        self._best = self._stds(self._roots[-1], steps[-1])
        *_, blind = self._filter(0 * self._seen)
        self._blind = self._stds(blind, steps[-1])

    def precisions(self, hidden: Sequence[str]) -> dict[str, Precision]:
        found = {}
        stds = zip(self._prior.tolist(), self._best.tolist(), self._blind.tolist(), strict=True)
        for variable, (prior, best, blind) in zip(self._problem.reported, stds, strict=True):
            grade: Grade = "model only" if best <= prior / 2 else "poor"
            if variable.name in hidden:
                grade = "unobservable"
            elif best < blind / 2 or variable.name in self._measured:
                grade = "good"
            found[variable.name] = Precision(variable.unit, prior, best, blind, grade)
        return {n: entry for n, entry in found.items() if n not in self._problem.added_states}

    def gramian(self) -> Gramian:
        problem = self._problem
        uncertain = (problem.std > 0) & ~np.isin(list(problem.priors), problem.added_states)
        flow, rows, noise = problem.prior_root()[:, uncertain], [], problem.noise_std()
        for step, seen in zip(self._steps, self._seen, strict=True):
            flow = step.matrix @ flow
            if not np.abs(flow / problem.scale[:, None]).max(initial=0) < 1e12:
                break
            rows.append((seen / noise)[:, None] * (step.jacobian[: self._sensors] @ flow))
        if not uncertain.any():
            return Gramian((), ())
        _, values, vectors = np.linalg.svd(np.vstack([*rows, 0 * flow]), full_matrices=False)
        names, weights = np.array(list(problem.priors))[uncertain], np.abs(vectors[-1])
        main = [i for i in np.argsort(-weights)[:4] if weights[i] > 0.3 * weights.max()]
        return Gramian(tuple(values.tolist()), tuple(names[main].tolist()))

    def next_sensors(self) -> list[NextSensor]:
        """The best of the states and outputs not yet measured, best first."""
        problem = self._problem
        unknown = set(problem.priors) - {state.name for state in problem.model.states}
        taken = unknown | self._measured
        places = [i for i, variable in enumerate(problem.reported) if variable.name not in taken]
        noise = SENSOR_NOISE * np.array([variable.scale for variable in problem.reported])
        # What one sample would gain now and then picks those worth a whole run.
        gains = np.zeros(len(noise))
        for k in np.linspace(0, len(self._steps) - 1, 12).astype(int)[3:]:
            seen = self._rows(self._steps[k]) @ self._roots[k]
            moved = (seen @ self._roots[k].T * self._weights) ** 2
            gains += moved.sum(axis=1) / ((seen**2).sum(axis=1) + noise**2 / len(self._steps))
        shortlist = sorted(places, key=lambda place: -gains[place])[:SHORTLIST]
        found = [self._with_sensor(place, float(noise[place])) for place in shortlist]
        return sorted(found, key=lambda sensor: sensor.remaining)

    @property
    def _weights(self) -> Array:
        size = np.maximum(self._prior, self._best)[: self._n]
        return np.divide(1, size, out=np.zeros(self._n), where=size > 0)

    def _with_sensor(self, place: int, std: float) -> NextSensor:
        *_, root = self._filter(self._seen, (place, std))
        after, before = self._stds(root, self._steps[-1])[: self._n], self._best[: self._n]
        total = float(np.linalg.norm(before * self._weights))
        remaining = float(np.linalg.norm(after * self._weights)) / total if total else 1.0
        names, gains = list(self._problem.priors), (before - after) * self._weights
        helped = [i for i in np.argsort(-gains)[:3] if after[i] < 0.9 * before[i]]
        helps = {names[i]: float(after[i] / before[i]) for i in helped}
        return NextSensor(self._problem.reported[place].name, std, remaining, helps)

    def _rows(self, step: LinearisedStep) -> Array:
        """The gradient of each reported variable."""
        return np.vstack((np.eye(self._n), step.jacobian[self._sensors :]))

    def _stds(self, root: Array, step: LinearisedStep) -> Array:
        return np.nan_to_num(np.linalg.norm(self._rows(step) @ root, axis=1), nan=math.inf)

    def _filter(self, seen: Array, extra: tuple[int, float] | None = None) -> Iterator[Array]:
        """The covariance's root after each row; an `extra` (place, std) has a sample in all."""
        belief = gaussian.Gaussian(np.zeros(self._n), self._problem.prior_root())
        noise = self._problem.noise_std()
        samples = np.where(seen > 0, 0.0, np.nan)
        if extra:
            noise, samples = np.append(noise, extra[1]), np.pad(samples, ((0, 0), (0, 1)))
        for step, root, y in zip(self._steps, self._noise_roots, samples, strict=True):
            rows = step.jacobian[: self._sensors]
            if extra:
                rows = np.vstack((rows, self._rows(step)[extra[0]]))
            belief = belief._replace(root=gaussian.merge_roots(step.matrix @ belief.root, root))
            belief, _ = gaussian.update(belief, y, np.zeros(len(y)), rows, noise)
            yield belief.root
