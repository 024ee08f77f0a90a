"""Putting the signals of several files on one clock."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, warn
from fmu_observers.common.findings import FindingKind, announce
from fmu_observers.common.units import conversion, seconds_in
from fmu_observers.logs.columns.cells import shown
from fmu_observers.logs.columns.names import differs_in_case
from fmu_observers.logs.log import Log
from fmu_observers.logs.signals import Signal, SignalGroup
from fmu_observers.logs.time.dates import NO_LEAP_YEAR, as_duration

# Times this close, relative to their size, differ only by rounding.
_SAME_TIME = 1e-14
# Of the samples. Measuring in triplicate loses less.
MOSTLY_LOST = 0.7

REPEATED_TIMES = FindingKind(
    "repeated-times",
    "Most samples of a signal share their time with others, and only the last of each was used.",
    "If further columns tell the rows apart, list them under `time`, or choose rows with `where`.",
)


def merge(groups: Sequence[SignalGroup], names: Sequence[str], time_unit: str) -> Log:
    """The union of the groups' times. The groups give up their signals, to save memory."""
    seconds = seconds_in(time_unit)
    origin = _origin(groups, seconds)
    clocks = [_on_clock(group, origin, seconds) for group in groups]
    _warn_if_apart(groups, clocks)
    times = np.unique(np.concatenate(clocks))
    times = times[np.concatenate([[True], np.diff(times) > _SAME_TIME * np.abs(times[1:])])]
    rows = [np.searchsorted(times, clock, side="right") - 1 for clock in clocks]
    stamps = None if origin is None else _stamps(origin, times * seconds, groups[0])
    log = Log(times, {}, timestamps=stamps)
    for name in names:
        parts = [
            (g.signals.pop(name), r) for g, r in zip(groups, rows, strict=True) if name in g.signals
        ]
        if parts:
            _add_signal(log, name, _without_namesakes(name, parts))
    return log


def _start_date(group: SignalGroup) -> pd.Timestamp | None:
    start, zone = group.source.start, group.source.timezone
    if start is None or isinstance(start, float):
        return None
    stamp = pd.Timestamp(start).as_unit("us")
    zone = zone or getattr(group.times, "tz", None)
    if stamp.tz is None and zone is not None:
        stamp = stamp.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if stamp is pd.NaT:
        raise InputError(
            f"{group.table.label}: `start` falls in a clock change. Write it with its offset."
        )
    return stamp


def _origin(groups: Sequence[SignalGroup], seconds: float) -> pd.Timestamp | None:
    """The date of time zero: as `start` gives it for a dated file, or else the first stamp."""
    dated = [group for group in groups if isinstance(group.times, pd.DatetimeIndex)]
    undated = [group for group in groups if not isinstance(group.times, pd.DatetimeIndex)]
    firsts = [(group, group.times.min()) for group in dated]
    for group in undated:
        if (start := _start_date(group)) is not None:
            firsts.append(
                (group, _stamps(start, group.times * seconds, group).min() if dated else start)
            )
    if not firsts:
        return None
    _check_zones(firsts + [(g, start) for g in dated if (start := _start_date(g)) is not None])
    _check_years(firsts)
    stated = {_stated_origin(g, dated, seconds): g for g in dated if g.source.start is not None}
    if len(stated) > 1:
        one, other = (group.table.label for group in list(stated.values())[:2])
        raise InputError(f"{one} and {other} put time zero at different dates. Keep one `start`.")
    for group in undated:
        if group.source.start is None and not stated:
            remedy = group.table.remedy("`start` to the date and time at which its time is zero")
            raise InputError(
                f"{group.table.label} has no dates, but {firsts[0][0].table.label} has. "
                f"To put them on one clock, {remedy}."
            )
    origin = next(iter(stated)) if stated else min(first for _, first in firsts)
    return origin if origin.tz is None else origin.tz_convert(firsts[0][1].tz)


def _stated_origin(
    group: SignalGroup, dated: Sequence[SignalGroup], seconds: float
) -> pd.Timestamp:
    if not isinstance(group.source.start, float):
        return _start_date(group)
    first = min(other.times.min() for other in dated if other.table is group.table)
    return _stamps(first, np.array([-group.source.start * seconds]), group)[0]


def _check_zones(stamps: Sequence[tuple[SignalGroup, pd.Timestamp]]) -> None:
    zoned = [group for group, stamp in stamps if stamp.tz is not None]
    bare = [group for group, stamp in stamps if stamp.tz is None]
    if zoned and bare:
        raise InputError(
            f"{bare[0].table.label} has dates without a time zone, but those of "
            f"{zoned[0].table.label} have one. To put them on one clock, "
            f"{bare[0].table.remedy('`timezone`')}."
        )


