"""Opening a log by what it holds, whatever its name ends in."""

import io
from collections.abc import Sequence
from typing import BinaryIO

from fmu_observers.common.errors import InputError
from fmu_observers.common.text import check_file, read_bytes
from fmu_observers.logs.columns.table import CellTable
from fmu_observers.logs.formats.delimited import open_delimited
from fmu_observers.logs.formats.frames import open_parquet
from fmu_observers.logs.formats.modelica import (
    is_mat_file,
    is_time_table,
    open_mat,
    open_time_table,
)
from fmu_observers.logs.formats.workbook import open_workbook
from fmu_observers.logs.source import Source

MAX_FILE_BYTES = 20 * 2**30
MAX_PIPED_BYTES = 2**30


def open_tables(source: Source, wanted: Sequence[str]) -> list[CellTable]:
    """`wanted` helps to tell the header from other rows, and the data from other sheets."""
    path = source.file
    check_file(path, MAX_FILE_BYTES)
    piped = None if path.is_file() else read_bytes(path, MAX_PIPED_BYTES)

    def opener() -> BinaryIO:
        return path.open("rb") if piped is None else io.BytesIO(piped)

    with opener() as file:
        start = file.read(2**16)
    if is_mat_file(start):
        return [open_mat(opener, source, wanted)]
    if is_time_table(start) and not source.header_row:
        return [open_time_table(opener, source)]
    magic = start[:4]
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return open_workbook(opener, source, wanted)
    if magic == b"PAR1" and (path.suffix.lower() not in (".csv", ".tsv", ".txt", ".dat")):
        return [open_parquet(opener, str(path))]
    if magic.startswith((b"\x1f\x8b", b"\xfd7zX", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")):
        raise InputError(f"{path} is compressed. Unpack it first.")
    return open_delimited(opener, source, wanted)
