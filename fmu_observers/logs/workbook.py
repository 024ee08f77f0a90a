"""Spreadsheets: choosing the sheet and reading its cells."""

import itertools
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum

from fmu_observers.common.errors import InputError, listing, suggest, warn
from fmu_observers.logs.cells import as_array, is_datum, shown, spelled
from fmu_observers.logs.header import Row, find_header
from fmu_observers.logs.names import key
from fmu_observers.logs.source import Source
from fmu_observers.logs.table import HEAD_ROWS, Batch, Table

MOST_UNPACKED_BYTES = 2 * 2**30
MOST_CELLS = 60_000_000
_ROWS_AT_ONCE = 10_000


def open_workbook(opener: Callable[[], BinaryIO], source: Source, wanted: Sequence[str]) -> Table:
    """The sheet that `source` names, or else the only one that holds the wanted signals."""
    with _refusing_damage(source), opener() as file:
        _check_size(file, source)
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
                tables[name] = _table(sheet, label, source, wanted)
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


def _choose(tables: dict[str, Table], source: Source, wanted: Sequence[str]) -> Table:
    keys = {key(name) for name in wanted}

    def merit(table: Table) -> tuple[bool, bool, bool]:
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


def _rows(sheet: CalamineSheet) -> Iterator[tuple[int, list]]:
    return enumerate(sheet.iter_rows(), 1)


def _table(sheet: CalamineSheet, label: str, source: Source, wanted: Sequence[str]) -> Table:
    count = HEAD_ROWS + max(source.header_row or 0, sheet.start[0] if sheet.start else 0)
    head = [Row(n, [*map(spelled, cells)]) for n, cells in itertools.islice(_rows(sheet), count)]
    if not any(row.filled for row in head):
        return Table(label, [], [], lambda _: iter(()))
    header = find_header(head, label, source.header_row, wanted)

    def read(indices: Sequence[int]) -> Iterator[Batch]:
        rows = itertools.islice(_rows(sheet), header.last_line, None)
        with _refusing_damage(source):
            while part := list(itertools.islice(rows, _ROWS_AT_ONCE)):
                yield Batch(
                    lines=np.array([line for line, _ in part]),
                    cells={i: as_array([cells[i] for _, cells in part]) for i in indices},
                    is_empty=np.array([cells.count("") == len(cells) for _, cells in part]),
                )

    sample = [row.cells for row in header.body]
    return Table(label, header.column_names(), sample, read, units=header.units)


def _check_size(file: BinaryIO, source: Source) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far away could take all memory."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        is_large = sum(member.file_size for member in members) > MOST_UNPACKED_BYTES
        sheets = (m for m in members if re.fullmatch(r"xl/worksheets/[^/]*\.xml", m.filename))
        if is_large or any(_extent(archive, member) > MOST_CELLS for member in sheets):
            raise InputError(
                f"{source.file} is past the limit of {MOST_CELLS:,} cells a sheet or "
                f"{MOST_UNPACKED_BYTES // 2**30} GB unpacked. Delete stray cells far from the "
                "table, or save the sheet as CSV."
            )


def _extent(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    rows, columns, tail = 0, 26, b""
    with archive.open(member) as xml:
        while block := xml.read(2**22):
            block = tail + block
            tail = block[-200:]
            rows = max([rows, *map(int, re.findall(rb'row r="(\d{1,9})"[^>/]*>', block))])
            for letters in set(re.findall(rb'c r="([A-Z]{2,3})\d+"[^>/]*>', block)):
                number = sum((c - 64) * 26**i for i, c in enumerate(reversed(letters)))
                columns = max(columns, number)
    return rows * columns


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
