"""The setting `where`: reading only the rows that have certain entries."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fmu_observers.common.errors import InputError, listing
from fmu_observers.logs.columns.cells import distinct, plain_number, shown
from fmu_observers.logs.columns.table import Batch, CellTable
from fmu_observers.logs.source import Source


class RowFilter:
    def __init__(self, table: CellTable, source: Source) -> None:
        self._table = table
        self._entries = {
            table.named(name, "where"): {_comparable(str(entry)) for entry in entries}
            for name, entries in source.where.items()
        }
        self.columns = list(self._entries)

    def takes(self, row: Sequence[str]) -> bool:
        return all(_comparable(row[i]) in entries for i, entries in self._entries.items())

    def filtered(self) -> CellTable:
        """The table without the other rows."""
        table = self._table
        if not self.columns:
            return table
        return replace(
            table, sample=list(filter(self.takes, table.sample)) or table.sample, read=self._read
        )

    def _read(self, indices: Sequence[int]) -> Iterator[Batch]:
        seen: dict[int, dict[str, None]] = {index: {} for index in self.columns}
        total = 0
        for batch in self._table.batches([*indices, *self.columns]):
            is_taken = np.ones(len(batch.lines), bool)
            for index, entries in self._entries.items():
                texts, which = distinct(batch.cells[index])
                seen[index] |= dict.fromkeys(filter(None, texts[:20]))
                is_taken &= np.array([_comparable(t) in entries for t in texts], bool)[which]
            rows = np.flatnonzero(is_taken)
            total += len(rows)
            cells = {index: batch.cells[index].take(rows) for index in indices}
            yield Batch(batch.lines[rows], cells, batch.is_empty[rows])
        if not total:
            held = "; ".join(
                f"{shown(self._table.names[index])} holds {listing(map(shown, texts), 8)}"
                for index, texts in seen.items()
            )
            raise InputError(f"{self._table.label}: no row fits `where`. Correct it: {held}.")


def _comparable(entry: str) -> str | float:
    """01 is 1.0, and Lab is lab."""
    number = plain_number(entry)
    return float(number[0].replace(",", ".")) if number else entry.strip().casefold()
