"""Whether a table is long, and then which columns name the signal and hold the sample."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from fmu_observers.common.errors import InputError, listing
from fmu_observers.logs.columns.cells import is_datum, is_number, is_whole, shown, text_of
from fmu_observers.logs.columns.names import bare_name, is_time_name, key, tokens, word
from fmu_observers.logs.columns.quality import is_rating_name
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.columns.units import (
    UNIT_WORDS,
    column_unit,
    entry_unit,
    holds_degrees,
    split_cell_unit,
    unit_in,
)
from fmu_observers.logs.source import Source, several

_TAG_NAMES = (
    *("tag", "tagname", "tagid", "tagpath", "pointname", "point", "variable", "variablename"),
    *("signal", "signalname", "sensor", "sensorid", "channel", "parameter", "analyte", "item"),
    *("itemid", "nodeid", "field", "name", "measurement", "metric"),
    *("variabile", "тег", "位号", "测点"),
)
_VALUE_NAMES = (
    *("value", "val", "tagvalue", "reading", "result", "wert", "valeur", "valor", "valore"),
    *("waarde", "значение", "数值", "值", "値"),
)
_UNIT_NAMES = ("uom", "engunits", "engineeringunits", "units", "unit", "einheit")
# From the most telling to the least.
_TAG_LIKE = (
    "^tag|tag$|analyte|component|param|varia|varname|signal|metric|characteristic|determinand",
    "entity|sensor|channel|kanal|messstelle|topic|^key$|^test|analysis|point|^well|item",
    "name$|path$",
)
_VALUE_LIKE = re.compile("value|wert$|valeur|valor|reading|result|^state$|val$|entry$|^pv$")
_TYPED_VALUE = re.compile(
    r"(?:val(?:ue)?)?(?:int|long|float|double|dbl|real|bool)(?:val(?:ue)?|v)?"
)


@dataclass(frozen=True)
class LongColumns:
    tags: tuple[int, ...]
    """Several are joined by a dot."""
    values: tuple[int, ...]
    """Databases keep a column for each type of value, and fill one of them."""
    unit: int | None

    @property
    def columns(self) -> set[int]:
        return {*self.tags, *self.values, *([] if self.unit is None else [self.unit])}

    def tag_cells(self, cells: Mapping[int, pa.Array]) -> pa.Array:
        if len(self.tags) == 1:
            return cells[self.tags[0]]
        return pc.binary_join_element_wise(*(text_of(cells[i]) for i in self.tags), ".")

    def value_cells(self, cells: Mapping[int, pa.Array]) -> pa.Array:
        values = cells[self.values[0]]
        for index in self.values[1:]:
            values = text_of(values)
            values = pc.if_else(pc.equal(values, ""), text_of(cells[index]), values)
        return values

    def tag_in(self, row: Sequence[str]) -> str:
        return ".".join(row[index] for index in self.tags)

    def value_in(self, row: Sequence[str]) -> str:
        return next((row[index] for index in self.values if row[index]), "")

    def unit_of(self, table: CellTable, tag: str, entry: str) -> str:
        """A tag's unit, where its row has `entry` in the column of units."""
        return entry_unit(entry) or unit_in(tag) or column_unit(table, self.values[0])


def long_columns(table: CellTable, source: Source, wanted: Sequence[str]) -> LongColumns | None:
    """The columns of a table with a row for each sample; None for one with a column a signal."""
    tags = tuple(table.named(name, "tag") for name in several(source.tag))
    values = tuple(table.named(name, "value") for name in several(source.value))
    is_long = bool(tags or values)
    if table.has_fixed_layout and not is_long:
        return None
    keys = set(map(key, wanted))
    usual_tag, usual_value = _usual(table, _TAG_NAMES), _usual(table, _VALUE_NAMES)
    is_usual = usual_tag is not None and usual_value is not None
    names = [name for name in table.names if not is_time_name(name)]
    is_headed = bool(keys & {*map(key, names), *(key(bare_name(name)) for name in names)})
    if is_headed and not is_long and not is_usual:
        return None
    if not tags:
        listed = [i for i in range(len(table.names)) if keys and _lists(table, i, keys)]
        if is_headed and not listed and not is_long:
            return None
        is_long |= bool(listed)
        named = [usual_tag] if is_usual and usual_tag is not None else _tag_like(table)
        tags = tuple(([i for i in named if i in listed] or listed or named)[:1])
    candidates = values or _value_columns(table, tags, usual_value)
    is_named = len(candidates) == 1 and _VALUE_LIKE.search(word(key(table.names[candidates[0]])))
    is_typed = bool(candidates) and all(_is_typed(table.names[i]) for i in candidates)
    if tags and (values or is_typed or len(candidates) == 1):
        if is_long or is_usual or is_named or is_typed or _repeats(table, tags[0]):
            return LongColumns(tags, candidates, _unit_column(table))
    elif source.tag or source.value or (is_long and candidates):
        among = listing(shown(table.names[i]) for i in candidates or range(len(table.names)))
        raise InputError(
            f"{table.label}: a long table needs a column that names the signal and one that holds "
            f"the samples. To choose among {among}, {table.remedy('both `tag` and `value`')}."
        )
    return None


