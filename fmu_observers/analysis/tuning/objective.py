"""What tuning maximises, as a function of the settings' coordinates over several runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fmu_observers.analysis.portable import PortableModel
from fmu_observers.analysis.tuning.likelihood import Errors, Targets, joined, prediction_errors
from fmu_observers.analysis.tuning.prior import ConstantsPrior
from fmu_observers.analysis.tuning.settings import (
    Setting,
    pairs_without,
    priors_in,
    with_options,
    with_values,
    without_gates,
)
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import Error, RunError
from fmu_observers.common.executor import Executor
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

Runs = Callable[[Sequence[Array]], list[Errors | RunError]]


@dataclass(frozen=True, eq=False)
class TuningProblem:
    """What every trial shares. It holds no row that is held out."""

    model: PortableModel
    logs: Sequence[Signals]


class Trial(NamedTuple):
    """A config on one log, less the samples at the (row, sensor) `blanks`."""

    config: ObserverConfig
    targets: Targets
    log: int
    blanks: Array


def run_trial(shared: TuningProblem, trial: Trial) -> Errors | RunError:
    log = shared.logs[trial.log]
    if len(trial.blanks):
        samples = log.measurements.copy()
        samples[tuple(trial.blanks.astype(int).T)] = np.nan
        log = replace(log, measurements=samples)
    return prediction_errors(trial.config, shared.model.open(), log, trial.targets)


class Runner:
    """Runs trials on the workers, or without any in this process, and keeps their `count`."""

    def __init__(self, shared: TuningProblem, executor: Executor[TuningProblem] | None) -> None:
        self.shared, self.executor, self.count = shared, executor, 0

    def __call__(self, trials: Sequence[Trial]) -> Sequence[object]:
        self.count += len(trials)
        if self.executor is None:
            return [run_trial(self.shared, trial) for trial in trials]
        return self.executor.map(run_trial, trials)


@dataclass(frozen=True, eq=False)
class FitObjective:
    """The likelihood of the `targets` and of the next samples, with the constants' `prior`.

    Attributes:
        logs: the place of each run among the logs of the `TuningProblem`.
        blanks: for each run, the (row, sensor) of the samples to leave out.
        noise: the relative error of a run.
        kept: further settings, with the coordinates at which they stay.
        parameters: the constants that runs take as parameters, which makes the filter smaller.
        gated: gates stay open during a search, or it would gain by calling every sample an outlier.
    """

    config: ObserverConfig
    settings: Sequence[Setting]
    prior: ConstantsPrior
    targets: Targets
    logs: Sequence[int]
    blanks: Sequence[Array]
    noise: float
    kept: Sequence[tuple[Setting, float]] = ()
    parameters: Sequence[str] = ()
    gated: bool = False

    def runs(self, runner: Runner) -> Runs:
        return lambda points: self._errors(runner, points)

    def without_outliers(self, runner: Runner, point: Array, most: float) -> Self:
        """With blanks for what the gates reject at `point`, if new and at `most` a share."""
        everything = replace(self, gated=True, blanks=[blanks[:0] for blanks in self.blanks])
        if without_gates(self.config).sensors == self.config.sensors:
            return self
        if isinstance(run := everything._errors(runner, [point])[0], RunError):
            return self
        own = slice(len(self.config.sensors))
        outliers, ends = (
            run.outlier[:, own] == 1,
            [len(runner.shared.logs[i].times) for i in self.logs],
        )
        blanks = [
            np.argwhere(part).astype(float) for part in np.split(outliers, np.cumsum(ends)[:-1])
        ]
        few = outliers.sum() <= most * np.count_nonzero(~np.isnan(run.innovation[:, own]))
        is_new = not all(map(np.array_equal, blanks, self.blanks))
        return replace(self, blanks=blanks) if few and is_new else self

    def with_parameters(self, runner: Runner, problem: Problem) -> Self:
        """With its constants as parameters, where a trial shows that the model acts the same."""
        unknowns, variables = priors_in(self.config, "unknowns"), problem.model.variables
        names = {
            s.entry: None
            for s in self.settings
            if s.section == "unknowns" and not s.is_noise and s.entry in variables
            if not (unknowns[s.entry].drift or unknowns[s.entry].order)
            if variables[s.entry].min <= s.value(s.low) <= s.value(s.high) <= variables[s.entry].max
            or (s.is_logarithm and variables[s.entry].min <= 0 and variables[s.entry].max == np.inf)
        }
        if not names:
            return self
        config = with_options(self.config, prior_correlations=pairs_without(problem, names))
        smaller = replace(self, config=config, parameters=list(names))
        point = np.array(
            [s.origin + min(0.1 * s.reach, (s.high - s.origin) / 2) for s in self.settings]
        )
        try:
            a, b = (one._errors(runner, [point])[0] for one in (self, smaller))
        except Error:
            return self
        if isinstance(a, RunError) or isinstance(b, RunError):
            return self
        gaps = np.nan_to_num(np.abs(a.innovation - b.innovation) / np.hypot(a.innovation, a.std))
        return smaller if gaps.max() < 0.01 else self

    def config_at(self, point: Array, run: int) -> ObserverConfig:
        config = with_values(self.config, self._values(point, run))
        if self.parameters:
            unknowns = priors_in(config, "unknowns")
            values = {name: unknowns.pop(name).start for name in self.parameters}
            values |= config.options.get("parameters") or {}
            config = with_options(config, unknowns=unknowns, parameters=values)
        return config if self.gated else without_gates(config)

    def _values(self, point: Array, run: int) -> list[tuple[Setting, float]]:
        pairs = [*zip(self.settings, point.tolist(), strict=True), *self.kept]
        return [pair for pair in pairs if pair[0].run in (None, run)]

    def _errors(self, runner: Runner, points: Sequence[Array]) -> list[Errors | RunError]:
        """A run is made once for all points that differ only in the constants of other runs."""
        trials: dict[tuple[float, ...], Trial] = {}
        keys: list[list[tuple[float, ...]]] = [[] for _ in points]
        for point, own in zip(points, keys, strict=True):
            for run, log in enumerate(zip(self.logs, self.blanks, strict=True)):
                own.append(key := (run, *(value for _, value in self._values(point, run))))
                if key not in trials:
                    trials[key] = Trial(self.config_at(point, run), self.targets, *log)
        found = dict(zip(trials, runner(list(trials.values())), strict=True))
        return [joined([found[key] for key in own]) for own in keys]
