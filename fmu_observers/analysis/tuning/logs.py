"""The rows to fit and those to score, with the withheld values among the samples."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fmu_observers.analysis.tuning.settings import Setting, noise_level, with_options
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

# Where a withheld value has no `std`, the search starts from this share of its samples' size.
FIRST_SHARE = 0.05


class Division(NamedTuple):
    """The runs to fit, and those to score, each with the first row that counts."""

    fitted: Sequence[Signals]
    scored: Sequence[tuple[Signals, int]]


def as_runs(problem: Problem, log: Signals) -> list[Signals]:
    """Each batch is a run of its own if anything is `per_run`."""
    roles = [column.role for column in problem.further_columns]
    if "batch" not in roles or not any(prior.per_run for prior in problem.priors.values()):
        return [log]
    assert log.further is not None
    batches = log.further[:, roles.index("batch")]
    named = np.flatnonzero(~np.isnan(batches))
    firsts = named[1:][np.diff(batches[named]) != 0].tolist()
    return [log[first:end] for first, end in pairwise([0, *firsts, len(batches)])]


def with_withheld(
    config: ObserverConfig,
    withheld: Mapping[str, Sensor],
    logs: Sequence[Signals],
    names: Collection[str] | None = None,
) -> tuple[ObserverConfig, list[Signals], list[Setting]]:
    """The config and the logs with some withheld values as further sensors.

    By default these are the ones with samples. The settings are each `std` that is not stated. One
    that a column gives is taken at its RMS.
    """
    samples = {
        name: [log.scored.get(name, np.full(len(log.times), np.nan)) for log in logs]
        for name in withheld
    }
    if names is None:
        names = [name for name in withheld if not np.isnan(np.concatenate(samples[name])).all()]
    sensors, unstated = dict(config.sensors), []
    for name in names:
        sensors[name] = sensor = withheld[name]
        if not (sensor.std or sensor.share):
            stated = np.concatenate([[], *(log.scored_stds.get(name, []) for log in logs)])
            sizes = stated if sensor.std_column else FIRST_SHARE * np.concatenate(samples[name])
            std = float(np.sqrt(np.ma.masked_invalid(sizes**2).mean(keepdims=True).filled(0))[0])
            sensors[name] = replace(sensor, std=std or 1.0, std_column=None, floor=0.0)
            if sensor.std_column is None:
                unstated.append(noise_level("measurements", name, "std", std or 1.0))
    columns = [[log.measurements, *(samples[n][i] for n in names)] for i, log in enumerate(logs)]
    logs = [
        replace(log, measurements=np.column_stack(c)) for log, c in zip(logs, columns, strict=True)
    ]
    formulas = {n: f for n, f in (config.options.get("formulas") or {}).items() if n not in names}
    return with_options(replace(config, sensors=sensors), formulas=formulas), logs, unstated
