"""Writing result tables."""

from __future__ import annotations

import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING

from fmu_observers.common.errors import InputError
from fmu_observers.common.files import PathLike, check_output, replacing

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

_PARQUET = {".parquet", ".pq"}
_TABBED = {".tsv", ".tab"}
_UNWRITABLE = {
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".json", ".html", ".mat", ".h5", ".feather"),
    *(".gz", ".bz2", ".xz", ".zip", ".fmu", ".mo", ".toml"),
}
_CELLS_AT_ONCE = 500_000


def check_table_path(path: PathLike) -> Path:
    """Refuse, before any long work, a name that `write_table` would refuse."""
    path = check_output(path)
    if path.suffix.lower() in _UNWRITABLE:
        raise InputError(
            f"Cannot write {path}: tables are not written as {path.suffix}. End the name with "
            ".csv, which spreadsheets open, or with .tsv or .parquet."
        )
    return path


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write the columns of `frame` atomically: Parquet or TSV by suffix, else CSV."""
    suffix = check_table_path(path).suffix.lower()
    with replacing(path) as scratch:
        if suffix in _PARQUET:
            _write_parquet(frame, scratch)
        else:
            _write_delimited(frame, scratch, "\t" if suffix in _TABBED else ",")


def spreadsheet_text(text: str) -> str:
    """The text, with an apostrophe in front where a spreadsheet would take it for a formula."""
    is_formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if is_formula else text


def _batches(frame: pd.DataFrame) -> list[pd.DataFrame]:
    rows = max(1, _CELLS_AT_ONCE // max(1, frame.shape[1]))
    return [frame.iloc[first : first + rows] for first in range(0, len(frame), rows)]


def _write_parquet(frame: pd.DataFrame, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    schema = pa.Schema.from_pandas(frame, preserve_index=False)
    with path.open("wb") as file, pq.ParquetWriter(file, schema, use_dictionary=False) as writer:
        for batch in _batches(frame):
            writer.write_table(pa.Table.from_pandas(batch, schema, preserve_index=False))


def _write_delimited(frame: pd.DataFrame, path: Path, separator: str) -> None:
    import pyarrow as pa
    import pyarrow.csv

    names = [spreadsheet_text(str(name)) for name in frame.columns]
    columns = [frame.iloc[:, index] for index in range(len(names))]
    resolutions = [_resolution(column) for column in columns]
    has_text = any(column.dtype.kind not in "fiubM" for column in columns)
    options = pyarrow.csv.WriteOptions(
        include_header=False, delimiter=separator, quoting_style="needed" if has_text else "none"
    )
    with path.open("wb") as file:
        file.write(header_line(names, separator))
        for batch in _batches(frame):
            cells = [_cells(batch.iloc[:, i], unit) for i, unit in enumerate(resolutions)]
            pyarrow.csv.write_csv(pa.table(cells, names=names), file, options)


def header_line(names: list[str], separator: str) -> bytes:
    # A spreadsheet may split at a separator other than ours, which would expose a formula.
    is_risky = any(mark in name for name in names for mark in ",;\t\r")
    line = io.StringIO()
    csv.writer(
        line,
        delimiter=separator,
        lineterminator="\n",
        quoting=csv.QUOTE_ALL if is_risky else csv.QUOTE_MINIMAL,
    ).writerow(names)
    return line.getvalue().encode("utf-8", "replace")


def _resolution(column: pd.Series) -> str:
    """The coarsest unit that keeps every stamp of a column whole, so that all are spelt alike."""
    if column.dtype.kind != "M":
        return ""
    fractions = (column.dt.microsecond * 1000 + column.dt.nanosecond).dropna().to_numpy()
    steps = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
    return next(unit for unit, step in steps.items() if not (fractions % step).any())


def _cells(column: pd.Series, resolution: str) -> pa.Array:
    import pyarrow as pa

    if resolution:
        return _iso_stamps(column, resolution)
    if column.dtype.kind in "fiub":
        return pa.array(column, from_pandas=True)
    texts = [
        None if is_gap else spreadsheet_text(cell) if isinstance(cell, str) else str(cell)
        for cell, is_gap in zip(column, column.isna(), strict=True)
    ]
    return pa.array(texts, pa.string())


def _iso_stamps(column: pd.Series, resolution: str) -> pa.Array:
    import numpy as np
    import pyarrow as pa

    local = column.dt.tz_localize(None).to_numpy()
    texts = local.astype(f"datetime64[{resolution}]").astype(str)
    if column.dt.tz is not None:
        shifts = (local - column.dt.tz_convert(None).to_numpy()).astype("timedelta64[m]")
        minutes, which = np.unique(shifts.astype(np.int64), return_inverse=True)
        offsets = [
            f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes.tolist()
        ]
        texts = np.strings.add(texts, np.array(offsets)[which])
    return pa.array(texts, mask=np.isnat(local))
