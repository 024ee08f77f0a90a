"""The unit of a signal: in its name, in a row or a column of units, or after each number."""

import functools
import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.common.units import conversion, is_unit
from fmu_observers.logs.columns.cells import distinct, is_number
from fmu_observers.logs.columns.names import (
    could_be_unit,
    is_remark,
    split_unit,
    tokens,
    unbracketed,
)
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.columns.unit_words import split_unit_words, with_latin_celsius

UNIT_WORDS = {"unit", "units", "uom", "engunits", "einheit", "unite", "unidad", "eu"}
UNIT_WORDS |= {"unita", "unidade", "eenheid", "enhet", "jednostka", "единица", "单位", "単位"}
# Square brackets within a name, unless they are a subscript or a concentration such as [S].
_INNER = re.compile(r"\[(?![\d, ]+\])([^\[\]]{2,30}(?=\](?!\S))|\w(?=\]$))\]")
_RANGE = re.compile(r"^-?[\d.]+ ?(?:-|–|\.\.+|to) ?\+?[\d.]+ ?(?!\d|\s*mA)")
_NUMBER_AND_UNIT = re.compile(r"([-+−]? ?[\d.,][\d.,'’\s]*(?:[eE][-+]?\d+)?)([^\W\d].*|[%‰°℃℉].*)")


def unit_in(name: str) -> str:
    """The unit that a column's name or a tag states, or ''."""
    base, suffix = split_unit(with_latin_celsius(name))
    last = unbracketed(suffix)
    # As in (0-10 bar), or in (°C, inlet).
    pieces = [_RANGE.sub("", piece) for piece in last.split(", ")]
    if pieces != [last] and not is_remark(last):
        last = next((piece for piece in pieces if _is_plain_unit(piece)), last)
    if last and could_be_unit(last):
        return last
    if inner := next(filter(could_be_unit, _INNER.findall(base)), ""):
        return inner
    is_marked = suffix.startswith("[") and not is_remark(last)
    return split_unit_words(base)[1] or (last if is_marked else "")


def _is_plain_unit(text: str) -> bool:
    return text == "%" or (len(text) > 1 and is_unit(text))


def column_unit(table: CellTable, index: int) -> str:
    """From the row of units or else the name. A dash in that row states nothing."""
    unit, name = table.units.get(index, ""), table.names[index]
    if unit.strip("-") or table.has_fixed_layout:
        return unit
    # Beside Temp_B, Temp_C is a third sensor.
    if name[-1:].isalpha() and name[:-1] + chr(ord(name[-1]) - 1) in table.names:
        return "" if len(tokens(name)[-1]) == 1 and "°" not in name else unit_in(name)
    return unit_in(name)


def entry_unit(entry: str) -> str:
    """A column called "unit" may name a part of the plant, so its entry must look like one."""
    is_stated = entry.strip("-") and not is_number(entry) and could_be_unit(entry)
    return with_latin_celsius(unbracketed(entry)) if is_stated else ""


def unit_column(table: CellTable, signal: int) -> int | None:
    """The column of a wide table that gives the unit of each sample of `signal`."""
    if table.has_fixed_layout:
        return None
    own = tokens(table.names[signal])
    for index, name in enumerate(table.names):
        if index != signal + 1 and not re.search("(?i)unit|uom|einheit", name):
            continue
        words = tokens(name)
        is_own = [word for word in words if word not in UNIT_WORDS] in (own, [])
        if index == signal + 1:
            is_unnamed = name == f"column {index + 1}"
            is_own = is_unnamed or bool(UNIT_WORDS & set(words)) or holds_degrees(table, index)
        elif len(words) == 1:
            is_own = is_own and own == ["value"]
        if is_own and _are_units(set(table.column(index)) - {name}):
            return index
    return None


def holds_degrees(table: CellTable, index: int) -> bool:
    """Entries such as °C show a column of units, whatever it is called."""
    return any(row[index] in ("°C", "°F", "℃", "degC", "degF") for row in table.sample)


def _are_units(entries: set[str]) -> bool:
    """Units of one kind; A, B and C name vessels."""
    if not entries or not all(map(entry_unit, entries)):
        return False
    try:
        return all(conversion(entry, min(entries)) for entry in entries)
    except InputError:
        return False


def split_cell_unit(cell: str) -> tuple[str, str]:
    """'21.5 °C' as ('21.5', '°C'). Any other cell is left whole."""
    match = _NUMBER_AND_UNIT.fullmatch(cell) if len(cell) < 60 and not is_number(cell) else None
    if match and _is_cell_unit(match[2]):
        return match[1].strip(), match[2]
    return cell, ""


@functools.lru_cache(1000)
def _is_cell_unit(text: str) -> bool:
    return text in ("%", "pH") or bool(re.fullmatch(r"\w+/[^\W\d]\w*", text)) or is_unit(text)


def rows_by_unit(cells: pa.Array) -> dict[str, np.ndarray]:
    entries, which = distinct(cells)
    units = (entry_unit(entry) for entry in entries[:1000])
    return {unit: np.flatnonzero(which == place) for place, unit in enumerate(units) if unit}


def to_first_unit(values: Array, rows: Mapping[str, np.ndarray], origin: str) -> str:
    """Convert the samples in place to the first of their units, and give that unit."""
    first = next(iter(rows), "")
    for unit, own in list(rows.items())[1:]:
        try:
            factor, offset = conversion(unit, first)
        except InputError as error:
            raise InputError(f"{origin} changes its unit: {error}") from None
        values[own] = values[own] * factor + offset
    return first
