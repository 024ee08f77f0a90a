"""Spreadsheets: choosing the sheet and reading its cells."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum

from fmu_observers.common.errors import InputError, listing, suggest, warn
from fmu_observers.logs.columns.cells import as_array, is_datum, shown, spelled
from fmu_observers.logs.columns.header import CellRow, find_header
from fmu_observers.logs.columns.names import key
from fmu_observers.logs.columns.table import HEAD_ROWS, Batch, CellTable
from fmu_observers.logs.formats.xlsx import ErrorCells, check_size, error_cells
from fmu_observers.logs.source import Source

_ROWS_AT_ONCE = 10_000


def open_workbook(
    opener: Callable[[], BinaryIO], source: Source, wanted: Sequence[str]
) -> CellTable:
    """The sheet that `source` names, or else the only one that holds the wanted signals."""
    with _refusing_damage(source), opener() as file:
        check_size(file, source.file)
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        if source.sheet is not None:
            names = [_named_sheet(names, source)]
        tables = {}
        for name in names:
            label = f"{source.file}, sheet {shown(name)}"
            sheet = book.get_sheet_by_name(name)
            if (
                sheet.start is not None
                and sheet.height >= (source.header_row or 0) - sheet.start[0]
            ):
                tables[name] = _table(sheet, error_cells(file, name), label, source, wanted)
    if not tables:
        raise InputError(f"{source.file} has no rows to read. Check `sheet` and `header_row`.")
    return _choose(tables, source, wanted)


def _named_sheet(names: Sequence[str], source: Source) -> str:
    for number, name in enumerate(names, 1):
        if source.sheet == number or str(source.sheet).casefold() == name.casefold():
            return name
    raise InputError(
        f"{source.file} has no sheet {shown(source.sheet)}. {suggest(str(source.sheet), names)}"
    )


def _choose(tables: dict[str, CellTable], source: Source, wanted: Sequence[str]) -> CellTable:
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
    return tables[best[0]]


def _rows(sheet: CalamineSheet, errors: ErrorCells) -> Iterator[tuple[int, list]]:
    first_column = sheet.start[1] + 1 if sheet.start else 1
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if marks := errors.get(line):
            cells = [marks.get(column, cell) for column, cell in enumerate(cells, first_column)]
        yield line, cells


def _table(
    sheet: CalamineSheet, errors: ErrorCells, label: str, source: Source, wanted: Sequence[str]
) -> CellTable:
    count = HEAD_ROWS + max(source.header_row or 0, sheet.start[0] if sheet.start else 0)
    first = itertools.islice(_rows(sheet, errors), count)
    head = [CellRow(line, [*map(spelled, cells)]) for line, cells in first]
    if not any(row.filled for row in head):
        return CellTable(label, [], [], lambda _: iter(()))
    header = find_header(head, label, source.header_row, wanted)

    def read(indices: Sequence[int]) -> Iterator[Batch]:
        rows = itertools.islice(_rows(sheet, errors), header.last_line, None)
        with _refusing_damage(source):
            while part := list(itertools.islice(rows, _ROWS_AT_ONCE)):
                yield Batch(
                    lines=np.array([line for line, _ in part]),
                    cells={i: as_array([cells[i] for _, cells in part]) for i in indices},
                    is_empty=np.array([cells.count("") == len(cells) for _, cells in part]),
                )

    sample = [row.cells for row in header.body]
    return CellTable(label, header.column_names(), sample, read, units=header.units)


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
