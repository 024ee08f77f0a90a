"""A study's observer run over its data."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fmu_observers.analysis.diagnostics.checks import examine
from fmu_observers.analysis.diagnostics.examination import Stopwatch
from fmu_observers.analysis.diagnostics.interval_bounds import convergence_facts
from fmu_observers.analysis.gain_facts import gain_facts
from fmu_observers.analysis.identification.recovery import recover_laws
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, collecting_warnings, located, warn
from fmu_observers.common.findings import collecting_findings
from fmu_observers.common.units import seconds_in
from fmu_observers.logs.log import Log
from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source
from fmu_observers.observers.base import Observer
from fmu_observers.observers.forecast.rows import times_ahead, usual_period, with_rows
from fmu_observers.observers.kalman import smoother
from fmu_observers.observers.kalman.ekf import EKF
from fmu_observers.observers.laws.law import Law
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals
from fmu_observers.observers.run import Run
from fmu_observers.report.laws import law_sections
from fmu_observers.study.context import GivenData, StudyContext
from fmu_observers.study.result import Outline, Result, picked_variables
from fmu_observers.study.signals import Data, columns_of, read_signals
from fmu_observers.study.window import calendar_of, time_label, time_span

Truth = dict[str, tuple[Array, Array]]
SMOOTHED = "estimates use the whole log; predictions and innovations are the filter's"


def estimate(
    study: StudyContext,
    data: GivenData,
    smooth: bool,
    on_log: Callable[[Log], None] = lambda _: None,
    forecast: float | str | None = None,
) -> Result:
    unit, first_ahead = study.content.time_unit, None
    horizon = 0.0 if forecast is None else time_span("forecast", forecast, unit)
    with collecting_warnings() as warnings, collecting_findings() as found, ExitStack() as stack:
        sources = study.sources(data)
        model, config = stack.enter_context(study.open())
        gain: dict[str, str] = {}
        with located(study.path):
            observer = config.build(model)
            picked = picked_variables(study.content.variables, observer.problem)
            if smooth and not smoother.can_smooth(observer):
                raise InputError(
                    f"The kind {study.content.observer.kind} cannot smooth, since its gain does "
                    'not come from the noise alone. Set `kind = "ekf"`, or leave out --smooth.'
                )
            signals, log = read_signals(study.content, observer.problem, sources)
            # The study's truth belongs to the study's own data.
            truth = read_truth(study, observer, log) if data is None else {}
        if horizon:
            signals, log, first_ahead = _with_forecast(
                observer.problem, signals, log, horizon, unit
            )
        on_log(log)
        label, calendar = time_label(log, unit), calendar_of(log, unit)
        title = f"{observer.problem.model.name}: {study.path.name}"
        as_run = partial(
            Run.of,
            observer,
            signals=signals,
            time_label=label,
            calendar=calendar,
            first_ahead=first_ahead,
        )

        def result(table: Array, laws: Mapping[str, Law], failure: str | None = None) -> Result:
            run = as_run(table, truth=truth)
            return Result(
                run,
                Outline(title, (), law_sections(run.logged, laws)),
                study.files(data),
                log.timestamps,
                warnings=warnings,
                facts=_facts(study, observer, sources, smooth and failure is None)
                | gain
                | convergence_facts(observer, run.logged),
                failure=failure,
                laws=laws,
                announced=found,
                log_units=_log_units(study, observer, log),
                picked=picked,
            )

        filtered: list[Array] = []
        stopwatch = Stopwatch.start()
        try:
            with located(study.path):
                if smooth:
                    table = smoother.smooth(observer, signals, lambda t: filtered.append(t.copy()))
                else:
                    table = observer.run(signals)
        except RunError as error:
            rows = error.partial
            error.partial = result(rows, {}, str(error)) if rows is not None and len(rows) else None
            raise
        own = filtered[0] if smooth else None
        support = examine(observer, as_run(table if own is None else own).logged, stopwatch.seconds)
        gain |= gain_facts(observer, config, signals[:first_ahead], table[:first_ahead])
        laws = recover_laws(observer, signals[:first_ahead], table[:first_ahead])
        return replace(result(table, laws), support=support, filtered=own)


def _log_units(study: StudyContext, observer: Observer[Any], log: Log) -> dict[str, str]:
    problem = observer.problem
    names = [variable.name for variable in problem.system.inputs]
    names += [sensor.variable or name for name, sensor in problem.sensors.items()]
    pairs = zip(names, columns_of(study.content, problem), strict=False)
    return {name: unit or log.units.get(column, "") for name, (column, unit) in pairs}


def _with_forecast(
    problem: Problem, signals: Signals, log: Log, horizon: float, time_unit: str
) -> tuple[Signals, Log, int]:
    """The log with rows over `horizon` after its last sample, and the first row after that."""
    first = int(np.flatnonzero(~np.isnan(signals.measurements).all(axis=1))[-1]) + 1
    if len(signals.times) < 2:
        raise InputError("The log has one row, and so no period to forecast at. Give a second row.")
    period = usual_period(signals.times)
    times = times_ahead(signals.times[first - 1], horizon, period)
    signals = with_rows(problem, signals, times, near=period / 2)
    if (calendar := calendar_of(log, time_unit)) and log.timestamps is not None:
        later = calendar.dates(signals.times[first:])
        log = replace(log, timestamps=log.timestamps[:first].append(later))
    return signals, replace(log, times=signals.times, values={}), first


def read_truth(study: StudyContext, observer: Observer[Any], log: Log) -> Truth:
    content = study.content
    if content.truth is None:
        return {}
    path = study.resolve(content.truth)
    if not path.exists():
        warn(f"{path} does not exist, so the report shows no truth. Remove `truth` from the study.")
        return {}
    names = [variable.name for variable in observer.problem.reported]
    truth = read_log([Source(file=path)], [], optional=names, time_unit=content.time_unit)
    times = truth.times
    if log.timestamps is not None and truth.timestamps is not None:
        lead = truth.timestamps[0].timestamp() - log.timestamps[0].timestamp()
        times = times + log.times[0] + lead / seconds_in(content.time_unit)
    known = {name: ~np.isnan(values) for name, values in truth.values.items()}
    return {n: (times[rows], truth.values[n][rows]) for n, rows in known.items() if rows.any()}


def _rank_facts(observer: Observer[Any], settings: Mapping[str, Any]) -> dict[str, str]:
    if not observer._reduced:
        return {}
    text = f"{observer._reduced.rank} of {len(observer.problem.std):,}"
    is_chosen = isinstance(observer, EKF) and "rank" not in settings
    return {"rank": text + is_chosen * ", chosen for a large model; `rank` in [observer] sets it"}


def _facts(
    study: StudyContext, observer: Observer[Any], sources: Sequence[Data], smoothed: bool
) -> dict[str, str]:
    table = study.content.observer
    settings = ", ".join(f"{name} = {value}" for name, value in table.settings.items())
    files = [s.file.name if isinstance(s, Source) else "a DataFrame" for s in sources]
    return {
        "model": study.content.model,
        "interface": "Model Exchange" if observer.system.has_derivatives else "Co-Simulation",
        "observer": f"{table.kind}, smoothed" if smoothed else table.kind,
        **({"smoothed": SMOOTHED} if smoothed else {}),
        **({"settings": settings} if settings else {}),
        **_rank_facts(observer, table.settings),
        "data": ", ".join(files),
        "path": observer.path,
    }
