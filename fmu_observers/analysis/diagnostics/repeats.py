"""Samples that are no news: a frozen sensor, or values that a historian has filled in.

A sensor whose steps are as large as its noise repeats itself in good faith. So a repeat counts
only where the samples around it show noise, or jumps, well beyond the sensor's resolution.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fmu_observers.analysis.diagnostics.stretches import (
    Mask,
    covered,
    in_windows,
    runs_of,
    stretches,
)
from fmu_observers.common.arrays import Array
from fmu_observers.common.findings import Finding, FindingKind, announce
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals
from fmu_observers.observers.run import Run

# A window is faulted with so many repeats, this share of it, and a chance below e^-EVIDENCE.
MIN_REPEATS, MIN_SHARE, EVIDENCE = 10, 0.4, 21.0
# Of the steps around a run, this share must reverse the last one by over one step of resolution.
NEIGHBOURS, ZIGZAG = 16, 0.25
# In steps of resolution: what is no longer a drift from one reading to the next.
JUMP = 3.5
# A prediction this close, in standard deviations, shows that the plant itself stands still.
EXPECTED = 0.02

IGNORE = 'Give the sensor `repeats = "ignore"`, so that a value equal to the last is no new sample.'
FROZEN = FindingKind("frozen-sensor", "A sensor gives one value for a long time.", IGNORE)
FILLED = FindingKind("filled-sensor", "A sensor's values are held between its samples.", IGNORE)
SATURATED = FindingKind(
    "saturated-sensor",
    "A sensor stays at its highest or lowest value, again and again.",
    "Give the sensor a `range` that ends at that value.",
)
INTERPOLATED = FindingKind(
    "interpolated-sensor",
    "A sensor's values lie on straight lines between its samples.",
    "Export the raw values from the historian, with empty cells between them.",
)


class Repeats(NamedTuple):
    """Which samples equal the one before, and which lie on a line between their neighbours."""

    held: Mask
    interpolated: Mask


def repeating_sensors(run: Run) -> Iterator[Finding]:
    for name in run.sensors:
        rows = np.flatnonzero(~np.isnan(run.column("innovation", name)) & ~run.saturated(name))
        values, std = run.samples(name)[rows], run.noise_std(name)[rows]
        if len(rows) <= MIN_REPEATS:
            continue
        repeats = find_repeats(run.times[rows], values, float(np.median(std)))
        surprising = ~(np.abs(run.column("innovation", name)[rows]) < EXPECTED * std)
        for kind, first, last, what in _described(values, repeats):
            if surprising[max(first - 1, 0) : last + 1].any():
                span = run.span(rows[first], rows[last])
                harm = "The filter takes each for a new sample, so its bands are too narrow."
                yield kind.found(name, f"{run.when(span)}, {what}. {harm}", span=span)


def without_repeats(problem: Problem, logs: Sequence[Signals]) -> tuple[list[Signals], list[str]]:
    """The logs with gaps in place of repeats, and the sensors that hold their values."""
    cleaned, holding = [replace(log, measurements=log.measurements.copy()) for log in logs], []
    for channel, (name, sensor) in enumerate(problem.sensors.items()):
        low, high = sensor.range or (-np.inf, np.inf)
        held = interpolated = 0
        for log in cleaned:
            samples = log.measurements[:, channel]
            rows = np.flatnonzero((samples > low) & (samples < high))
            if len(rows) > MIN_REPEATS:
                with np.errstate(all="ignore"):
                    found = find_repeats(
                        log.times[rows], samples[rows], problem.noise_std()[channel]
                    )
                stale = found.held & ~_at_limit(samples[rows], found.held)
                held, interpolated = held + stale.sum(), interpolated + found.interpolated.sum()
                samples[rows[stale | found.interpolated]] = np.nan
        left_out = "are left out of the fit, where they would pass for a sensor without noise"
        if held and sensor.repeats != "ignore":
            holding.append(name)
            cause = f"{held:,} samples repeat the one before, and {left_out}."
            announce(FILLED.found(name, cause, 'The tuned study has `repeats = "ignore"`.'))
        if interpolated:
            announce(INTERPOLATED.found(name, f"{interpolated:,} interpolated samples {left_out}."))
    return cleaned, holding


def find_repeats(times: Array, values: Array, std: float) -> Repeats:
    """The repeats among a sensor's samples that are beyond chance; `std` may be NaN."""
    step = resolution(values)
    if step >= std / 2 and not _zigzags(np.diff(values), step).any():
        return Repeats(*np.zeros((2, len(values)), dtype=bool))
    return Repeats(_held(values, step, std), _interpolated(times, values, step))


