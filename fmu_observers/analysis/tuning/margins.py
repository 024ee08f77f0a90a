"""Keeping tuned noise levels away from those at which a filter overshoots.

At a switch in its model, such as an overflow, a filter with a high gain can make a few huge
errors. It expects large ones just then, so the likelihood hardly minds, and a narrow peak may
avoid them on one log by luck. The neighbours of such a peak give it away.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fmu_observers.analysis.tuning.fisher_scoring import Maximum, Search
from fmu_observers.analysis.tuning.likelihood import Errors, error_sizes
from fmu_observers.analysis.tuning.objective import FitObjective, Runs
from fmu_observers.analysis.tuning.settings import Setting
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import listing, warn

MARGIN = math.log(2)
MAX_RETREATS = 12
# Doubling a level moves a sound filter's RMS error by about a tenth.
WORSE_RMS, WORSE_PEAK = 1.5, 2.0
_OVERSHOOT = (
    "Near the maximum the filter overshoots in some rows, as at a sharp switch in a model. Bounds "
    "on the states or a smoother model may do better."
)


def safe_maximum(objective: FitObjective, runs: Runs, best: Maximum) -> Maximum:
    """The maximum among levels that can be doubled or halved, with a warning if that is another."""
    settings, calmest = objective.settings, [best.calmest]
    limited, tried = list(settings), []
    for _ in range(MAX_RETREATS):
        excess, index, side = _cliff(settings, runs, best.point, calmest)
        tried.append((excess, best, tuple(limited)))
        point, setting = best.point.copy(), limited[index]
        point[index] -= side * MARGIN / 2
        if excess <= WORSE_RMS or not setting.low < point[index] < setting.high:
            break
        limit = float(point[index])
        limited[index] = replace(setting, high=limit) if side > 0 else replace(setting, low=limit)
        best = Search(replace(objective, settings=tuple(limited)), runs).maximum(point)
        calmest.append(best.calmest)
    excess, best, limits = min(tried, key=lambda entry: entry[0])
    if held := [s.name for s, own in zip(limits, settings, strict=True) if s != own]:
        warn(f"{listing(held)} stopped short of the likelihood's maximum. {_OVERSHOOT}")
        # Overshoots are rare, so another log will show some where this one shows none.
        safer = [_further_in(s, own) for s, own in zip(limits, settings, strict=True)]
        point = np.clip(best.point, [s.low for s in safer], [s.high for s in safer])
        return Search(replace(objective, settings=safer), runs).maximum(point)
    if excess > WORSE_RMS:
        warn(_OVERSHOOT)
    return best


def _further_in(limited: Setting, own: Setting) -> Setting:
    step = min(MARGIN / 2, (limited.high - limited.low) / 3)
    low, high = step * (limited.low != own.low), step * (limited.high != own.high)
    return replace(limited, low=limited.low + low, high=limited.high - high)


def _cliff(
    settings: Sequence[Setting], runs: Runs, point: Array, calmest: Sequence[Array]
) -> tuple[float, int, int]:
    """The worst growth of an RMS error by overshoots, and its noise level and side."""
    moves = [(i, side) for i, s in enumerate(settings) if s.is_noise for side in (-1, 1)]
    unit = MARGIN * np.eye(len(point))
    found = runs([*(point + side * unit[i] for i, side in moves), *calmest])
    sizes = [error_sizes(run) if isinstance(run, Errors) else None for run in found]
    least = np.min([size for size in sizes if size is not None] or [np.ones((2, 1))], axis=0)
    worse = [
        (float((size[0] / least[0] * (size[1] > WORSE_PEAK * least[1])).max(initial=0)), *move)
        for move, size in zip(moves, sizes, strict=False)
        if size is not None
    ]
    return max(worse, default=(0.0, 0, 1))
