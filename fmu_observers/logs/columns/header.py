"""Finding the column names, the units and the first data among a file's first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from fmu_observers.common.errors import InputError
from fmu_observers.logs.columns.cells import is_date, is_datum, is_number
from fmu_observers.logs.columns.names import (
    could_be_unit,
    is_bracketed,
    is_time_name,
    key,
    split_unit,
    unbracketed,
    word,
)

MAX_COLUMNS = 20_000
_UNIT_LABELS = {"unit", "units", "engunits", "uom", "einheit", "yunitlabel", "engineeringunits"}


@dataclass(frozen=True)
class CellRow:
    line: int
    cells: list[str]
    breaks: int = 0
    """The line breaks within its quoted cells."""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass(frozen=True)
class Header:
    names: list[str]
    """As written, so '' for a column without a name."""
    units: dict[int, str]
    last_line: int
    """The data begin after this line."""
    body: list[CellRow]
    title: str = ""

    def column_names(self) -> list[str]:
        return [name or f"column {index + 1}" for index, name in enumerate(self.names)]


def find_header(
    rows: Sequence[CellRow], label: str, line: int | None, wanted: Sequence[str]
) -> Header:
    """The header on `line`, or else the one that the rows and the wanted names point to."""
    rows = [row for row in rows if row.filled]
    if not rows:
        raise InputError(f"{label} is empty. Export it again.")
    if max(len(row.cells) for row in rows) > MAX_COLUMNS:
        raise InputError(
            f"{label} has more than the limit of {MAX_COLUMNS:,} columns. "
            "Put each signal in a column and each time in a row."
        )
    if line:
        rows = [row for row in rows if row.line >= line]
        if not rows or rows[0].line != line:
            raise InputError(f"{label}: `header_row` is {line}, but there is nothing on that line.")
    first = 0 if line == 0 else _first_data(rows, has_header=bool(line))
    if line is None and (start := _below_other_table(rows, first, wanted)):
        rows = rows[start:]
        first = _first_data(rows, has_header=True)
    above, body = rows[:first], rows[first:]
    if not above:
        return Header([""] * max(len(row.cells) for row in body), {}, 0, body)
    unit_rows = [row for i, row in enumerate(above) if i and _holds_units(row, above[:i])]
    names = above[0] if line else _names_row(above, unit_rows, body, wanted)
    units = next((row.cells for row in unit_rows if row.line > names.line), [])
    units = units or next((row.cells for row in above if _labels_units(row, names)), [])
    cells = [name or _time_name(above, index) for index, name in enumerate(names.cells)]
    if len(cells) > len(names.filled) > 1 and is_time_name(names.filled[0]) and not line:
        cells = _tags_above_blanks([r for r in above if r.line < names.line], cells)
    return Header(
        names=cells if line or not body else _tags_above_times(above, body[0], cells, wanted),
        units={
            index: unbracketed(cell)
            for index, cell in enumerate(units)
            if unbracketed(cell) and word(cell) not in _UNIT_LABELS
        },
        last_line=above[-1].line + above[-1].breaks,
        body=body,
        title=title_in([row for row in above if row.line < names.line]),
    )


def title_in(rows: Sequence[CellRow]) -> str:
    """The last line with a single cell, of those above a header."""
    titles = [row.filled[0] for row in rows if len(row.filled) == 1 and word(row.filled[0])]
    return unbracketed(titles[-1]) if titles else ""


def _below_other_table(rows: Sequence[CellRow], first: int, wanted: Sequence[str]) -> int:
    """Where the header is, if the rows from `first` only list a logger's channels; or else 0."""
    earlier = [row for row in rows[:first] if not any(map(is_datum, row.filled))]
    widest = max(earlier, key=lambda row: len(row.filled), default=None)
    if widest is None or any(map(is_time_name, widest.filled)):
        return 0
    if set(map(key, wanted)) & set(map(key, widest.filled)):
        return 0
    for place in range(first, len(rows)):
        timely = [i for i, cell in enumerate(rows[place].cells[:5]) if is_time_name(cell)]
        if timely and len(rows[place].filled) > 1 and not any(map(is_datum, rows[place].filled)):
            below = ["".join(row.cells[timely[0] :][:1]) for row in rows[place + 1 : place + 6]]
            if sum(map(is_datum, below)) >= max(2, len(below) - 2):
                return place
    return 0


def _labels_units(row: CellRow, names: CellRow) -> bool:
    """Whether a row above the names is one of units, column by column."""
    units = row.filled[1:]
    is_aligned = len(units) > 1 or len(names.filled) <= 3
    is_labelled = row is not names and word(row.cells[0]) in _UNIT_LABELS
    return is_labelled and is_aligned and any(map(could_be_unit, units))


def _tags_above_blanks(above: Sequence[CellRow], names: list[str]) -> list[str]:
    """Recorders name only the time in the last row, and their channels in a row labelled Tag."""
    for row in reversed(above):
        if word(row.cells[0]) in ("tag", "tagno", "ch", "channel") and len(row.cells) == len(names):
            names = [name or cell for name, cell in zip(names, row.cells, strict=True)]
    return names


