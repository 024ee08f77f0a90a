"""Which entries of a historian's quality column mean that a sample can be used."""

import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.logs.columns.cells import distinct, shown
from fmu_observers.logs.columns.names import word
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.source import Source

_GOOD = re.compile(r"good.*|ok|valid|normal|gut|approved|authori[sz]ed|final|released")
_BAD = re.compile(
    r"(bad|uncertain|questionable|invalid|suspect|err|reject|stale|not).*|.*(fail|fault|timeout).*"
)
# OPC Classic sets the two highest bits of a byte for a good sample.
_OPC_GOOD = {str(code) for code in range(192, 220)}


def good_entries(
    entries: Collection[str], column: int, table: CellTable, source: Source
) -> set[str]:
    """Those of a column's entries that mean good. An empty one raises no doubt."""
    filled = {entry for entry in entries if entry} - {table.names[column]}
    if source.good is not None:
        given = {str(entry).casefold() for entry in source.good}
        return {""} | {entry for entry in filled if entry.casefold() in given}
    if word(table.names[column]) == "questionable":
        return {""} | {entry for entry in filled if word(entry) in ("false", "0", "no")}
    good = {e for e in filled if _GOOD.fullmatch(word(e)) or e in _OPC_GOOD or word(e) == "true"}
    if any(entry.isdecimal() and len(entry) == 10 for entry in filled):  # OPC UA's status codes
        good |= filled & {"0"}
    unknown = {entry for entry in filled if not _BAD.fullmatch(word(entry))}
    if good or not unknown:
        return {""} | good
    if len(filled) == 1:  # the same code throughout singles out no sample
        return {""} | filled
    remedy = table.remedy("`good = [...]`, or `quality = false` to ignore the column,")
    raise InputError(
        f"{table.label}: the column {shown(table.names[column])} rates samples as "
        f"{listing(map(shown, sorted(filled)), 6)}, and systems differ on which means good. "
        f"To settle it, {remedy}."
    )


def drop_bad(values: Array, ratings: pa.Array, good: set[str], name: str, table: CellTable) -> None:
    """Turn the samples that are not rated good into gaps."""
    entries, which = distinct(ratings)
    is_bad = ~np.array([entry in good for entry in entries], bool)[which] & ~np.isnan(values)
    if is_bad.any():
        values[is_bad] = np.nan
        kinds = listing((shown(entries[index]) for index in np.unique(which[is_bad])), 4)
        warn(
            f"{table.label}: {is_bad.sum():,} of the samples of {shown(name)} were read as gaps, "
            f"since their quality is {kinds}."
        )
