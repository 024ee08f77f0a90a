"""Turning a column's cells into numbers, whatever their decimal mark and their words for a gap."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.logs.columns.cells import (
    PLAIN_NUMBER,
    blanks_as_nulls,
    distinct,
    plain_number,
    shown,
    text_of,
)
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.columns.units import split_cell_unit, to_first_unit
from fmu_observers.logs.source import Source

# In 1.234 and 1,234 the mark may group thousands. Any other number shows what its mark means.
_DOUBTFUL = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_SWITCHES = {
    **dict.fromkeys(("true", "on", "yes", "open", "running", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("false", "off", "no", "closed", "stopped", "falsch", "faux"), 0.0),
}
_MAX_WORDS = 1000
_FIRST_ROWS = 2000
# What instruments that speak SCPI give for an overload, and for no number.
OVERLOADS = (9.9e37, -9.9e37, 9.91e37)


class Samples:
    """Collects one column batch by batch. Doubtful numbers are settled once all are seen."""

    def __init__(self, table: CellTable, source: Source, name: str):
        self._table, self._source, self._name = table, source, name
        self._stored = bytearray()  # grows in place; joining batches needs twice the room
        self._rows = 0
        self._doubtful: dict[str, list[np.ndarray]] = {".": [], ",": []}
        self._first_doubt: dict[str, tuple[int, str]] = {}
        self._switches: list[tuple[np.ndarray, Array]] = []
        self._words: Counter[str] = Counter()
        self._first_line: dict[str, int] = {}
        self.marks: set[str] = set()
        """The decimal marks that this column proves."""
        self._with_unit: dict[str, list[np.ndarray]] = {}
        self._first_with_unit: dict[str, tuple[int, str]] = {}
        self.unit = ""
        """The unit of `values`, where the cells are such as 45% or 21.5 °C."""

    def add(self, cells: pa.Array, lines: np.ndarray) -> None:
        if not self._rows and len(cells) > _FIRST_ROWS:  # they may show the mark for the rest
            self.add(cells[:_FIRST_ROWS], lines[:_FIRST_ROWS])
            cells, lines = cells[_FIRST_ROWS:], lines[_FIRST_ROWS:]
        if pa.types.is_floating(cells.type):
            values = cells.to_numpy(zero_copy_only=False, writable=True)
        else:
            cells = text_of(cells)
            values = self._quickly(cells)
            if values is None:
                values = self._carefully(cells, lines)
        gaps = (*self._source.missing, *OVERLOADS)
        for row in np.flatnonzero(np.isinf(values) | np.isin(values, gaps)):
            self._note(f"{values[row]:g}", 1, lines[row])
            values[row] = np.nan
        self._stored += values.astype(float, copy=False).tobytes()
        self._rows += len(values)

    def values(self, other_marks: set[str]) -> Array:
        """All samples. `other_marks` are the decimal marks that the rest of the file proves."""
        values = np.frombuffer(self._stored)
        self._stored = bytearray()
        for mark in self._first_doubt:
            if self._decimal_mark(mark, other_marks, values) != mark:
                rows = np.concatenate(self._doubtful[mark])
                values[rows] = np.round(values[rows] * 1000)
                values[np.isin(values, self._source.missing)] = np.nan
        self._settle_unit(values)
        # Among analogue values, "Off" describes the instrument and is no zero.
        if self._switches and np.isin(values[~np.isnan(values)], (0, 1)).all():
            for rows, states in self._switches:
                values[rows] = states
            self._words = Counter({w: n for w, n in self._words.items() if not is_switch(w)})
        return values

    def report(self, values: Array) -> None:
        """Warn of the cells that became gaps, or refuse a column that is mostly unreadable."""
        name, words = shown(self._name), self._words
        count = int(np.count_nonzero(~np.isnan(values)))
        self._refuse_second_header()
        marked = sum(len(rows) for own in self._with_unit.values() for rows in own)
        if self.unit and marked < count:
            other = "be fractions" if self.unit == "%" else "have another unit"
            raise InputError(
                f"{self._table.label}: only {marked:,} of the {count:,} numbers of {name} end in "
                f"{self.unit}, so the others may {other}. Write them all in one way."
            )
        words.pop(self._name, None)
        garbled = [w for w in words if re.search(r"\d", w) and not plain_number(w)]
        bracketed = [w for w in garbled if re.fullmatch(r"\([\d.,' ]+\)", w)]
        garbled = [w for w in garbled if not w.startswith(("<", ">", "#"))]
        if bracketed or sum(words[w] for w in garbled) > count:
            cell = (bracketed or garbled)[0]
            raise InputError(
                f"{self._table.place(self._first_line[cell])}: {shown(cell)} in {name} is not a "
                "number. Write plain numbers such as -12.5, with any unit in the header."
            )
        if words:
            kinds = listing((f"{shown(w)} {n:,} times" for w, n in words.most_common()), 4)
            first = min(self._first_line[w] for w in words)
            warn(
                f"{self._table.label}: {name} has no number in {words.total():,} of its cells, "
                f"read as gaps: {kinds.replace(' 1 times', ' once')}. "
                f"The first is on {self._table.row_word} {first}."
            )

    def _settle_unit(self, values: Array) -> None:
        """After a few numbers among many, letters are more likely a flag than a unit."""
        rows = {unit: np.concatenate(own) for unit, own in self._with_unit.items()}
        if "%" in rows or 2 * sum(map(len, rows.values())) > np.count_nonzero(~np.isnan(values)):
            self.unit = to_first_unit(values, rows, f"{self._table.label}: {shown(self._name)}")
            return
        for unit, own in rows.items():
            values[own] = np.nan
            line, cell = self._first_with_unit[unit]
            self._note(cell if len(own) == 1 else f"… {unit}", len(own), line)

    def _refuse_second_header(self) -> None:
        for cell in self._words.keys() & set(self._table.names) - {self._name}:
            if self._name in self._table.names:
                raise InputError(
                    f"{self._table.place(self._first_line[cell])}: a second header puts "
                    f"{shown(cell)} where {shown(self._name)} was. Save each table as its own file."
                )

    def _quickly(self, cells: pa.Array) -> Array | None:
        """Once the mark is known, or without any, a batch of plain numbers needs no patterns."""
        if len(self.marks) > 1 or (self.marks and self._source.decimal not in (None, *self.marks)):
            return None
        if "." not in self.marks and pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        if "," in self.marks:
            cells = pc.replace_substring(cells, ",", ".")
        try:
            numbers = blanks_as_nulls(cells).cast(pa.float64())
        except pa.ArrowInvalid:
            return None
        values = numbers.to_numpy(zero_copy_only=False, writable=True)
        return values if np.isnan(values).sum() == numbers.null_count else None

    def _carefully(self, cells: pa.Array, lines: np.ndarray) -> Array:
        is_plain = _matches(cells, f"^{PLAIN_NUMBER}$")
        is_odd = ~is_plain & (pc.binary_length(cells).to_numpy() > 0)
        numbers = pc.if_else(is_plain, cells, "")
        if is_odd.any():
            rows = np.flatnonzero(is_odd)
            numbers = pc.replace_with_mask(numbers, is_odd, self._odd(cells, rows, lines))
        is_doubtful = _matches(numbers, _DOUBTFUL)
        for mark in ".,":
            has_mark = pc.match_substring(numbers, mark).to_numpy(zero_copy_only=False)
            if (has_mark & ~is_doubtful).any():
                self.marks.add(mark)
            if (rows := np.flatnonzero(has_mark & is_doubtful)).size:
                self._doubtful[mark].append((rows + self._rows).astype(np.int32))
                self._first_doubt.setdefault(mark, (lines[rows[0]], cells[rows[0]].as_py()))
        numbers = pc.ascii_ltrim(pc.replace_substring(numbers, ",", "."), "+")
        numbers = blanks_as_nulls(numbers).cast(pa.float64())
        return numbers.to_numpy(zero_copy_only=False, writable=True)

    def _odd(self, cells: pa.Array, rows: np.ndarray, lines: np.ndarray) -> pa.Array:
        """Plain spellings for the cells in `rows`, and '' for those that are words."""
        texts, which = distinct(cells.take(rows))
        _, firsts, counts = np.unique(which, return_index=True, return_counts=True)
        plain: list[str] = []
        places: dict[str, list[int]] = {}
        for text, first, count in zip(texts, firsts, counts, strict=True):
            digits, unit = split_cell_unit(text)
            number, mark = plain_number(digits) or ("", "")
            if number and unit:
                places.setdefault(unit, []).append(len(plain))
                self._first_with_unit.setdefault(unit, (int(lines[rows[first]]), text))
            plain.append(number)
            self.marks.update(mark)
            if text and not number:
                self._note(text, int(count), lines[rows[first]])
        for unit, own in places.items():
            self._with_unit.setdefault(unit, []).append(rows[np.isin(which, own)] + self._rows)
        states = np.array([_SWITCHES.get(_plain_word(text), np.nan) for text in texts])[which]
        if (is_switch := ~np.isnan(states)).any():
            self._switches.append((rows[is_switch] + self._rows, states[is_switch]))
        return pa.array(plain, pa.string()).take(which)

    def _note(self, text: str, count: int, line: int) -> None:
        if len(self._words) >= _MAX_WORDS and text not in self._words:
            text = f"{_MAX_WORDS}+ other texts"
        self._words[text] += count
        self._first_line.setdefault(text, int(line))

    def _decimal_mark(self, mark: str, other_marks: set[str], values: Array) -> str:
        if self._source.decimal:
            return self._source.decimal
        proven = self.marks or other_marks
        if len(proven) == 1 and (self.marks or mark in proven or self._may_group(mark, values)):
            return next(iter(proven))
        if mark == "." and not self.marks and "," not in proven:
            # Where commas are not the custom, only 987 beside 1.002 gives reason for doubt.
            separator = self._table.separator
            if separator == "," or (separator != ";" and not self._has_hundreds(values)):
                return "."
        line, cell = self._first_doubt[mark]
        decimal = cell.replace(",", ".")
        setting = self._table.remedy('`decimal = "."` or `decimal = ","`')
        raise InputError(
            f"{self._table.place(line)}: {shown(cell)} in {shown(self._name)} may mean {decimal} "
            f"or {decimal.replace('.', '')}. To settle it, {setting}."
        )

    def _may_group(self, mark: str, values: Array) -> bool:
        """One instrument may write points into a file of decimal commas, so ask for a sign."""
        return (mark == "," and self._table.separator == ",") or self._has_hundreds(values)

    def _has_hundreds(self, values: Array) -> bool:
        doubtful = np.concatenate([*self._doubtful["."], *self._doubtful[","]])
        return bool((np.abs(np.delete(values, doubtful)) >= 100).any())


def marks_in_sample(table: CellTable) -> set[str]:
    """The decimal marks that the first rows prove, in any column."""
    marks = set()
    for cell in {cell for row in table.sample[:50] for cell in row if "." in cell or "," in cell}:
        number, proven = plain_number(cell) or ("", "")
        if not re.match(_DOUBTFUL, number):
            marks |= set(proven) | (set(number) & {".", ","})
    return marks


def _matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def _plain_word(text: str) -> str:
    return text.casefold().rstrip(".")


def is_switch(text: str) -> bool:
    return _plain_word(text) in _SWITCHES
