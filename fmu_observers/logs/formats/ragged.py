"""Lining up the cells of text rows with the header, however many each row has."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmu_observers.common.errors import InputError, listing, warn
from fmu_observers.logs.columns.cells import is_datum, shown
from fmu_observers.logs.columns.header import Header
from fmu_observers.logs.columns.table import Batch

_PADDING = " \t\xa0\x1a"


class RaggedColumns:
    """Short rows end in gaps. Long rows are kept only if their cells cannot have shifted."""

    def __init__(self, header: Header, body: Sequence[list[str]], separator: str, label: str):
        self.names = header.column_names()
        self._label, self._separator = label, separator
        self._places = _places(header.names, body)
        self.width = self._places[-1] + 1
        self.sample = [[row[i] if i < len(row) else "" for i in self._places] for row in body]
        whole = [row for row in body if not any(row[self.width :])] or body
        self._holds_text = [
            not any(is_datum(row[i]) for row in whole[:20] if i < len(row))
            for i in range(self.width)
        ]

    def batches(
        self, blocks: Iterator[tuple[np.ndarray, pa.Array]], indices: Sequence[int]
    ) -> Iterator[Batch]:
        shifted: list[int] = []
        total = 0
        for lines, rows in blocks:
            cells, offsets = pc.utf8_trim(rows.flatten(), _PADDING), rows.offsets.to_numpy()
            starts, ends = offsets[:-1], offsets[1:]
            filled = np.concatenate([[0], np.cumsum(pc.binary_length(cells).to_numpy() > 0)])
            is_empty = filled[ends] == filled[starts]
            is_shifted = filled[ends] > filled[np.minimum(starts + self.width, ends)]
            for row in np.flatnonzero(is_shifted):
                is_shifted[row] = not self._has_remark(cells[starts[row] : ends[row]].to_pylist())
            if self._separator == " ":  # spaces cannot show which cell is the empty one
                is_shifted |= (ends - starts < self.width) & ~is_empty
            shifted += lines[is_shifted].tolist()
            total += int((~is_empty).sum())
            columns = {}
            for index in indices:
                places = starts + self._places[index]
                places = pa.array(places, mask=(places >= ends) | is_shifted)
                columns[index] = cells.take(places).fill_null("")
            yield Batch(lines, columns, is_empty)
        self._report(shifted, total)
        if moved := [shown(self.names[i]) for i in indices if self._places[i] != i]:
            warn(
                f"{self._label}: the rows have more fields than the header has names. Fields that "
                f"are always empty were skipped to find {listing(moved)}; check the values."
            )

    def _has_remark(self, cells: list[str]) -> bool:
        """Whether a long row is an ordinary one with words after it."""
        if is_datum(next(cell for cell in cells[self.width :] if cell)):
            return False
        return all(
            not cell or is_datum(cell) != holds_text
            for cell, holds_text in zip(cells, self._holds_text, strict=False)
        )

    def _report(self, shifted: Sequence[int], total: int) -> None:
        if not shifted:
            return
        cause = (
            f"{self._label}: {len(shifted):,} of {total:,} rows do not line up with the "
            f"{len(self.names)} column names (the first on line {shifted[0]})"
        )
        if len(shifted) > max(2, total / 10) or 2 * len(shifted) > total:
            raise InputError(
                f"{cause}. Name every column and quote cells that hold the separator, or set "
                "`separator` or `header_row` in this file's `data` entry."
            )
        warn(f"{cause}. They were left out.")


def _places(names: Sequence[str], body: Sequence[list[str]]) -> list[int]:
    """The field of each name. Some loggers write empty fields that their header leaves out."""
    used = {index for row in body for index, cell in enumerate(row) if cell}
    is_steady = 2 * sum(any(row[len(names) :]) for row in body) > len(body)
    if is_steady and len(used) == len(names):
        return sorted(used)
    return list(range(len(names)))
