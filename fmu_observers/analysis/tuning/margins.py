"""Keeping tuned noise levels away from those at which a filter overshoots.

At a switch in its model, such as an overflow, a filter with a high gain can make a few huge
errors. It expects large ones just then, so the likelihood hardly minds, and a narrow peak may
avoid them on one log by luck. The neighbours of such a peak give it away.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fmu_observers.analysis.tuning.fisher_scoring import Maximum, Runs, Search
from fmu_observers.analysis.tuning.likelihood import Errors
from fmu_observers.analysis.tuning.settings import Setting
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError, listing

MARGIN = math.log(2)
MAX_RETREATS = 12
# Doubling a level moves a sound filter's RMS error by about a tenth.
WORSE_RMS, WORSE_PEAK = 1.5, 2.0
MIN_SAMPLES = 50
_OVERSHOOT = (
    "Near the maximum the filter overshoots in some rows, fitted or held out, as at a sharp switch "
    "in a model. Bounds on the states or a smoother model may do better."
)


def safe_maximum(
    settings: Sequence[Setting], runs: Runs, checks: Runs, noise: float, start: Array
) -> tuple[Maximum, str]:
    """The maximum among levels that can be doubled or halved, and a warning if that mattered.

    `checks` runs over the held-out rows too: overshoots are rare, and none should be missed.
    """
    limited, watched = list(settings), _Watched(runs, start)
    best, tried = Search(limited, watched, noise).maximum(start), []
    for _ in range(MAX_RETREATS):
        excess, index, side = _cliff(settings, checks, best.point, watched.calmest)
        held = [s.name for s, own in zip(limited, settings, strict=True) if s != own]
        tried.append((excess, best, held))
        point, setting = best.point.copy(), limited[index]
        point[index] -= side * MARGIN / 2
        if excess <= WORSE_RMS or not setting.low < point[index] < setting.high:
            break
        limit = float(point[index])
        limited[index] = replace(setting, high=limit) if side > 0 else replace(setting, low=limit)
        best = Search(limited, watched, noise).maximum(point)
    excess, best, held = min(tried, key=lambda entry: entry[0])
    if held:
        return best, f"{listing(held)} stopped short of the likelihood's maximum. {_OVERSHOOT}"
    return best, _OVERSHOOT if excess > WORSE_RMS else ""


class _Watched:
    """Runs that remember the point with the least errors, as a measure of what is possible."""

    def __init__(self, runs: Runs, start: Array) -> None:
        self._runs, self._least, self.calmest = runs, math.inf, start

    def __call__(self, points: Sequence[Array]) -> list[Errors | RunError]:
        found = self._runs(points)
        for point, run in zip(points, found, strict=True):
            size = np.log(_sizes(run)[0]).sum() if isinstance(run, Errors) else math.inf
            if size < self._least:
                self._least, self.calmest = size, point
        return found


def _cliff(
    settings: Sequence[Setting], runs: Runs, point: Array, calmest: Array
) -> tuple[float, int, int]:
    """The worst growth of an RMS error by overshoots, and its noise level and side."""
    moves = [(i, side) for i, s in enumerate(settings) if s.is_noise for side in (-1, 1)]
    unit = MARGIN * np.eye(len(point))
    found = runs([*(point + side * unit[i] for i, side in moves), calmest])
    sizes = [_sizes(run) if isinstance(run, Errors) else None for run in found]
    least = np.min([size for size in sizes if size is not None] or [np.ones((2, 1))], axis=0)
    worse = [
        (float((size[0] / least[0] * (size[1] > WORSE_PEAK * least[1])).max(initial=0)), *move)
        for move, size in zip(moves, sizes, strict=False)
        if size is not None
    ]
    return max(worse, default=(0.0, 0, 1))


def _sizes(run: Errors) -> Array:
    """The RMS and the largest error of each sensor that has enough samples."""
    enough = np.count_nonzero(~np.isnan(run.innovation), axis=0) >= MIN_SAMPLES
    errors = np.abs(run.innovation[:, enough]) + 1e-100
    return np.array([np.sqrt(np.nanmean(errors**2, axis=0)), np.nanmax(errors, axis=0)])