def _check_years(stamps: Sequence[tuple[SignalGroup, pd.Timestamp]]) -> None:
    bare = [group for group, stamp in stamps if stamp.year <= NO_LEAP_YEAR]
    dated = [group for group, stamp in stamps if stamp.year > NO_LEAP_YEAR + 50]
    if bare and dated:
        raise InputError(
            f"{bare[0].table.label} has dates without a year, but those of {dated[0].table.label} "
            f"have one. To put them on one clock, {bare[0].table.remedy('`year`')}."
        )


def _stamps(origin: pd.Timestamp, seconds: Array, group: SignalGroup) -> pd.DatetimeIndex:
    durations = as_duration(seconds)
    if np.isnat(durations).any() or np.abs(seconds).max() > 2e10:
        raise InputError(
            f"{group.table.label}: the times span more than 600 years. "
            "Check the time column, `time_unit` and `start`."
        )
    return origin + pd.TimedeltaIndex(durations)


def _on_clock(group: SignalGroup, origin: pd.Timestamp | None, seconds: float) -> Array:
    times = group.times
    if not isinstance(times, pd.DatetimeIndex):
        if (start := _start_date(group)) is None:
            times = times + (group.source.start if isinstance(group.source.start, float) else 0.0)
            if not (np.abs(times) < 1e300).all():
                raise InputError(f"{group.table.label}: the times are too large. Check them.")
            if origin is None:
                return times
        times = _stamps(origin if start is None else start, times * seconds, group)
    if times.tz is not None and origin is not None:
        times = times.tz_convert(origin.tz)
    return (times - origin).as_unit("us").asi8 / (1e6 * seconds)


def _warn_if_apart(groups: Sequence[SignalGroup], clocks: Sequence[Array]) -> None:
    """Files with different signals and no time in common usually have a wrong unit or date."""
    spans: dict[str, tuple[float, float, set[str]]] = {}
    for group, clock in zip(groups, clocks, strict=True):
        low, high, names = spans.get(group.table.label, (np.inf, -np.inf, set()))
        spans[group.table.label] = (
            min(low, clock.min()),
            max(high, clock.max()),
            {*names, *group.signals},
        )
    for label, (low, high, names) in list(spans.items())[1:]:
        others = [span for other, span in spans.items() if other != label]
        if names and all((low > b or high < a) and not names & shared for a, b, shared in others):
            warn(
                f"{label} covers the times {low:.12g} to {high:.12g}, which no other file does. "
                "Check its dates, its time unit and its `start`."
            )


def _without_namesakes(
    name: str, parts: list[tuple[Signal, np.ndarray]]
) -> list[tuple[Signal, np.ndarray]]:
    """In short names case matters: where one file has P, another's p is something else."""
    same = [part for part in parts if not differs_in_case(name, part[0].name)]
    return same if same and len(name) <= 2 else parts


def _add_signal(log: Log, name: str, parts: Sequence[tuple[Signal, np.ndarray]]) -> None:
    """Where a time has several samples, the last one stands: later row, then later file."""
    origin = " and ".join(dict.fromkeys(signal.origin for signal, _ in parts))
    unit = next((signal.unit for signal, _ in parts if signal.unit), "")
    samples = np.concatenate([_in_unit(signal, unit) for signal, _ in parts])
    rows = np.concatenate([rows for _, rows in parts])
    is_sample = ~np.isnan(samples)
    rows, samples = rows[is_sample], samples[is_sample]
    if (np.diff(rows) <= 0).any():
        order = np.argsort(rows, kind="stable")
        rows, samples = rows[order], samples[order]
        is_repeat = rows[1:] == rows[:-1]
        differs = is_repeat & ~np.isclose(samples[1:], samples[:-1], rtol=1e-12, atol=0)
        if (conflicts := np.unique(rows[1:][differs])).size:
            when = (
                f"{log.times[conflicts[0]]:.12g}"
                if log.timestamps is None
                else log.timestamps[conflicts[0]]
            )
            cause = (
                f"{len(conflicts):,} of the times have several different values, the "
                f"first at {when}. The last value of each was kept."
            )
            if differs.sum() > MOSTLY_LOST * len(rows):
                announce(REPEATED_TIMES.found(origin, cause))
            else:
                warn(f"{origin}: {cause} {REPEATED_TIMES.advice}")
        is_last = np.append(~is_repeat, True)
        rows, samples = rows[is_last], samples[is_last]
    if not len(rows):
        warn(f"{origin} holds no samples.")
    log.values[name] = np.full(len(log.times), np.nan)
    log.values[name][rows] = samples
    log.origins[name] = origin
    if unit:
        log.units[name] = unit


def _in_unit(signal: Signal, unit: str) -> Array:
    if signal.unit == unit:
        return signal.values
    if not signal.unit and not np.isnan(signal.values).all():
        warn(f"{signal.origin} states no unit. It was read as {shown(unit)}, like its other rows.")
    try:
        factor, offset = conversion(signal.unit, unit)
    except InputError as error:
        raise InputError(f"{signal.origin} changes its unit: {error}") from None
    return signal.values * factor + offset