def _usual(table: CellTable, usual: Sequence[str]) -> int | None:
    words = [word(key(name)) for name in table.names]
    return next((words.index(name) for name in usual if name in words), None)


def _unit_column(table: CellTable) -> int | None:
    """Of the columns that are called so, the first that holds units."""
    usual = (_usual(table, [name]) for name in _UNIT_NAMES)
    named = [index for index in usual if index is not None]
    others = [i for i, name in enumerate(table.names) if UNIT_WORDS & set(tokens(name))]
    others = others or [i for i in range(len(table.names)) if holds_degrees(table, i)]
    if len(others) <= len(named) == 1:
        return named[0]
    stating = (i for i in named + others if any(map(entry_unit, set(table.column(i)))))
    return next(stating, named[0] if named else None)


def _lists(table: CellTable, index: int, keys: set[str]) -> bool:
    """Whether a wanted name is among a column's entries. A number counts in a column of ids."""
    name = word(table.names[index])
    is_id = re.search("|".join(("id$", *_TAG_LIKE)), name)
    cells = set(table.column(index)) - {table.names[index]}
    return any((is_id or not is_number(cell)) and key(cell) in keys for cell in cells)


def _tag_like(table: CellTable) -> list[int]:
    """The columns whose name suggests tags; first those that go through a few entries."""
    found = [
        index
        for pattern in _TAG_LIKE
        for index, name in enumerate(table.names)
        if re.search(pattern, word(name))
        and not is_rating_name(name)
        and (cells := table.column(index))
        and (not is_datum(cells[0]) or (is_whole(cells[0]) and _is_id(name)))
    ]
    if not found and (unit := _unit_column(table)) is not None and _repeats(table, unit):
        # Rows in several units are samples of several signals, whatever the headers' language.
        texts = [i for i in range(unit) if _repeats(table, i) and not is_datum(table.column(i)[0])]
        found = texts[:1] if all(map(entry_unit, set(table.column(unit)))) else []
    return sorted(found, key=lambda index: not _repeats(table, index))


def _is_id(name: str) -> bool:
    return bool(re.search("(?:id|index|channel|kanal)$", word(name)))


def _repeats(table: CellTable, index: int) -> bool:
    cells = table.column(index)
    return 2 <= len(set(cells)) <= len(cells) / 2


def _is_typed(name: str) -> bool:
    return bool(_TYPED_VALUE.fullmatch(word(name)))


def _value_columns(table: CellTable, tags: Sequence[int], usual: int | None) -> tuple[int, ...]:
    """The columns that may hold the samples: by their names, or else by their numbers."""
    if not tags:
        return ()
    numbers = {
        index: found
        for index, name in enumerate(table.names)
        if index not in tags and not is_time_name(name)
        if (found := [c for c in table.column(index) if is_number(split_cell_unit(c)[0])])
    }
    if usual in numbers:
        return (usual,)
    typed = tuple(index for index, name in enumerate(table.names) if _is_typed(name))
    if len(typed) > 1:
        return typed
    numbers = {
        index: found
        for index, found in numbers.items()
        if word(table.names[index]) == "state"
        or not (is_rating_name(table.names[index]) or _is_id(table.names[index]))
    }
    named = [i for i in numbers if _VALUE_LIKE.search(word(key(table.names[i])))]
    analogue = [index for index, found in numbers.items() if not all(map(is_whole, found))]
    if not named and usual is not None and not analogue:
        return (usual,)
    return tuple(named or analogue or numbers)
