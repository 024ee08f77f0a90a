"""How a config predicts a log, and whether its filter would undo the calibration."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fmu_observers.analysis.tuning.likelihood import Targets, joined, prediction_errors
from fmu_observers.analysis.tuning.settings import priors_in, with_options
from fmu_observers.common.errors import RunError
from fmu_observers.models.model import Model
from fmu_observers.observers.config import ObserverConfig
from fmu_observers.observers.records import BAND_STDS, Signals

# The same data once more narrow a `std` by √2, and move the estimate by little.
NARROWED, MOVED = 2.0, 1.5


@dataclass(frozen=True)
class Score:
    """How well a filter predicts.

    Attributes:
        samples, log_likelihood, size: of the next samples of the sensors that it is given: their
            number, their average log-likelihood, and the RMS of their errors over the expected
            standard deviations, which is ideally 1.
        rmse: of each sensor's next sample, and of each withheld value.
        ahead: the RMSE of the forecasts, by sensor and horizon.
        in_band, counts: the share of errors inside the band, and their number, by the keys of both.
        failure: why there are no figures, if the filter failed.
    """

    samples: int
    log_likelihood: float
    rmse: Mapping[str, float]
    size: float
    ahead: Mapping[tuple[str, float], float]
    in_band: Mapping[str | tuple[str, float], float]
    counts: Mapping[str | tuple[str, float], int]
    failure: str = ""


def score(
    config: ObserverConfig, model: Model, logs: Sequence[tuple[Signals, int]], targets: Targets
) -> Score:
    """Over each log from the row beside it on."""
    run = joined([prediction_errors(config, model, log, targets, thinned=False) for log, _ in logs])
    columns = targets.columns(config.sensors)
    rmse = inside = [math.nan] * len(columns)
    counts, samples, mean, size = [0] * len(columns), 0, math.nan, math.nan
    if not isinstance(run, RunError):
        rows = np.concatenate([np.arange(len(log.times)) >= first for log, first in logs])
        errors = np.ma.masked_invalid(np.where(run.outlier == 1, np.nan, run.innovation)[rows])
        z = errors / run.std[rows]
        rmse = np.sqrt((errors**2).mean(axis=0).filled(np.nan)).tolist()
        inside = (np.abs(z) <= BAND_STDS).mean(axis=0).filled(np.nan).tolist()
        counts = errors.count(axis=0).tolist()
        given = z[:, : len(config.sensors) - len(targets.withheld)]
        if samples := int(given.count()):
            mean, size = float(run.log_likelihood[rows].sum()) / samples, (given**2).mean() ** 0.5
    by_column = list(zip(columns, rmse, strict=True))
    keys = [column if column[1] else column[0] for column in columns]
    return Score(
        samples,
        mean,
        {name: value for (name, horizon), value in by_column if not horizon},
        float(size),
        {column: value for column, value in by_column if column[1]},
        dict(zip(keys, inside, strict=True)),
        dict(zip(keys, counts, strict=True)),
        str(run) if isinstance(run, RunError) else "",
    )


def considering(config: ObserverConfig, names: Sequence[str]) -> ObserverConfig:
    unknowns = priors_in(config, "unknowns")
    held = {name: replace(unknowns[name], consider=True) for name in names}
    return with_options(config, unknowns=unknowns | held)


def undoes_fit(
    config: ObserverConfig, model: Model, logs: Sequence[Signals], names: Sequence[str]
) -> bool:
    """Whether the filter, left to estimate these constants, moves or narrows them unduly."""
    observer, unknowns = config.build(model), priors_in(config, "unknowns")
    values, stds = ([observer.columns.groups[g][n] for n in names] for g in ("value", "std"))
    start, std = np.array([(unknowns[name].start, unknowns[name].std) for name in names]).T
    for log in logs:
        try:
            table = observer.run(log)
        except RunError:
            return True
        moved = np.abs(table[:, values] - start).max(axis=0) > MOVED * std
        if (moved | (NARROWED * table[-1, stds] < std)).any():
            return True
    return False
