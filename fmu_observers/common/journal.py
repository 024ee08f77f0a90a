"""Result rows kept in a file, so that they outlive a crash of an FMU's binary.

The command's supervisor names a folder, and reads it if the working process dies.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from fmu_observers.common.arrays import Array

MAX_CELLS = 500_000_000  # of a simulated result

_open: ContextVar[tuple[Path, Path] | None] = ContextVar("journal", default=None)


@contextmanager
def journaling(folder: Path | None, output: Path) -> Iterator[None]:
    """Keep the tables of the block in `folder`, as the rows meant for `output`."""
    token = _open.set((folder, output.absolute()) if folder else None)
    try:
        yield
    finally:
        _open.reset(token)


def new_table(rows: int, columns: Sequence[str]) -> Array:
    """A table to fill in order. Column 0 is the time, and is NaN in rows not yet written."""
    journal = _open.get()
    if journal is None or rows == 0:
        return np.full((rows, len(columns)), np.nan)
    folder, output = journal
    (folder / "rows.npy").unlink(missing_ok=True)  # an earlier table keeps its own pages
    mapped = np.lib.format.open_memmap(folder / "rows.npy", "w+", np.float64, (rows, len(columns)))
    mapped[:] = np.nan
    (folder / "rows.json").write_text(json.dumps({"columns": list(columns), "output": str(output)}))
    return np.asarray(mapped)


def written_rows(table: Array) -> Array:
    """The rows of a `new_table` that have been filled."""
    return table[: np.count_nonzero(~np.isnan(table[:, 0]))]


def recover(folder: Path) -> tuple[Path, list[str], Array] | None:
    """The output, columns and rows that a dead process left."""
    if not (folder / "rows.json").is_file():
        return None
    header = json.loads((folder / "rows.json").read_text())
    return Path(header["output"]), header["columns"], written_rows(np.load(folder / "rows.npy"))
