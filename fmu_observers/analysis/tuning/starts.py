"""Searches from further starts, side by side on the workers, and whether they agree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmu_observers.analysis.tuning.fisher_scoring import Maximum, Search
from fmu_observers.analysis.tuning.objective import FitObjective, Runner, TuningProblem
from fmu_observers.analysis.tuning.settings import Setting, origins
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.findings import FindingKind, announce

# The starts cover so many standard deviations of a constant's prior, either way.
PRIOR_STDS = 2.5
# In log-likelihood: a maximum that is no further below the best fits about as well.
AS_GOOD = 3.0

STARTS_DISAGREE = FindingKind(
    "starts-disagree",
    "Searches from different starts end at different settings, so a better fit may exist.",
    "Give more `--starts`, bounds or closer starts, or keep some settings fixed.",
)


class Start(NamedTuple):
    """Where a search begins, and the maximum at which it may stop early."""

    objective: FitObjective
    point: Array
    known: Maximum | None


def search_from(shared: TuningProblem, start: Start) -> tuple[Maximum | None, int]:
    """The maximum, or None if the filter fails, and the number of runs that it took."""
    runner = Runner(shared, None)
    search = Search(start.objective, start.objective.runs(runner))
    try:
        return search.maximum(start.point, start.known), runner.count
    except RunError:
        return None, runner.count


def further_maxima(
    objective: FitObjective, runner: Runner, first: Maximum | None, count: int
) -> list[Maximum]:
    """Those that `count` more searches reach."""
    assert runner.executor is not None
    settings = objective.settings
    points = _points(settings, origins(settings) if first is None else first.point, count)
    starts = [Start(objective, point, first) for point in points]
    ends = [
        e for e in runner.executor.map(search_from, starts, "Further starts") if type(e) is tuple
    ]
    runner.count += sum(runs for _, runs in ends)
    return [maximum for maximum, _ in ends if maximum is not None]


def _points(settings: Sequence[Setting], found: Array, count: int) -> Array:
    """A Latin hypercube, the same each time. A noise level that has vanished starts afresh."""
    random = np.random.default_rng(0)
    points = np.empty((count, len(settings)))
    for i, setting in enumerate(settings):
        shares = 2 * (random.permutation(count) + random.uniform(0.2, 0.8, count)) / count - 1
        centre = max(setting.origin, found[i]) if setting.is_noise else setting.origin
        width = setting.reach if setting.is_noise else PRIOR_STDS * setting.prior_std
        width = min(width, 2 * setting.reach) if setting.is_logarithm else width
        room = np.where(shares > 0, setting.high - centre, centre - setting.low)
        points[:, i] = centre + shares * np.minimum(width, room)
    return points


def judge_agreement(
    settings: Sequence[Setting], maxima: Sequence[Maximum], half_widths: Array
) -> tuple[int, list[Array]]:
    """How many searches agree with the best, and the way to each other one that fits as well."""
    constant = np.array([not setting.is_noise for setting in settings])
    best, rivals, lower = max(maxima, key=lambda one: one.value), [], []
    for maximum in maxima:
        offset = maximum.point - best.point
        if best.value - maximum.value > AS_GOOD:
            lower.append(best.value - maximum.value)
        elif (constant & (np.abs(offset) > half_widths)).any():
            rivals.append(offset * constant)
    agreeing = len(maxima) - len(rivals) - len(lower)
    if rivals:
        i = int(np.argmax(np.abs(rivals[0]) / half_widths.clip(1e-300)))
        values = [settings[i].value(best.point[i] + offset) for offset in (0, rivals[0][i])]
        cause = (
            f"The starts disagree: {settings[i].name} fits as well at {values[1]:.4g} as at "
            f"{values[0]:.4g}. The intervals cover both."
        )
        announce(STARTS_DISAGREE.found("", cause))
    elif len(lower) >= max(agreeing, 1):
        cause = (
            f"The starts disagree: {agreeing} of {len(maxima)} reached the best fit, and the next "
            f"ended {min(lower):.3g} lower in log-likelihood. A better fit may exist."
        )
        announce(STARTS_DISAGREE.found("", cause))
    return agreeing, rivals
