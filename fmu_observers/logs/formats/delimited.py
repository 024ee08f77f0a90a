"""Delimited text, streamed in blocks so that only the wanted columns stay in memory."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmu_observers.common.errors import InputError
from fmu_observers.common.text import LENIENT, detect_encoding
from fmu_observers.logs.columns.header import CellRow, find_header
from fmu_observers.logs.columns.table import HEAD_ROWS, Batch, CellTable
from fmu_observers.logs.formats.ragged import RaggedColumns
from fmu_observers.logs.formats.separator import detect_separator
from fmu_observers.logs.source import Source

_BLOCK = 2**21
_LONGEST_LINE = 2**22
_PADDING = " \t\r\n\xa0\x1a\ufeff"
_REMARK = r"^(?:# |#$|```)"


def open_delimited(
    opener: Callable[[], BinaryIO], source: Source, wanted: Sequence[str]
) -> CellTable:
    label = str(source.file)
    with opener() as file:
        start = file.read(2**20)
    encoding = source.encoding or detect_encoding(start, wanted, complete=len(start) < 2**20)
    # Python's csv module on Windows ends lines with \r\r\n, which is one line end, not two.
    text = _Text(opener, encoding, "\n" if b"\r\r\n" in start else None, label)
    lines = text.head(HEAD_ROWS + (source.header_row or 0))
    separator = source.separator or detect_separator(lines)
    rows = [_heading(row, separator) for row in _records(iter(lines), separator, 1, label)]
    header = find_header(rows, label, source.header_row, wanted)
    body = [row.cells for row in header.body if not re.match(_REMARK, lines[row.line - 1])]
    columns = RaggedColumns(header, body, separator, label)

    def read(indices: Sequence[int]) -> Iterator[Batch]:
        return columns.batches(text.blocks(header.last_line, separator, columns.width), indices)

    return CellTable(label, columns.names, columns.sample, read, "line", header.units, separator)


@dataclass(frozen=True)
class _Text:
    opener: Callable[[], BinaryIO]
    encoding: str
    newline: str | None
    label: str

    def head(self, count: int) -> list[str]:
        """The first lines; fewer of them when they are very long."""
        lines: list[str] = []
        size = 0
        with self._open() as file:
            while len(lines) < count and (size < _BLOCK or len(lines) < 20):
                if not (line := self._read(file)):
                    break
                lines.append(line)
                size += len(line)
        if len(re.findall(r"[\x01-\x08\x0e-\x19]", "".join(lines))) > size / 50:
            raise InputError(
                f"{self.label} is not a table in a known format. Save it as CSV, xlsx or Parquet; "
                "if it is text, set `encoding` in its `data` entry."
            )
        return lines

    def blocks(
        self, skip: int, separator: str, width: int
    ) -> Iterator[tuple[np.ndarray, pa.Array]]:
        """Line numbers, and the list of cells on each line."""
        with self._open() as file:
            for _ in range(skip):
                self._read(file)
            first = skip + 1
            while block := self._read(file, _BLOCK):
                lines = pc.split_pattern(pa.array([block.removesuffix("\n")]), "\n").flatten()
                numbers, count = first + np.arange(len(lines)), len(lines)
                is_kept = _is_data(lines, width)
                rows = _split(lines.filter(is_kept), separator, '"' in block)
                if rows is None:
                    numbers, rows, count = self._unquote(file, lines, separator, first, width)
                else:
                    numbers = numbers[is_kept]
                first += count
                yield numbers, rows

    def _unquote(
        self, file: TextIO, lines: pa.Array, separator: str, first: int, width: int
    ) -> tuple[np.ndarray, pa.Array, int]:
        """The slow way, for quoted separators and line ends. The last row may read on."""
        count = 0

        def counted() -> Iterator[str]:
            nonlocal count
            rest = iter(lambda: self._read(file), "")
            for line in itertools.chain((line + "\n" for line in lines.to_pylist()), rest):
                count += 1
                yield line

        is_kept, rows = _is_data(lines, width), []
        for row in _records(counted(), separator, first, self.label):
            if is_kept[row.line - first]:
                rows.append(row)
            if count >= len(lines):
                break
        cells = pa.array([row.cells or [""] for row in rows], pa.list_(pa.string()))
        return np.array([row.line for row in rows], int), cells, count

    def _open(self) -> TextIO:
        return io.TextIOWrapper(self.opener(), self.encoding, LENIENT, self.newline)

    def _read(self, file: TextIO, size: int = 0) -> str:
        """`size` characters and the rest of their line."""
        try:
            text, rest = file.read(size), file.readline(_LONGEST_LINE)
        except UnicodeError:
            raise InputError(
                f"{self.label} is not {self.encoding} text. Set `encoding` in its `data` entry."
            ) from None
        if len(rest) == _LONGEST_LINE:
            raise InputError(
                f"{self.label} has a line of more than {_LONGEST_LINE:,} characters, "
                "so it is no table. Save it as CSV, xlsx or Parquet."
            )
        return (text + rest).replace("\x00", "").replace("\r", "").replace("\ufeff", "")


def _is_data(lines: pa.Array, width: int) -> np.ndarray:
    """Remarks and blank lines are no rows, but in a single column a blank line is a gap."""
    pattern = _REMARK if width == 1 else rf"{_REMARK}|^[ \x1a]*$"
    return ~pc.match_substring_regex(lines, pattern).to_numpy(zero_copy_only=False)


def _split(lines: pa.Array, separator: str, has_quotes: bool) -> pa.Array | None:
    """Trimmed cells by plain splitting, or None where quotes make that wrong."""
    if separator == " ":
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        rows = pc.split_pattern(lines, separator)
    if not has_quotes:
        return rows
    cells = rows.flatten()
    if (pc.count_substring(cells, '"').to_numpy() % 2).any():
        return None
    cells = pc.utf8_trim(cells, _PADDING)
    is_quoted = pc.and_(pc.starts_with(cells, '"'), pc.ends_with(cells, '"'))
    inside = pc.replace_substring(pc.utf8_slice_codeunits(cells, 1, -1), '""', '"')
    return pa.ListArray.from_arrays(rows.offsets, pc.if_else(is_quoted, inside, cells))


def _records(lines: Iterator[str], separator: str, first: int, label: str) -> Iterator[CellRow]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    swallowed_row = re.compile(rf'\n(?:"?[-+]?\d|[^\n]*{re.escape(separator)}[-+]?\d)[^\n]*\n')
    while True:
        line = first + reader.line_num
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error:
            cells = None
        if cells is None or any(
            swallowed_row.search(cell + "\n") and separator in cell
            for cell in cells
            if "\n" in cell
        ):
            raise InputError(
                f'{label}, line {line}: a quotation mark (") opens a cell that runs on over the '
                "following rows. Close the quotation, or remove the mark."
            )
        yield CellRow(line, [cell.strip(_PADDING) for cell in cells])


def _heading(row: CellRow, separator: str) -> CellRow:
    """Without the comment sign that scripts put before a header, and with units joined on."""
    cells = list(row.cells)
    if cells and re.match(r"#(?: |$|[a-z]|Time|TIME|Date)", cells[0]):
        cells[0] = cells[0][1:].strip()
        cells = cells[1:] if separator == " " and not cells[0] else cells
    if cells and re.match("sep=|```", cells[0]):
        cells = []
    if separator == " " and cells and not cells[0].startswith(("[", "(")):
        cells = re.split(r"\x00(?![\[(])", "\x00".join(cells))
        cells = [cell.replace("\x00", " ") for cell in cells]
    return CellRow(row.line, cells)
