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
from fmu_observers.common.errors import warn
from fmu_observers.common.scratch import lack_of_room

MAX_CELLS = 500_000_000  # of a simulated result
_BLOCK_CELLS = 2**17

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
    if journal is not None and rows > 0:
        folder, output = journal
        _discard(folder)  # an earlier table keeps its own pages
        try:
            table = _mapped_table(folder / "rows.npy", rows, len(columns))
            header = {"columns": list(columns), "output": str(output)}
            (folder / "rows.json").write_text(json.dumps(header))
            return table
        except OSError as error:
            _discard(folder)
            cause = lack_of_room(str(error)) or f"TMPDIR cannot hold them: {error}."
            warn(f"The rows so far will be lost if this run crashes or is stopped. {cause}")
    return np.full((rows, len(columns)), np.nan)


def _discard(folder: Path) -> None:
    for name in ("rows.json", "rows.npy"):
        (folder / name).unlink(missing_ok=True)


def _mapped_table(path: Path, rows: int, columns: int) -> Array:
    """The file is written out first: a mapped page that finds no room ends the process."""
    header = {"descr": np.dtype(float).str, "fortran_order": False, "shape": (int(rows), columns)}
    block = np.full(_BLOCK_CELLS, np.nan)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for left in range(rows * columns, 0, -_BLOCK_CELLS):
            file.write(block[:left].data)
    return np.asarray(np.load(path, mmap_mode="r+"))


def written_rows(table: Array) -> Array:
    """The rows of a `new_table` that have been filled."""
    return table[: np.count_nonzero(~np.isnan(table[:, 0]))]


def recover(folder: Path) -> tuple[Path, list[str], Array] | None:
    """The output, columns and rows that a dead process left."""
    if not (folder / "rows.json").is_file():
        return None
    header = json.loads((folder / "rows.json").read_text())
    return Path(header["output"]), header["columns"], written_rows(np.load(folder / "rows.npy"))