def resolution(values: Array) -> float:
    """The step between the values that a sensor can give, as far as they show one."""
    gaps = np.sort(np.diff(np.unique(values)))
    if len(gaps):
        usual = gaps[len(gaps) // 2]
        if np.mean(np.abs(gaps / usual - 1) < 0.1) > 0.6:
            return float(usual)
        multiples = gaps[:10] / gaps[0]
        if (np.abs(multiples - np.round(multiples)) < 0.1).all():
            return float(gaps[0])
    some, size = values[:: len(values) // 200 + 1], float(np.abs(values).max())
    for digits in range(16):
        if (np.abs(np.round(some, digits) - some) <= 1e-14 * size).all():
            return 10.0**-digits
    return 0.0


def _at_limit(values: Array, held: Mask) -> Mask:
    """The repeats of a highest or lowest value that is held more than once, as no freeze is."""
    stays = {end: runs_of(values == end) for end in (values.min(), values.max())}
    limits = [end for end, runs in stays.items() if np.count_nonzero(np.diff(runs) > 1) > 1]
    return held & np.isin(values, limits)


def _zigzags(changes: Array, step: float) -> Mask:
    """For each change that is not zero, whether it turns back on the last as only noise does."""
    moves = changes[changes != 0]
    last = np.append(0.0, moves)[:-1]
    return np.asarray((moves * last < 0) & (np.maximum(np.abs(moves), np.abs(last)) > 1.5 * step))


def _held(values: Array, step: float, std: float) -> Mask:
    changes = np.diff(values)
    first, end = runs_of(changes == 0).T
    if np.sum(end - first) < MIN_REPEATS:
        return np.zeros(len(values), dtype=bool)
    moved = np.flatnonzero(changes)
    zigzags, place = np.append(0, np.cumsum(_zigzags(changes, step))), np.searchsorted(moved, first)
    low, high = np.maximum(place - NEIGHBOURS, 0), np.minimum(place + NEIGHBOURS, len(moved))
    noisy = zigzags[high] - zigzags[low] > np.maximum(ZIGZAG * (high - low), 3)
    # Data without noise may start at rest, so a run at the start must also end the log.
    sizes = np.concatenate(([0 if len(moved) else np.inf], np.abs(changes), [np.inf]))
    abrupt = (np.minimum(sizes[first], sizes[end + 1]) > JUMP * step) & (not step >= std / 2)
    suspect = covered(len(changes), first[noisy | abrupt], end[noisy | abrupt])
    beside = np.abs(changes[moved[covered(len(moved), low, high)]])
    usual = np.median(beside) if len(beside) else np.inf
    return np.append(False, _beyond_chance(suspect, 0.75 * min(step / usual, 1)))


def _interpolated(times: Array, values: Array, step: float) -> Mask:
    """Straight stretches with a kink at each end, where a smooth curve would bend by degrees."""
    changes, periods = np.diff(values), np.diff(times)
    bends = np.abs(np.diff(changes / periods)) * periods[1:] * periods[:-1]
    bends /= periods[1:] + periods[:-1]
    tolerance = max(1.01 * step, 2e-7 * float(np.abs(values).max()))
    first, end = runs_of(bends <= tolerance).T
    kinks = np.concatenate(([0.0], bends, [0.0]))
    kinked = np.minimum(kinks[first], kinks[end + 1]) > JUMP * tolerance
    suspect = covered(len(bends), first[kinked], end[kinked]) & (changes[1:] != 0)
    if not suspect.any():
        return np.zeros(len(values), dtype=bool)
    chance = 0.75 * tolerance / np.median(bends[bends > tolerance])
    return np.concatenate(([False], _beyond_chance(suspect, chance), [False]))


def _beyond_chance(suspect: Mask, chance: float) -> Mask:
    """The suspects in windows that hold far more of them than `chance` for each would give."""
    chance = max(chance, 1e-9)

    def test(share: Array, width: int) -> Mask:
        share = np.clip(share, 1e-12, 1 - 1e-12)
        surprise = share * np.log(share / chance) + (1 - share) * np.log((1 - share) / (1 - chance))
        frequent = (share > max(MIN_SHARE, chance)) & (width * share > MIN_REPEATS - 0.5)
        return np.asarray(frequent & (width * surprise > EVIDENCE))

    return suspect & in_windows(suspect.astype(float), MIN_REPEATS, 1280, test, tight=False)


def _described(values: Array, repeats: Repeats) -> Iterator[tuple[FindingKind, int, int, str]]:
    """Each stretch of repeats: its kind, its first and last sample, and what it looks like."""
    for mask in repeats:
        for first, last in stretches(mask, gap=2 * MIN_REPEATS):
            part = mask[first : last + 1]
            counts = f"{part.sum():,} of its {len(part) + 1:,} samples"
            begin, end = max((first + runs_of(part)).tolist(), key=lambda run: run[1] - run[0])
            if part.sum() < MIN_REPEATS:
                continue
            if mask is repeats.interpolated:
                yield INTERPOLATED, first, last, f"{counts} lie on lines, as if interpolated"
            elif _at_limit(values, mask)[begin]:
                yield SATURATED, first, last, f"{counts} stay at its limit, {values[begin]:.6g}"
            elif end - begin < 0.7 * part.sum():
                yield FILLED, first, last, f"{counts} repeat the one before, as if filled forward"
            else:
                what = f"it is frozen: it repeats {values[begin]:.6g} in {end - begin:,} samples"
                yield FROZEN, begin, end - 1, what
