"""A study tuned on its data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fmu_observers.analysis.diagnostics.examination import quietly
from fmu_observers.analysis.diagnostics.repeats import without_repeats
from fmu_observers.analysis.portable import as_ekf
from fmu_observers.analysis.tuning import fit as fitting
from fmu_observers.analysis.tuning.fitted import Fitted
from fmu_observers.analysis.tuning.gains import tune_gain
from fmu_observers.analysis.tuning.logs import Division, as_runs
from fmu_observers.analysis.tuning.scores import Score
from fmu_observers.common import checks
from fmu_observers.common.errors import InputError, collecting_warnings, located
from fmu_observers.common.findings import collecting_findings
from fmu_observers.logs.source import Source
from fmu_observers.models.model import Model
from fmu_observers.observers.augmented.features import measured_variable
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals
from fmu_observers.study.context import GivenData, StudyContext
from fmu_observers.study.signals import read_signals, sensors_of, to_model_unit
from fmu_observers.study.tuning import Saved, Tuning

HOLDOUT, MAX_HOLDOUT, MAX_STARTS = 0.2, 0.9, 1000


def tune(
    study: StudyContext,
    data: GivenData,
    runs: Sequence[GivenData],
    holdout_runs: Sequence[GivenData],
    load: Callable[[Path], Saved],
    *,
    holdout: float | None,
    horizons: Sequence[float],
    starts: int,
    **options: Any,
) -> Tuning[Saved]:
    if data is not None and runs:
        raise InputError("Give either data on one clock or separate runs, not both.")
    holdout = (0.0 if holdout_runs else HOLDOUT) if holdout is None else holdout
    if checks.number("holdout", holdout, least=0) > MAX_HOLDOUT:
        raise InputError(f"`holdout` is a share of the rows, from 0 to 0.9, not {holdout:g}.")
    horizons = sorted({checks.number("horizon", horizon, above=0) for horizon in horizons})
    starts = checks.count("starts", starts, 1, MAX_STARTS)
    given = _without(study, list(runs) or [data], holdout_runs)
    with (
        collecting_warnings() as warnings,
        collecting_findings() as findings,
        study.open() as (model, config),
        located(study.path),
    ):
        problem = as_ekf(config).build(model).problem
        division, repeating = _divide(study, problem, given, holdout_runs, holdout)
        withheld = sensors_of(study.content, model, "score")
        fit = fitting.tune(
            config, model, division, withheld, horizons=horizons, starts=starts, **options
        )
        tuned = replace(fit.config, kind=config.kind, settings=config.settings)
        longest = max(division.fitted, key=lambda log: len(log.times))
        stds = dict(zip(problem.priors, problem.std.tolist(), strict=True))
        names = as_ekf(tuned).build(model).problem.priors if fit.coloured else stds
        gain = tune_gain(tuned, model, longest, np.array([stds.get(n, 0.0) for n in names]))
        factors = quietly(partial(_study_units, study, model))
    settings = {fitted.setting.name: _in_study_unit(fitted, factors) for fitted in fit.settings}
    before, after = (_score_in_study_units(score, factors) for score in (fit.before, fit.after))
    return Tuning(
        settings=settings,
        before=before,
        after=after,
        held_out=bool(holdout_runs) or any(first for _, first in division.scored),
        warnings=warnings,
        findings=findings,
        gain=gain,
        _study=study,
        _inputs=[file for run in [*given, *holdout_runs] for file in study.files(run)],
        _fit=fit,
        _starts=starts,
        _repeating=repeating,
        _load=load,
    )


def _without(
    study: StudyContext, runs: Sequence[GivenData], held_out: Sequence[GivenData]
) -> list[GivenData]:
    """The runs that are not held out, though they may be named among the others too."""

    def identity(run: GivenData) -> set[object]:
        return {s.file.resolve() if isinstance(s, Source) else id(s) for s in study.sources(run)}

    held = list(map(identity, held_out))
    if not (left := [run for run in runs if identity(run) not in held]):
        raise InputError("Every run is held out. Give another to fit, with --run.")
    return left


def _divide(
    study: StudyContext,
    problem: Problem,
    runs: Sequence[GivenData],
    held_out: Sequence[GivenData],
    share: float,
) -> tuple[Division, list[str]]:
    """The rows to fit and to score, and the sensors that hold their values in the first."""

    def read(run: GivenData, window: Any = study.content.window) -> Signals:
        return read_signals(study.changed(window=window).content, problem, study.sources(run))[0]

    plan, whole, fitted, firsts = problem.augmentation, list(map(read, runs)), [], []
    for run, log in zip(runs, whole, strict=True):
        firsts.append(rows := max(len(log.times) - round(share * len(log.times)), 1))
        if plan and plan.ramped.any() and share:  # or an input would run to a held-out value
            log = quietly(partial(read, run, (log.times[0], log.times[rows - 1])))
        fitted += as_runs(problem, log[:rows])
    fitted, repeating = without_repeats(problem, fitted)
    scored = [(log, 0) for log in map(read, held_out)]
    scored += [
        (log, first)
        for log, first in zip(whole, firsts, strict=True)
        if not np.isnan(log.measurements[first:]).all()
    ]
    logs, firsts = map(list, zip(*(scored or [(log, 0) for log in whole]), strict=True))
    cleaned = quietly(partial(without_repeats, problem, logs))[0]
    return Division(fitted, list(zip(cleaned, firsts, strict=True))), repeating


def _study_units(study: StudyContext, model: Model) -> dict[str, float]:
    """For each sensor, the size of the model's unit in the study's."""
    return {
        name: 1 / to_model_unit(entry.unit, measured_variable(model, name, entry.build()))[0]
        for name, entry in study.content.measurements.items()
    }


def _in_study_unit(fitted: Fitted, factors: Mapping[str, float]) -> Fitted:
    k = factors[fitted.setting.entry] if fitted.setting.section == "measurements" else 1.0
    before, value, low, high = (
        k * v for v in (fitted.before, fitted.value, fitted.low, fitted.high)
    )
    return replace(fitted, before=before, value=value, low=low, high=high)


def _score_in_study_units(score: Score, factors: Mapping[str, float]) -> Score:
    return replace(
        score,
        rmse={name: value * factors[name] for name, value in score.rmse.items()},
        ahead={key: value * factors[key[0]] for key, value in score.ahead.items()},
    )
