"""A filter's likelihood over logs, and its derivatives from differences between runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fmu_observers.analysis.portable import PortableModel
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.executor import Executor
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.records import Signals


@dataclass(frozen=True, eq=False)
class TuningProblem:
    """What every trial shares."""

    model: PortableModel
    logs: Sequence[Signals]


class Trial(NamedTuple):
    """A config on the first `rows` of one log, less the samples at the (row, sensor) `blanks`."""

    config: ObserverConfig
    log: int
    rows: int | None
    blanks: Array


class Errors(NamedTuple):
    """A run's prediction errors: a row per time, and a column per sensor."""

    log_likelihood: Array
    innovation: Array
    std: Array
    outlier: Array

    @property
    def total(self) -> float:
        return float(self.log_likelihood.sum())


class LikelihoodDerivatives(NamedTuple):
    """The gradient of the log-likelihood, and two measures of its curvature.

    Attributes:
        fisher: the expected one, if the sensors' prediction errors were independent.
        outer: the sum of the squares of the rows' gradients. It holds for any sensors, but only
            near the maximum.
    """

    gradient: Array
    fisher: Array
    outer: Array


def run_trial(shared: TuningProblem, trial: Trial) -> Errors | RunError:
    log = shared.logs[trial.log][: trial.rows]
    if len(trial.blanks):
        samples = log.measurements.copy()
        samples[tuple(trial.blanks.astype(int).T)] = np.nan
        log = replace(log, measurements=samples)
    try:
        observer = trial.config.build(shared.model.open())
        table = observer.run(log)
    except RunError as error:
        return RunError(str(error))
    groups = observer.columns.groups

    def columns(group: str) -> Array:
        places, none = groups.get(group, {}), np.zeros(len(table))
        return np.column_stack(
            [table[:, places[n]] if n in places else none for n in trial.config.sensors]
        )

    return Errors(table[:, -1].copy(), *map(columns, ("innovation", "innovation_std", "outlier")))


class Likelihood:
    """Runs configs over the first `rows` of each log, or over the whole, side by side.

    Its logs are those of the `TuningProblem` from `first` on, one for each of `rows`.

    Attributes:
        blanks: for each log, the (row, sensor) of the samples to leave out.
        runs: the number of runs over all logs so far.
    """

    def __init__(
        self, executor: Executor[TuningProblem], rows: Sequence[int], first: int = 0
    ) -> None:
        self._executor, self.rows, self._first = executor, rows, first
        self.blanks = [np.empty((0, 2)) for _ in rows]
        self.runs = 0

    def __call__(
        self, configs: Sequence[ObserverConfig], whole: bool = False
    ) -> list[Errors | RunError]:
        """Each config's errors over the logs, one after the other, or why its run failed."""
        rows = [None] * len(self.rows) if whole else self.rows
        logs = list(enumerate(zip(rows, self.blanks, strict=True), self._first))
        trials = [Trial(config, index, *log) for config in configs for index, log in logs]
        results = self._executor.map(run_trial, trials)
        self.runs += len(configs)
        return [_joined(results[i : i + len(logs)]) for i in range(0, len(results), len(logs))]

    def leave_out(self, outliers: Array) -> bool:
        """Blank the samples marked in `outliers` in place of the last; say whether that is new."""
        before = self.blanks
        parts = np.split(outliers == 1, np.cumsum(self.rows)[:-1])
        self.blanks = [np.argwhere(part).astype(float) for part in parts]
        return not all(map(np.array_equal, before, self.blanks))


def _joined(parts: Sequence[object]) -> Errors | RunError:
    for part in parts:
        if not isinstance(part, Errors):
            return RunError(str(part))
    errors = Errors(*map(np.concatenate, zip(*parts, strict=True)))
    return errors if np.isfinite(errors.total) else RunError("The likelihood is not finite.")


def likelihood_derivatives(
    here: Errors, ends: Sequence[tuple[Errors, Errors]], steps: Array
) -> LikelihoodDerivatives:
    """From a pair of runs for each setting, its step apart."""
    seen = ~np.isnan(here.innovation)
    rows = np.array([b.log_likelihood - a.log_likelihood for a, b in ends]) / steps[:, None]
    means = np.array([(b.innovation - a.innovation)[seen] for a, b in ends]) / here.std[seen]
    log_stds = np.array([np.log(b.std[seen] / a.std[seen]) for a, b in ends])
    fisher = (means @ means.T + 2 * log_stds @ log_stds.T) / np.outer(steps, steps)
    return LikelihoodDerivatives(rows.sum(axis=1), fisher, rows @ rows.T)


def sensors_are_independent(errors: Errors) -> bool:
    """Whether simultaneous prediction errors are only weakly correlated."""
    z = np.nan_to_num(errors.innovation / errors.std)
    squares = (z**2).T @ (z != 0)
    shared = np.sqrt(squares * squares.T)
    correlation = np.divide(z.T @ z, shared, out=np.zeros_like(shared), where=shared > 0)
    return bool((np.abs(np.triu(correlation, 1)) < 0.3).all())
