"""Refusing a signal whose rows belong to several series, such as those of two vessels."""

import itertools
import json
import re
from collections.abc import Sequence

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.logs.columns.cells import is_number, shown
from fmu_observers.logs.columns.names import word
from fmu_observers.logs.columns.samples import is_switch
from fmu_observers.logs.columns.spare import SpareColumns
from fmu_observers.logs.columns.table import CellTable

_KEY_NAME = re.compile(
    r"(?:sampl(?:e|ing)|monitoring)?(?:well|reactor|vessel|tank|unit|line|device|sensor|channel"
    r"|station|location|site|room|zone|stream|port|point|position|filter(?:set)?|asset|equipment"
    r"|machine|meter|node|host|probe|depth)(?:id|no|nr|num|number|name|code)?"
)
_REPLICATE = re.compile("rep(?:licate|eat|etition)?(?:no|nr|number)?|injection(?:no|number)?")


def is_key_name(name: str) -> bool:
    return bool(_KEY_NAME.fullmatch(word(name)))


def is_sure_key(name: str, entry: str) -> bool:
    """Whether a column of a wide table names a series, and cannot be a signal or a switch."""
    return is_key_name(name) and word(name) not in ("position", "depth") and not is_switch(entry)


def mixed_series(
    table: CellTable, name: str, column: int, entries: Sequence[str], tags: Sequence[int] = ()
) -> InputError:
    """The refusal; `tags` are the columns that name the signal in a long table."""
    key, first = (json.dumps(t, ensure_ascii=False) for t in (table.names[column], entries[0]))
    message = (
        f"{table.label}: the rows of {shown(name)} belong to several series, which the column "
        f"{shown(table.names[column])} tells apart: {listing(map(shown, entries), 6)}. To choose "
        f"one, {table.remedy(f'`where = {{ {key} = {first} }}`')}; a list there takes several."
    )
    if tags:
        both = json.dumps([table.names[i] for i in (*tags, column)], ensure_ascii=False)
        message += f" With `tag = {both}`, each is a signal such as '{name}.{entries[0]}'."
    elif all(map(is_number, entries)):
        message += " If the column is a part of the time, add it to the list under `time`."
    return InputError(message)


def refuse_mixed_series(
    spare: SpareColumns,
    name: str,
    lines: np.ndarray,
    times: Array,
    values: Array,
    tags: Sequence[int] = (),
) -> None:
    """Stop where a spare column, or a repeated header, divides the samples into series."""
    table = spare.table
    is_sample = ~np.isnan(values) & ~np.isnan(times)
    if not is_sample.all():
        lines, times, values = lines[is_sample], times[is_sample], values[is_sample]
    if len(times) < 4:
        return
    restarts = _restarts(times)
    if table.headings and len(restarts):
        parts = np.searchsorted(table.headings, lines)
        if _divides(parts, times, values, is_key=False, least_changes=1):
            raise InputError(
                f"{table.label}: the header comes again on {table.row_word} {table.headings[0]}, "
                f"and the tables cover the same times with different values of {shown(name)}. To "
                f"choose one, {table.remedy('`table` to its title or number')}."
            )
    for column in spare.columns:
        heading = table.names[column]
        first = next(iter(table.column(column)), "0")
        is_key = is_key_name(heading) and not is_switch(first)
        may_alternate = is_key or bool(tags) or not (is_number(first) or is_switch(first))
        alternates = may_alternate and _alternates(table, column, tags)
        if not (alternates or len(restarts)) or _REPLICATE.fullmatch(word(heading)):
            continue
        entries, which = spare.entries(column, lines)
        is_suspect = alternates or np.mean(which[restarts] != which[restarts + 1]) >= 0.25
        # A machine's mode lasts for some rows, where a logger goes to the next series at once.
        least_changes = 0.25 if is_key or tags else 0.6 if may_alternate else 1
        if not (is_suspect and _divides(which, times, values, is_key, least_changes)):
            continue
        used = [entries[place] for place in np.unique(which)]
        if not all(used):
            continue
        if tags or len(restarts) or _jumps_between(which, times, values, 2):
            raise mixed_series(table, name, column, used, tags)
        warn(
            f"{table.label}: {shown(name)} goes on smoothly where {shown(heading)} changes, so its "
            f"rows were read as one series. If they are several, {table.remedy('`where`')}."
        )


def _restarts(times: Array) -> np.ndarray:
    """The rows after which the time does not go on; none if under 1% of the rows fall behind."""
    if np.count_nonzero(times[1:] < times[:-1]) > np.count_nonzero(times[1:] > times[:-1]):
        times = -times
    behind = np.count_nonzero(times[1:] <= np.maximum.accumulate(times[:-1]))
    return (
        np.flatnonzero(times[1:] <= times[:-1]) if behind >= len(times) / 100 else np.empty(0, int)
    )


def _alternates(table: CellTable, column: int, tags: Sequence[int]) -> bool:
    """Whether the first rows show the column going back and forth, for one tag."""
    by_tag: dict[tuple[str, ...], list[str]] = {}
    for row in table.sample:
        by_tag.setdefault(tuple(row[i] for i in tags), []).append(row[column])
    changes = sum(a != b for own in by_tag.values() for a, b in itertools.pairwise(own))
    return changes >= max(3, (len(table.sample) - len(by_tag)) / 8)


def _divides(
    keys: np.ndarray, times: Array, values: Array, is_key: bool, least_changes: float
) -> bool:
    """Whether the groups of rows cover the same time, and show that they are different series.

    Groups that only alternate must do so in more than the share `least_changes` of the rows.
    """
    sizes = np.sort(np.unique(keys, return_counts=True)[1])
    if not 2 <= len(sizes) <= len(keys) / 2:
        return False
    by_time, by_key = np.argsort(times, kind="stable"), np.lexsort((times, keys))
    changes, ties = np.diff(keys[by_time]) != 0, np.diff(times[by_time]) == 0
    within = np.diff(keys[by_key]) == 0
    if changes.sum() < max(2 * len(sizes) - 1, sizes[-2]):
        return False
    if (ties & changes).sum() >= changes.sum() / 4:  # the groups share their times
        ties_left = (np.diff(times[by_key]) == 0)[within].sum()
        differs = values[by_time][1:] != values[by_time][:-1]
        return bool(differs[ties & changes].any() and (is_key or ties_left <= ties.sum() / 10))
    if np.count_nonzero(np.diff(keys)) == len(sizes) - 1:  # one after the other in the file
        return True
    if changes.sum() < least_changes * len(keys):
        return False
    return is_key or _jumps_between(keys, times, values, 5)


def _jumps_between(keys: np.ndarray, times: Array, values: Array, factor: float) -> bool:
    """Whether the signal moves `factor` times as far from group to group as within one."""
    by_time, by_key = np.argsort(times, kind="stable"), np.lexsort((times, keys))
    with np.errstate(over="ignore"):
        jumps = np.abs(np.diff(values[by_time]))[np.diff(keys[by_time]) != 0]
        steps = np.abs(np.diff(values[by_key]))[np.diff(keys[by_key]) == 0]
    return bool(np.median(jumps) / factor > np.median(steps))
