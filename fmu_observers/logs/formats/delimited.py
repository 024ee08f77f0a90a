"""Delimited text, streamed in blocks so that only the wanted columns stay in memory."""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmu_observers.common.errors import InputError
from fmu_observers.common.text import LENIENT, detect_encoding
from fmu_observers.logs.columns.header import CellRow, Header, find_header
from fmu_observers.logs.columns.table import HEAD_ROWS, Batch, CellTable
from fmu_observers.logs.formats.ragged import RaggedColumns
from fmu_observers.logs.formats.sections import split_tables
from fmu_observers.logs.formats.separator import detect_separator
from fmu_observers.logs.source import Source

_BLOCK = 2**21
_LONGEST_LINE = 2**22
_PADDING = " \t\r\n\xa0\x1a\ufeff"
_REMARK = r"^(?:# |#$|```)"


def open_delimited(
    opener: Callable[[], BinaryIO], source: Source, wanted: Sequence[str]
) -> list[CellTable]:
    label = str(source.file)
    with opener() as file:
        start = file.read(2**20)
    encoding = source.encoding or detect_encoding(start, wanted, complete=len(start) < 2**20)
    # Python's csv module on Windows ends lines with \r\r\n, which is one line end, not two.
    text = _Text(opener, encoding, "\n" if b"\r\r\n" in start else None, label)
    head = text.head(HEAD_ROWS + (source.header_row or 0))
    separator = source.separator or detect_separator(head)

    def open_lines(first: int, end: int | None) -> tuple[CellTable, Header]:
        lines = head if first == 1 else text.head(HEAD_ROWS, first - 1)
        lines = lines[: end and end - first]
        rows = [heading(r, separator) for r in _records(iter(lines), separator, first, label)]
        header = find_header(rows, label, source.header_row if first == 1 else None, wanted)
        body = [row.cells for row in header.body if not re.match(_REMARK, lines[row.line - first])]
        columns = RaggedColumns(header, body, separator, label)
        skip = max(header.last_line, first - 1)

        def read(indices: Sequence[int]) -> Iterator[Batch]:
            return columns.batches(text.blocks(skip, end, separator, columns.width), indices)

        names, sample = columns.names, columns.sample
        return CellTable(label, names, sample, read, "line", header.units, separator), header

    table, header = open_lines(1, None)
    texts = text.texts(header.last_line, separator) if header.last_line else ()
    return split_tables(table, header, texts, lambda *lines: open_lines(*lines)[0], source)


@dataclass(frozen=True)
class _Text:
    opener: Callable[[], BinaryIO]
    encoding: str
    newline: str | None
    label: str

    def head(self, count: int, skip: int = 0) -> list[str]:
        """The first lines; fewer of them when they are very long."""
        lines: list[str] = []
        size = 0
        with self._open(skip) as file:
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
        self, skip: int, end: int | None, separator: str, width: int
    ) -> Iterator[tuple[np.ndarray, pa.Array]]:
        """Line numbers, and the list of cells on each line."""
        with self._open(skip) as file:
            first = skip + 1
            while first < (end or math.inf) and (block := self._read(file, _BLOCK)):
                lines = _lines(block)[: end and end - first]
                numbers, count = first + np.arange(len(lines)), len(lines)
                is_kept = _is_data(lines, width)
                kept = lines if is_kept.all() else lines.filter(is_kept)
                rows = _split(kept, separator, '"' in block)
                if rows is None:
                    numbers, rows, count = self._unquote(file, lines, separator, first, width)
                else:
                    numbers = numbers[is_kept]
                first += count
                yield numbers, rows

    def texts(self, skip: int, separator: str) -> Iterator[CellRow]:
        """The lines without a number or a date, from each block that has a word in one of them."""
        mark = "[ \\t]" if separator == " " else f"\\x{ord(separator):02x}"
        datum = rf"""\d[-/.:]\d+[-/.:]\d|(?:^|{mark})[ "+-]*\d[\d.,:eE+-]*[ "]*(?:{mark}|$)"""
        with self._open(skip) as file:
            first = skip + 1
            while block := self._read(file, _BLOCK):
                lines = _lines(block)
                rows = np.flatnonzero(~_starts_with(lines, b"0123456789"))
                rows = rows[~_matches(lines, rows, datum)]
                texts = lines.take(rows)
                if pc.any(pc.match_substring_regex(texts, r"\pL")).as_py():
                    for number, line in zip(
                        (first + rows).tolist(), texts.to_pylist(), strict=True
                    ):
                        cells = line.split(None if separator == " " else separator)
                        cells = [cell.strip(_PADDING + '"') for cell in cells]
                        yield heading(CellRow(number, cells), separator)
                first += len(lines)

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

    @contextmanager
    def _open(self, skip: int) -> Iterator[TextIO]:
        """The text after `skip` lines."""
        with io.TextIOWrapper(self.opener(), self.encoding, LENIENT, self.newline) as file:
            # A line has at least one character, so `skip - 1` characters never go too far.
            while skip and (text := self._read(file, min(skip - 1, _BLOCK))):
                skip -= text.count("\n")
            yield file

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


def _lines(block: str) -> pa.Array:
    return pc.split_pattern(pa.array([block.removesuffix("\n")]), "\n").flatten()


def _is_data(lines: pa.Array, width: int) -> np.ndarray:
    """Remarks and blank lines are no rows, but in a single column a blank line is a gap."""
    pattern = _REMARK if width == 1 else rf"{_REMARK}|^[ \x1a]*$"
    is_empty = pc.binary_length(lines).to_numpy() == 0
    rows = np.flatnonzero(_starts_with(lines, b"#` \x1a") | is_empty)
    is_data = np.ones(len(lines), bool)
    is_data[rows] = ~_matches(lines, rows, pattern)
    return is_data


def _starts_with(lines: pa.Array, characters: bytes) -> np.ndarray:
    """A look at each line's first byte, which spares most lines a far slower pattern."""
    _, offsets, data = lines.buffers()
    offsets = np.frombuffer(offsets, np.int32)[lines.offset :][: len(lines) + 1]
    is_filled = offsets[1:] > offsets[:-1]
    firsts = np.frombuffer(data, np.uint8)[offsets[:-1][is_filled]]
    is_filled[is_filled] = np.isin(firsts, list(characters))
    return is_filled


def _matches(lines: pa.Array, rows: np.ndarray, pattern: str) -> np.ndarray:
    some = lines if len(rows) == len(lines) else lines.take(rows)
    return pc.match_substring_regex(some, pattern).to_numpy(zero_copy_only=False)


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
        breaks = first + reader.line_num - line - 1
        yield CellRow(line, [cell.strip(_PADDING) for cell in cells], breaks)


def heading(row: CellRow, separator: str) -> CellRow:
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
    return CellRow(row.line, cells, row.breaks)
