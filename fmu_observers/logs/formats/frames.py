"""Tables whose columns have types: Parquet files and DataFrames."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fmu_observers.common.errors import InputError
from fmu_observers.logs.columns.cells import as_array, spelled
from fmu_observers.logs.columns.table import Batch, CellTable

_SAMPLE_ROWS = 50


def open_frame(frame: pd.DataFrame, label: str) -> CellTable:
    """An index counts as columns when it has a name or holds times."""
    columns = [(_name(name), frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    for level, name in reversed(list(enumerate(frame.index.names))):
        index = frame.index.get_level_values(level)
        if (name is not None or index.dtype.kind in "Mmf") and name not in frame.columns:
            columns.insert(0, ("time" if name is None else _name(name), index.to_series()))

    def read(indices: Sequence[int]) -> Iterator[Batch]:
        cells = {index: _from_series(columns[index][1]) for index in indices}
        yield Batch(np.arange(1, len(frame) + 1), cells, np.zeros(len(frame), bool))

    sample = _sample([_from_series(column.iloc[:_SAMPLE_ROWS]) for _, column in columns])
    return CellTable(label, [name for name, _ in columns], sample, read, has_settings=False)


def open_parquet(opener: Callable[[], BinaryIO], label: str) -> CellTable:
    import pyarrow.parquet as pq

    with _refusing_damage(label), opener() as file:
        parquet = pq.ParquetFile(file)
        names, types = parquet.schema_arrow.names, parquet.schema_arrow.types
        head = next(parquet.iter_batches(_SAMPLE_ROWS), None)
        sample = [] if head is None else _sample([_simple(column) for column in head.columns])

    def read(indices: Sequence[int]) -> Iterator[Batch]:
        first = 1
        with _refusing_damage(label), opener() as file:
            for part in pq.ParquetFile(file).iter_batches(columns=[names[i] for i in indices]):
                cells = {index: _simple(part.column(names[index])) for index in indices}
                yield Batch(first + np.arange(len(part)), cells, np.zeros(len(part), bool))
                first += len(part)

    return CellTable(
        label, [_unnamed_index(n, t) for n, t in zip(names, types, strict=True)], sample, read
    )


def _unnamed_index(name: str, kind: pa.DataType) -> str:
    is_time = pa.types.is_temporal(kind) or pa.types.is_floating(kind)
    return "time" if name == "__index_level_0__" and is_time else name


def _name(name: object) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _sample(columns: Sequence[pa.Array]) -> list[list[str]]:
    texts = [[spelled(cell) for cell in column.to_pylist()] for column in columns]
    return [list(row) for row in zip(*texts, strict=True)]


def _from_series(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "Mmfiub" or isinstance(column.dtype, pd.StringDtype):
        cells = pa.array(column, from_pandas=True)
        return _simple(cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells)
    gaps = column.isna()
    return as_array([None if gap else cell for cell, gap in zip(column, gaps, strict=True)])


def _simple(cells: pa.Array) -> pa.Array:
    """The column as one of the few types that a `Batch` holds."""
    kind, types = cells.type, pa.types
    if types.is_dictionary(kind):
        return _simple(cells.dictionary_decode())
    if types.is_string(kind) or types.is_large_string(kind):
        return pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")
    if types.is_floating(kind) or types.is_integer(kind) or types.is_boolean(kind):
        return cells.cast(pa.float64(), safe=False)
    if types.is_timestamp(kind):
        return cells.cast(pa.timestamp("us", kind.tz), safe=False)
    if types.is_duration(kind):
        return cells.cast(pa.duration("us"), safe=False)
    return as_array(cells.to_pylist())


@contextmanager
def _refusing_damage(label: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, KeyError, OverflowError) as error:
        raise InputError(f"{label} cannot be read as Parquet ({error}). Export it again.") from None
