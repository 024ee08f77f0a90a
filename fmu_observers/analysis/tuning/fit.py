"""Noise levels and constants, fitted to the next samples, to withheld values and to forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fmu_observers.analysis.input_noise import with_input_stds, without_input_noise
from fmu_observers.analysis.portable import PortableModel, as_ekf
from fmu_observers.analysis.tuning import doubts
from fmu_observers.analysis.tuning.dense import Candidate, fair_to_sparse, propose_colour
from fmu_observers.analysis.tuning.fisher_scoring import Maximum, Search
from fmu_observers.analysis.tuning.fitted import (
    Fitted,
    fitted_settings,
    tuned_config,
)
from fmu_observers.analysis.tuning.likelihood import Targets
from fmu_observers.analysis.tuning.logs import Division, with_withheld
from fmu_observers.analysis.tuning.margins import safe_maximum
from fmu_observers.analysis.tuning.objective import FitObjective, Runner, TuningProblem
from fmu_observers.analysis.tuning.prior import ConstantsPrior
from fmu_observers.analysis.tuning.scores import Score, considering, score, undoes_fit
from fmu_observers.analysis.tuning.settings import (
    Setting,
    free_settings,
    origins,
    priors_in,
    tunable_settings,
    with_options,
)
from fmu_observers.analysis.tuning.starts import further_maxima, judge_agreement
from fmu_observers.analysis.tuning.uncertainty import uncertainty_of
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, warn
from fmu_observers.common.executor import open_executor
from fmu_observers.models.model import Model
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals
from fmu_observers.observers.registry import features_of, observer_class

MAX_SETTINGS = 200
MAX_CELLS = 400_000_000
SAMPLES_PER_SETTING = 5
GATING_ROUNDS = 4


@dataclass(frozen=True)
class Fit:
    """`before` and `after` score the held-out rows, or all rows if none were held out.

    Attributes:
        correlation: of the `study_constants`.
        config: has the tuned values, and the kind that they were tuned with.
        coloured: the sensors that the fit has given coloured noise.
        agreeing: the number of starts that ended at the fit.
    """

    settings: Sequence[Fitted]
    correlation: Array
    before: Score
    after: Score
    config: ObserverConfig
    coloured: Sequence[str]
    agreeing: int
    runs: int
    path: str


def tune(
    config: ObserverConfig,
    model: Model,
    division: Division,
    withheld: Mapping[str, Sensor],
    *,
    horizons: Sequence[float],
    fixed: Sequence[str],
    starts: int,
    workers: int | None,
    scheduler: str | None,
) -> Fit:
    """Fit the settings on the runs of `division.fitted`. Its other rows only give the scores."""
    features, config = features_of(observer_class(config.kind)), _with_likelihood(config)
    observer = config.build(model)
    problem = observer.problem
    full, logs, unstated = with_withheld(config, withheld, division.fitted)
    targets = Targets(list(full.sensors)[len(config.sensors) :], horizons)
    settings = free_settings([*tunable_settings(config, problem, logs), *unstated], fixed, withheld)
    _check_size(settings, logs, targets)
    smoothed, searched = _for_constants(full, problem, settings, logs)
    noise = max(0.1 * problem.system.tolerance if problem.system.has_derivatives else 1e-4, 1e-9)
    objective = FitObjective(
        searched,
        settings,
        ConstantsPrior.of(settings, problem),
        targets,
        range(len(smoothed), len(smoothed) + len(logs)),
        [np.empty((0, 2))] * len(logs),
        noise,
    )
    shared = TuningProblem(PortableModel(config.source, model), [*logs, *smoothed])
    with open_executor(shared, workers, scheduler) as executor:
        runner = Runner(shared, executor)
        objective = objective.with_parameters(runner, problem)
        objective, maxima, coloured = _maxima(objective, runner, starts, features)
        objective, best = _settled(objective, runner, max(maxima, key=lambda one: one.value))
        uncertainty = uncertainty_of(objective, runner, best)
        agreeing, rivals = judge_agreement(objective.settings, maxima, uncertainty.half_widths)
        fitted, correlation = fitted_settings(
            objective.settings, best.point, uncertainty.with_offsets(rivals)
        )
        propose_colour(objective, runner, best)
        if smoothed:
            fitted = _with_noise_levels(objective, runner, best, fitted, full)
    unknowns = priors_in(objective.config, "unknowns")
    added = {f"bias({name})": unknowns[f"bias({name})"] for name in coloured}
    tuned = with_options(full, unknowns=priors_in(config, "unknowns") | added)
    tuned = tuned_config(tuned, problem, fitted, correlation)
    own = partial(replace, sensors={name: tuned.sensors[name] for name in config.sensors})
    names = [s.entry for s in settings if not s.is_noise and s.run is None]
    can_consider = names and "consider" in features
    if can_consider and (
        objective.targets or undoes_fit(own(tuned), model, division.fitted, names)
    ):
        tuned = considering(tuned, names)
    scored = [
        (with_withheld(config, withheld, [log], targets.withheld)[1][0], first)
        for log, first in division.scored
    ]
    before, after = (score(one, model, scored, targets) for one in (full, tuned))
    doubts.announce_search(best, fitted)
    doubts.announce_scores(before, after, objective.targets)
    runs = runner.count // len(logs)
    return Fit(
        fitted, correlation, before, after, own(tuned), coloured, agreeing, runs, observer.path
    )


def _with_likelihood(config: ObserverConfig) -> ObserverConfig:
    """Other kinds have no likelihood, or one too rough or too slow to maximise."""
    if config.kind in ("ekf", "ukf"):
        return config
    warn(f"The settings are tuned and scored with the ekf; the study keeps its {config.kind}.")
    return as_ekf(config)


def _check_size(settings: Sequence[Setting], logs: Sequence[Signals], targets: Targets) -> None:
    if not settings:
        raise InputError(
            "There is nothing to tune. Give a measurement a `std` or a state a `drift` above zero "
            "to start from, or keep fewer settings fixed."
        )
    if len(settings) > MAX_SETTINGS:
        raise InputError(
            f"There are {len(settings)} settings to tune; the limit is {MAX_SETTINGS}. Let a "
            'pattern such as "x[*]" share one drift, or keep some fixed.'
        )
    samples = sum(np.count_nonzero(~np.isnan(log.measurements)) for log in logs)
    if samples < SAMPLES_PER_SETTING * len(settings):
        raise InputError(
            f"{samples} samples are too few to tune {len(settings)} settings, at "
            f"{SAMPLES_PER_SETTING} each. Use a longer log, hold out less, or keep some fixed."
        )
    cells = sum(log.measurements.size for log in logs) * (1 + len(targets.horizons))
    if 5 * cells * len(settings) > MAX_CELLS:
        raise InputError(
            "The logs are too long to tune this many settings in memory. Tune on a typical "
            "stretch: some thousands of rows settle the noise levels."
        )
    longest = max(float(log.times[-1] - log.times[0]) for log in logs)
    if max(targets.horizons, default=0) > longest / 2:
        raise InputError(
            f"The horizon {max(targets.horizons):g} is more than half of the {longest:g} that are "
            "fitted. Give a shorter one, in the study's `time_unit`, or a longer log."
        )


def _for_constants(
    config: ObserverConfig, problem: Problem, settings: Sequence[Setting], logs: Sequence[Signals]
) -> tuple[Sequence[Signals], ObserverConfig]:
    """Further logs and a config, on which the noise of inputs does not bias the constants."""
    plan, rows = problem.augmentation, [len(log.times) for log in logs]
    if not (plan and len(plan.noisy)) or all(setting.is_noise for setting in settings):
        return [], config
    smoothed, stds = zip(*map(partial(without_input_noise, problem), logs, rows), strict=True)
    return smoothed, with_input_stds(config, problem, np.average(stds, axis=0, weights=rows))


def _maxima(
    objective: FitObjective, runner: Runner, starts: int, features: frozenset[str]
) -> tuple[FitObjective, list[Maximum], Sequence[str]]:
    """The end of each search that got going, and the sensors that were given coloured noise."""
    point = origins(objective.settings)
    objective = objective.without_outliers(runner, point, 0.05)
    try:
        first = Search(objective, objective.runs(runner)).maximum(point)
    except RunError as error:
        if not (maxima := further_maxima(objective, runner, None, starts - 1)):
            raise
        warn(f"Only other starts than the study's led to a fit. {error}")
        first, starts = max(maxima, key=lambda one: one.value), 1
    fair = fair_to_sparse(Candidate(objective, first), runner, "correlation_time" in features)
    objective, first, coloured, _ = fair
    return objective, [first, *further_maxima(objective, runner, first, starts - 1)], coloured


def _settled(
    objective: FitObjective, runner: Runner, best: Maximum
) -> tuple[FitObjective, Maximum]:
    """The maximum without the outliers that it shows, and clear of overshoots."""
    for _ in range(GATING_ROUNDS):
        last, objective = objective, objective.without_outliers(runner, best.point, 0.2)
        if objective is last:
            break
        best = Search(objective, objective.runs(runner)).maximum(best.point)
    return objective, safe_maximum(objective, objective.runs(runner), best)


def _with_noise_levels(
    objective: FitObjective,
    runner: Runner,
    best: Maximum,
    fitted: Sequence[Fitted],
    logged: ObserverConfig,
) -> list[Fitted]:
    """The noise levels fitted again, for the filter will have the inputs as they are logged."""
    pairs = list(zip(objective.settings, best.point.tolist(), strict=True))
    constants = [entry for entry in fitted if not entry.setting.is_noise]
    if not (levels := [setting for setting, _ in pairs if setting.is_noise]):
        return constants
    objective = replace(
        objective,
        config=with_options(objective.config, inputs=logged.options["inputs"]),
        settings=levels,
        prior=ConstantsPrior(origins(levels), np.empty((0, len(levels)))),
        logs=range(len(objective.logs)),
        kept=[pair for pair in pairs if not pair[0].is_noise],
    )
    best = Search(objective, objective.runs(runner)).maximum(origins(levels))
    objective, best = _settled(objective, runner, best)
    uncertainty = uncertainty_of(objective, runner, best)
    return [*fitted_settings(levels, best.point, uncertainty)[0], *constants]
