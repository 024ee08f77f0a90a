"""Columns of codes that play no known part. They are read only when a signal gives cause."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from fmu_observers.logs.columns.cells import distinct, is_datum, is_whole
from fmu_observers.logs.columns.table import CellTable

_MOST_COLUMNS = 30
_MOST_ENTRIES = 5000


class SpareColumns:
    def __init__(self, table: CellTable, taken: Collection[int], lines: np.ndarray) -> None:
        """`lines` are those of the rows that hold wanted samples."""
        self.table, self._taken, self._lines = table, taken, lines

    @cached_property
    def columns(self) -> list[int]:
        """Those whose first rows hold words or whole numbers that repeat; words first."""
        found = {}
        for index in () if self.table.has_fixed_layout else range(len(self.table.names)):
            entries = set() if index in self._taken else {row[index] for row in self.table.sample}
            is_coded = 0 < len(entries) <= max(2, 2 * len(self.table.sample) / 3)
            if is_coded and all(is_whole(entry) for entry in entries if is_datum(entry)):
                found[index] = any(map(is_whole, entries))
        return sorted(found, key=found.__getitem__)[:_MOST_COLUMNS]

    def entries(self, column: int, lines: np.ndarray) -> tuple[list[str], np.ndarray]:
        """A column's different entries, and the place among them of each line's."""
        entries, which = self._read[column]
        return list(entries), which[np.searchsorted(self._lines, lines)]

    @cached_property
    def _read(self) -> dict[int, tuple[dict[str, int], np.ndarray]]:
        read: dict[int, tuple[dict[str, int], np.ndarray]]
        read = {index: ({}, np.zeros(len(self._lines), np.int16)) for index in self.columns}
        for batch in self.table.batches(self.columns):
            places = np.searchsorted(self._lines, batch.lines).clip(max=len(self._lines) - 1)
            rows = np.flatnonzero(self._lines[places] == batch.lines)
            for index, (codes, stored) in read.items():
                texts, which = distinct(batch.cells[index].take(rows))
                if len(codes) < _MOST_ENTRIES > len(texts):  # or else it holds no codes after all
                    own = [codes.setdefault(text, len(codes)) for text in texts]
                    stored[places[rows]] = np.array(own, np.int16)[which]
        return read
