"""What a log shows of its sensors, inputs and events, as keys for a first study.

What the log proves is set. What it only suggests is a remark, for the user to judge.
"""

import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from fmu_observers.analysis.diagnostics.repeats import find_repeats
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.logs.columns.names import split_unit
from fmu_observers.logs.columns.samples import is_switch
from fmu_observers.logs.log import Log

MIN_SAMPLES = 30
# Changes that go on by this much are a smooth signal, and those that turn back by it are noise.
SMOOTH, NOISY = 0.5, -0.2
# A sensor saturates if this share of its samples is at one end, and so many more than near it.
SATURATED, PILE = 0.03, 4
CORRELATED, MAX_CORRELATED = 0.6, 30
_STD = r"std|stdev|stddev|sd|sigma|σ|uncertainty"
_BATCH = r"(batch|lot|campaign|run)( ?(id|no|nr|number|name))?|charge ?(id|no|nr)"
_DOSE = r"doses?|bolus|addition|added|withdrawal|withdrawn"


@dataclass
class Proposal:
    """Keys for a sensor's entry, and remarks on it."""

    keys: dict[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def for_sensor(
    times: Array, values: Array, noise_of: Callable[[Array], float], std_column: str | None
) -> Proposal:
    """From a measurement's column, in that column's unit. `noise_of` gives a signal's noise."""
    present, found = ~np.isnan(values), Proposal()
    times, samples = times[present], values[present]
    if std_column:
        found.keys["std"] = {"column": std_column}
    if len(samples) < MIN_SAMPLES:
        return found
    if period := _period(samples):
        found.keys["wrap"] = period
        found.remarks.append("an angle, which jumps by `wrap`")
        return found
    if ends := _saturation(samples):
        found.keys["range"] = list(ends)
        found.remarks.append("it saturates at `range`")
        inside = (samples > ends[0]) & (samples < ends[1])
        times, samples = times[inside], samples[inside]
    fresh = samples[np.append(True, np.diff(samples) != 0)]
    if find_repeats(times, samples, noise_of(fresh) or math.nan).held.any():
        found.keys["repeats"] = "ignore"
        found.remarks.append("it holds its last value")
        samples = fresh
    if found.remarks and not std_column and (std := noise_of(samples)):
        found.keys["std"] = float(f"{std:.2g}")
    if not std_column and (share := _share(samples, noise_of)):
        found.remarks.append(f'its noise grows with its value: try std = "{100 * share:.2g}%"')
    return found


def for_input(values: Array) -> str:
    """Only a remark, if any, since a held command can look like each of these."""
    samples = values[~np.isnan(values)]
    if _looks_like_doses(values):
        return "a value holds until the next; if they are amounts, see [doses]"
    changes = np.diff(samples)
    if len(samples) < MIN_SAMPLES or np.mean(changes != 0) < 0.5:
        return ""
    memory = float(changes[1:] @ changes[:-1] / (changes @ changes))
    if memory > SMOOTH:
        return 'if it moves between rows, add interpolate = "linear"'
    noise = math.sqrt(max(-memory, 0) * np.mean(changes**2))
    if memory < NOISY and noise < 0.7 * samples.std():
        return f"if its jitter is a sensor's noise, add std = {noise:.2g}"
    return ""


def std_column_of(column: str, others: Sequence[str]) -> str | None:
    """The one of `others` that is named as the standard deviation of `column`."""
    own = re.escape(_words(column))
    return _first(others, rf"{own} ({_STD})|({_STD}) (of )?{own}")


def further_sensors(variable: str, others: Sequence[str]) -> list[str]:
    """The columns that are named like a second sensor on a variable, as `T lab` is."""
    own, kinds = re.escape(_words(variable)), r"lab|offline|online|analy[sz]er|backup|[ab12]"
    return [c for c in others if re.fullmatch(rf"{own} ({kinds})|({kinds}) {own}", _words(c))]


def batch_column(others: Sequence[str], read: Callable[[str], Log]) -> str | None:
    """The column that names batches, which follow one another and never come back."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):  # it is read again
        if column := _first(others, _BATCH):
            log = read(column)
            codes = log.values[column][~np.isnan(log.values[column])]
            texts = log.labels[column]
            is_flag = _words(column) == "run" and all(
                t in ("0", "1") or is_switch(t) for t in texts
            )
            if 1 < len(texts) <= len(log.times) / 3 and (np.diff(codes) >= 0).all() and not is_flag:
                return column
    return None


def dose_columns(others: Sequence[str], inputs: Mapping[str, Array]) -> list[str]:
    """The columns that may hold amounts: by their name, or inputs that are mostly empty."""
    named = [c for c in (*others, *inputs) if re.search(rf"\b({_DOSE})\b", _words(c))]
    return list(dict.fromkeys([*named, *(c for c in inputs if _looks_like_doses(inputs[c]))]))


def shared_noise(samples: Mapping[str, Array]) -> dict[str, float]:
    """The pairs of sensors that jitter together. A fast disturbance of both looks the same."""
    found = {}
    for (one, first), (other, second) in combinations(list(samples.items())[:MAX_CORRELATED], 2):
        both = np.array([first, second])[:, ~np.isnan(first + second)]
        jitter = np.diff(both, 2)
        if jitter.shape[1] < 3 * MIN_SAMPLES or not jitter.std(axis=1).all():
            continue
        # Noise alone gives second differences a correlation of -2/3 with their neighbours.
        is_noise = all(row[1:] @ row[:-1] < -0.5 * (row @ row) for row in jitter)
        if is_noise and abs(correlation := np.corrcoef(jitter)[0, 1]) > CORRELATED:
            found[f"{one}, {other}"] = round(float(np.clip(correlation, -0.99, 0.99)), 2)
    return found


def _words(name: str) -> str:
    """A name without its unit, in lower case, with a space between its words."""
    bare = name if re.fullmatch(r"\w+\(.*\)", name) else split_unit(name)[0]
    return " ".join(re.findall(r"[^\W_]+", bare.casefold()))


def _first(columns: Sequence[str], pattern: str) -> str | None:
    return next((column for column in columns if re.fullmatch(pattern, _words(column))), None)


def _period(samples: Array) -> float | None:
    """That of an angle, which fills one turn, and jumps by nearly all of it or else by little."""
    jumps = np.abs(np.diff(samples))
    for period in (round(math.tau, 9), 360.0):
        lows = [low for low in (0, -period / 2) if -1e-3 < (samples.min() - low) / period < 0.1]
        if lows and 0.9 < (samples.max() - lows[0]) / period < 1.001:
            shares = jumps / period
            if (shares > 0.75).any() and np.mean((shares > 0.25) & (shares < 0.75)) < 0.02:
                return period
    return None


def _saturation(samples: Array) -> tuple[float, float] | None:
    """The ends at which samples pile up, and which noise takes them to and from again and again."""
    values, counts = np.unique(samples, return_counts=True)
    if len(values) < MIN_SAMPLES / 2:
        return None

    def end(place: int, near: slice, otherwise: float) -> float:
        visits = np.count_nonzero(np.diff(samples == values[place]))
        is_pile = counts[place] > max(SATURATED * len(samples), PILE * counts[near].max())
        return float(values[place]) if is_pile and visits >= 4 else otherwise

    ends = end(0, slice(1, 6), -math.inf), end(-1, slice(-6, -1), math.inf)
    return ends if np.isfinite(ends).any() else None


def _share(samples: Array, noise_of: Callable[[Array], float]) -> float | None:
    """The noise over the value, if that is steadier than the noise itself."""
    if len(samples) < 2 * MIN_SAMPLES or samples.min() <= 0:
        return None
    level, jitter = samples[1:-1], np.abs(np.diff(samples, 2))
    low, high = level < np.quantile(level, 1 / 3), level > np.quantile(level, 2 / 3)
    if not (low.any() and high.any() and np.median(jitter[low])):
        return None
    growth = np.median(level[high]) / np.median(level[low])
    rise = np.median(jitter[high]) / np.median(jitter[low])
    return noise_of(np.log(samples)) if growth > 3 and growth / 1.6 < rise < 1.6 * growth else None


def _looks_like_doses(values: Array) -> bool:
    """A few values between blanks, which are never set back to zero."""
    samples = values[~np.isnan(values)]
    given = np.trim_zeros(samples, "f")
    is_rare = len(values) >= MIN_SAMPLES and 1 < len(given) <= len(values) / 10
    return bool(is_rare and given.all() and (np.diff(given) == 0).any())
