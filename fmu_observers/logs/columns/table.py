"""The one shape in which every kind of file is read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.logs.columns.cells import is_number, plain_number, shown
from fmu_observers.logs.columns.names import find

MAX_ROWS = 50_000_000
HEAD_ROWS = 300


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of the columns that were asked for."""

    lines: np.ndarray
    cells: dict[int, pa.Array]
    """Trimmed text without nulls, or else numbers, timestamps or durations."""
    is_empty: np.ndarray
    """Rows with nothing in any column, asked for or not."""


@dataclass(frozen=True)
class CellTable:
    """Named columns, a sample of the first rows as text, and a way to stream the rest."""

    label: str
    names: list[str]
    sample: list[list[str]]
    read: Callable[[Sequence[int]], Iterator[Batch]]
    row_word: str = "row"
    units: dict[int, str] = field(default_factory=dict)
    """From a row of units."""
    separator: str = ""
    has_settings: bool = True
    has_fixed_layout: bool = False
    """Whether the format says that the first column is the time, and each other one a signal."""
    title: str = ""
    headings: tuple[int, ...] = ()
    """The lines on which the header comes again."""

    def named(self, name: str, setting: str) -> int:
        """The column that a setting names."""
        found = find([name], self.names, self.label)
        if name not in found:
            raise InputError(
                f"{self.label} has no column {shown(name)}, which `{setting}` names. "
                + suggest(name, self.names)
            )
        return found[name]

    def column(self, index: int) -> list[str]:
        """The filled cells of a column in the sample."""
        return [row[index] for row in self.sample if row[index]]

    def mostly(self, index: int, test: Callable[[str], bool]) -> bool:
        """Whether at least half of a column's first cells with digits pass the test."""
        cells = [cell for cell in self.column(index)[:20] if any(map(str.isdigit, cell))]
        return bool(cells) and 2 * sum(map(test, cells)) >= len(cells)

    def numbers(self, index: int) -> list[str]:
        return [cell for cell in self.column(index) if is_number(cell)]

    def floats(self, index: int) -> Array:
        """A column's first numbers, with any mark taken for a decimal mark."""
        numbers = filter(None, map(plain_number, self.column(index)))
        return np.array([float(number.replace(",", ".")) for number, _ in numbers]).clip(
            -1e99, 1e99
        )

    def place(self, line: int) -> str:
        return f"{self.label}, {self.row_word} {line}"

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        rows = 0
        for batch in self.read(sorted(set(columns))):
            rows += len(batch.lines)
            if rows > MAX_ROWS:
                raise InputError(
                    f"{self.label} has more than the limit of {MAX_ROWS:,} rows. "
                    "Export a shorter period or fewer tags."
                )
            yield batch

    def remedy(self, setting: str) -> str:
        """The words that tell where a setting goes."""
        if self.has_settings:
            return f"set {setting} in this file's `data` entry"
        return f"correct the DataFrame, or save it and set {setting} in its `data` entry"