def _tags_above_times(
    above: Sequence[CellRow], first: CellRow, names: list[str], wanted: Sequence[str]
) -> list[str]:
    """PI and others put each tag above its column of times, and its values in the next."""
    keys, cells = set(map(key, wanted)), first.cells
    for row in above:
        places = [index for index, cell in enumerate(row.cells) if cell]
        if places[-1] + 1 >= len(cells) or any(map(is_time_name, row.filled)):
            continue
        if not all(is_date(cells[i]) and i + 1 not in places for i in places):
            continue
        paired = names + [""] * (len(cells) - len(names))
        beside = [paired[index + 1] for index in places]
        is_unnamed = all(not name or is_number(name) or word(name) == "value" for name in beside)
        is_asked = bool(keys & set(map(key, row.filled)))
        is_tags = is_asked or len(places) > 1 or is_number(beside[0])
        if is_unnamed and is_tags and (is_asked or not keys & set(map(key, filter(None, names)))):
            for index in places:
                paired[index : index + 2] = "time", row.cells[index]
            return paired
    return names


def _time_name(above: Sequence[CellRow], index: int) -> str:
    """The time's columns may have their names in another row of the heading than the signals."""
    for row in (row for row in above if index < len(row.cells)):
        follows_time = index and is_time_name(row.cells[index - 1]) and row is above[-1]
        if is_time_name(row.cells[index]) or (follows_time and row.cells[index]):
            return row.cells[index]
    return ""


def _first_data(rows: Sequence[CellRow], has_header: bool) -> int:
    """The first row below the widest heading with a datum where the later rows have one."""
    data = [{i for i, cell in enumerate(row.cells[:50]) if _is_entry(cell)} for row in rows]
    leads = [_leads_with_datum(row, found) for row, found in zip(rows, data, strict=True)]
    # Past three such rows in a run, text is a remark among the data and no heading.
    end = next((i for i in range(len(rows)) if leads[i : i + 3] == [True] * 3), len(rows))
    last = max((i for i in range(len(rows)) if data[i]), default=len(rows))
    headings = [i for i in range(min(end, last)) if not data[i] or _names_time(rows[i])]
    if has_header:
        headings = [0]
    if not headings:
        return 0
    width = max(len(rows[i].filled) for i in headings)
    widest = [i for i in headings if len(rows[i].filled) == width]
    later = [found for found in data[widest[-1] + 1 :] if found]
    if not later:
        return widest[-1] + 1
    steady = [c for c in range(50) if 2 * sum(c in found for found in later) > len(later)]
    if not steady:  # sparse columns and no time: a row of text may be a row of gaps
        return next(i for i in range(widest[-1] + 1, len(rows)) if data[i])
    first = next(i for i in range(widest[0] + 1, len(rows)) if steady[0] in data[i])
    while first - 1 > widest[0] and _only_gaps(rows[first - 1], data[first - 1]):
        first -= 1
    return first


def _is_entry(cell: str) -> bool:
    return is_datum(cell) or cell.lower() in ("true", "false", "on", "off")


def _leads_with_datum(row: CellRow, data: set[int]) -> bool:
    return bool(data) and not any(row.cells[: min(data)])


def _names_time(row: CellRow) -> bool:
    """Headings such as time,1,2,3 hold numbers too."""
    return is_time_name(row.filled[0])


def _only_gaps(row: CellRow, data: set[int]) -> bool:
    """A first row of data whose leading sample is missing."""
    gaps = {"", "na", "nan", "null", "bad", "none", "nodata", "iotimeout"}
    rest = [cell for i, cell in enumerate(row.cells[:50]) if cell and i not in data]
    return all(word(cell) in gaps and (data or word(cell)) for cell in rest)


def _holds_units(row: CellRow, earlier: Sequence[CellRow]) -> bool:
    cells = row.filled
    if word(cells[0]) in _UNIT_LABELS or all(map(is_bracketed, cells)):
        return True
    if max(len(other.filled) for other in earlier) < len(cells) - 1:
        return False
    named = [cell for cell in cells if is_time_name(cell)]
    if named and not any(is_time_name(cell) for other in earlier for cell in other.filled):
        # Single letters beside the time are as likely names, but not so kg/h or degC.
        others = [cell for cell in cells if cell not in named]
        is_plain = any(re.search("[/%°]|deg|bar", cell) for cell in others)
        return is_plain and all(
            " " not in cell and could_be_unit(cell) and not split_unit(cell)[1] for cell in others
        )
    if len(earlier[-1].filled) == 1 and len(earlier) == 1 and len(cells) > 1:
        return False
    return 2 * sum(is_bracketed(cell) or could_be_unit(cell) for cell in cells) >= len(cells)


def _names_row(
    above: Sequence[CellRow],
    unit_rows: Sequence[CellRow],
    body: Sequence[CellRow],
    wanted: Sequence[str],
) -> CellRow:
    keys = {key(name) for name in wanted}

    width = max(len(row.filled) for row in above)
    width = min(width, max((len(row.cells) for row in body), default=width))

    def merit(row: CellRow) -> tuple[int, ...]:
        texts = {cell for cell in row.filled if not is_datum(cell)}
        hits = len(keys & {key(cell) for cell in row.filled})
        is_wide = 2 * len(row.filled) > width
        has_time = len(texts) > 1 and any(map(is_time_name, texts))
        is_names = row not in unit_rows or hits == len(row.filled) > 1
        return is_names, is_wide, len(texts) > 1 and hits, has_time, len(texts), hits, row.line

    return max(above, key=merit)
