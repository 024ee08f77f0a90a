"""Spreadsheets: choosing the sheet and reading its cells."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum

from fmu_observers.common.errors import InputError, listing, suggest, warn
from fmu_observers.logs.columns.cells import as_array, is_datum, shown, spelled
from fmu_observers.logs.columns.header import CellRow, Header, find_header
from fmu_observers.logs.columns.names import key
from fmu_observers.logs.columns.table import HEAD_ROWS, Batch, CellTable
from fmu_observers.logs.formats.sections import split_tables
from fmu_observers.logs.formats.xlsx import ErrorCells, check_size, error_cells
from fmu_observers.logs.source import Source

_ROWS_AT_ONCE = 10_000


def open_workbook(
    opener: Callable[[], BinaryIO], source: Source, wanted: Sequence[str]
) -> list[CellTable]:
    """The tables of the sheet that `source` names, or else of the only one with wanted signals."""
    with _refusing_damage(source), opener() as file:
        check_size(file, source.file)
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        if source.sheet is not None:
            names = [_named_sheet(names, source)]
        sheets = {}
        for name in names:
            label = f"{source.file}, sheet {shown(name)}"
            sheet = book.get_sheet_by_name(name)
            if (
                sheet.start is not None
                and sheet.height >= (source.header_row or 0) - sheet.start[0]
            ):
                sheets[name] = _Sheet(sheet, error_cells(file, name), label, source, wanted)
        opened = {name: sheet.open_lines() for name, sheet in sheets.items()}
    if not sheets:
        raise InputError(f"{source.file} has no rows to read. Check `sheet` and `header_row`.")
    name = _choose({name: table for name, (table, _) in opened.items()}, source, wanted)
    chosen, (table, header) = sheets[name], opened[name]
    with _refusing_damage(source):
        texts = chosen.texts(header.last_line) if header.last_line else ()
        return split_tables(table, header, texts, lambda *at: chosen.open_lines(*at)[0], source)


def _named_sheet(names: Sequence[str], source: Source) -> str:
    for number, name in enumerate(names, 1):
        if source.sheet == number or str(source.sheet).casefold() == name.casefold():
            return name
    raise InputError(
        f"{source.file} has no sheet {shown(source.sheet)}. {suggest(str(source.sheet), names)}"
    )


def _choose(tables: dict[str, CellTable], source: Source, wanted: Sequence[str]) -> str:
    keys = {key(name) for name in wanted}

    def merit(table: CellTable) -> tuple[bool, bool, bool]:
        data = [sum(map(is_datum, row)) for row in table.sample[:20]]
        texts = {*table.names, *(cell for row in table.sample for cell in row[:6])}
        is_table = sum(count > 1 for count in data) > 1
        return any(data) and bool(keys & set(map(key, texts))), is_table, any(data)

    merits = {name: merit(table) for name, table in tables.items()}
    best = [name for name in tables if merits[name] == max(merits.values())]
    if len(best) > 1:
        cause = f"{source.file} has data on the sheets {listing(map(shown, best))}."
        remedy = "Set `sheet` in its `data` entry, with one entry for each sheet to read."
        if wanted:
            raise InputError(f"{cause} {remedy}")
        warn(f"{cause} The first was read. {remedy}")
    return best[0]


@dataclass(frozen=True)
class _Sheet:
    sheet: CalamineSheet
    errors: ErrorCells
    label: str
    source: Source
    wanted: Sequence[str]

    def open_lines(self, first: int = 1, end: int | None = None) -> tuple[CellTable, Header]:
        line = self.source.header_row if first == 1 else None
        count = HEAD_ROWS + max(line or 0, self.sheet.start[0] if self.sheet.start else 0)
        rows = itertools.islice(self._rows(first - 1, end), count)
        head = [CellRow(number, [*map(spelled, cells)]) for number, cells in rows]
        if not any(row.filled for row in head):
            return CellTable(self.label, [], [], lambda _: iter(())), Header([], {}, 0, [])
        header = find_header(head, self.label, line, self.wanted)

        def read(indices: Sequence[int]) -> Iterator[Batch]:
            rows = self._rows(max(header.last_line, first - 1), end)
            with _refusing_damage(self.source):
                while part := list(itertools.islice(rows, _ROWS_AT_ONCE)):
                    yield Batch(
                        lines=np.array([line for line, _ in part]),
                        cells={i: as_array([cells[i] for _, cells in part]) for i in indices},
                        is_empty=np.array([cells.count("") == len(cells) for _, cells in part]),
                    )

        sample = [row.cells for row in header.body]
        names = header.column_names()
        return CellTable(self.label, names, sample, read, units=header.units), header

    def texts(self, skip: int) -> Iterator[CellRow]:
        """The rows without a number or a date."""
        for line, cells in self._rows(skip, None):
            if all(type(cell) is str for cell in cells) and not any(map(is_datum, cells)):
                yield CellRow(line, [*map(spelled, cells)])

    def _rows(self, skip: int, end: int | None) -> Iterator[tuple[int, list]]:
        first_column = self.sheet.start[1] + 1 if self.sheet.start else 1
        rows = enumerate(self.sheet.iter_rows(), 1)
        for line, cells in itertools.islice(rows, skip, end and end - 1):
            if marks := self.errors.get(line):
                cells = [marks.get(column, cell) for column, cell in enumerate(cells, first_column)]
            yield line, cells


@contextmanager
def _refusing_damage(source: Source) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError, Warning):
        raise
    except BaseException as error:  # a panic in the reader's Rust code is no Exception
        raise InputError(
            f"{source.file} cannot be read as a workbook ({error}). If it is an archive, unpack "
            "it; if it has a password or is damaged, save it again as xlsx or CSV."
        ) from None
