"""What Modelica tools write: results of Dymola and OpenModelica, and CombiTimeTable files."""

import io
import re
import struct
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, warn
from fmu_observers.logs.columns.cells import spelled
from fmu_observers.logs.columns.table import Batch, CellTable
from fmu_observers.logs.formats.sections import chosen
from fmu_observers.logs.source import Source

MAX_BYTES = 2 * 2**30
_DECLARATION = re.compile(
    rb"^[ \t]*(double|float|int|char)[ \t]+([^\s(]+)[ \t]*\( *(\d{1,9}) *, *(\d{1,9}) *\)[^\r\n]*",
    re.MULTILINE,
)
# Dymola writes [K|degC] for a value in K that it displays in degC.
_UNIT = re.compile(r"\[([^\[\]|:]*)(?:[|:].*)?\]$")


def is_mat_file(start: bytes) -> bool:
    """Version 4 has no signature, only a type, two sizes, a flag and a name."""
    if re.match(rb"MATLAB \d\.\d MAT-file", start):
        return True
    for order in "<>" if len(start) > 21 else "":
        kind, _, _, is_complex, length = struct.unpack(f"{order}5I", start[:20])
        is_named = 1 < length < 70 and re.fullmatch(rb"\w+\0", start[20 : 20 + length])
        if kind < 1053 and is_complex < 2 and is_named:
            return True
    return False


def is_time_table(start: bytes) -> bool:
    return start.removeprefix(b"\xef\xbb\xbf").startswith(b"#1") and bool(
        _DECLARATION.search(start)
    )


def open_time_table(opener: Callable[[], BinaryIO], source: Source) -> CellTable:
    """A table of a text file for CombiTimeTable. Its first column is the time."""
    with opener() as file:
        _check_size(file, source)
        text = file.read()
    found = list(_DECLARATION.finditer(text))
    if any(match[2] == b"Aclass" for match in found):
        raise InputError(
            f"{source.file} is a result in Dymola's text format. Save it as .mat or CSV."
        )
    place = chosen([match[2].decode("latin-1") for match in found], source)
    match, end = found[place], found[place + 1].start() if place + 1 < len(found) else len(text)
    label = f"{source.file}, table '{match[2].decode('latin-1')}'"
    rows, columns = int(match[3]), int(match[4])
    body = io.BytesIO(text[match.end() : end].translate(bytes.maketrans(b",;\r", b"  \n")))
    try:
        with warnings.catch_warnings(action="ignore"):  # of a table without rows
            matrix = np.loadtxt(body, ndmin=2, encoding="latin-1")
    except ValueError as error:
        cause = str(error).partition(";")[0].rstrip(".")
        raise InputError(f"{label} cannot be read: {cause}. Correct that row.") from None
    sizes = f"{label} is declared with {rows} rows of {columns} numbers, but has {len(matrix)}"
    if len(matrix) < max(rows, 1) or matrix.shape[1] != columns:
        raise InputError(f"{sizes} of {matrix.shape[1]}. Correct the declaration or the rows.")
    if len(matrix) > rows:
        warn(f"{sizes}. As in Modelica, the further rows were left out.")
    return _matrix_table(label, matrix[:rows])


def open_mat(opener: Callable[[], BinaryIO], source: Source, wanted: Sequence[str]) -> CellTable:
    """A simulation's result, or else a matrix whose first column is the time."""
    import scipy.io

    with opener() as file:
        _check_size(file, source)
        try:
            with warnings.catch_warnings(action="ignore"):
                content = scipy.io.loadmat(file, chars_as_strings=False)
        except Exception as error:  # SciPy raises errors of many types on a damaged file
            raise InputError(
                f"{source.file} cannot be read as a MAT file ({error}). If a simulation wrote it, "
                "let that finish; otherwise save it in version 7 or earlier, or as CSV."
            ) from None
    if "Aclass" in content:
        try:
            return _result(content, str(source.file), has_constants=bool(wanted))
        except (KeyError, IndexError, ValueError, TypeError):
            raise InputError(
                f"{source.file} is no whole result of a simulation. Simulate again, or save the "
                "result as CSV."
            ) from None
    matrices = {
        name: matrix
        for name, matrix in content.items()
        if isinstance(matrix, np.ndarray) and matrix.dtype.kind in "fiu" and matrix.ndim == 2
        if min(matrix.shape) > 1
    }
    if not matrices:
        raise InputError(
            f"{source.file} holds neither a simulation's result nor a matrix with the time in its "
            "first column. Save the signals as one such matrix, or as CSV."
        )
    name = list(matrices)[chosen(list(matrices), source)]
    return _matrix_table(f"{source.file}, table '{name}'", matrices[name])


def _check_size(file: BinaryIO, source: Source) -> None:
    if file.seek(0, io.SEEK_END) > MAX_BYTES:
        raise InputError(
            f"{source.file} is past the limit of {MAX_BYTES // 2**30} GB for its format. Store "
            "fewer variables, or save it as CSV."
        )
    file.seek(0)


def _result(content: dict[str, Any], label: str, has_constants: bool) -> CellTable:
    kind = _strings(content["Aclass"])
    if kind[0] != "Atrajectory":
        raise ValueError(kind[0])
    if kind[3:] == ["binTrans"]:
        content = {name: np.transpose(matrix) for name, matrix in content.items()}
    if "dataInfo" not in content:  # version 1.0 stores each variable in full
        data = content["data"]
        return _table(label, _strings(content["names"]), lambda i: data[:, i], {0: "s"})
    names, places = _strings(content["name"]), content["dataInfo"][:, :2].astype(int)
    descriptions = _strings(content["description"]) if "description" in content else []
    times = content["data_2"][:, 0]
    kept = [i for i in range(1, len(names)) if places[i, 0] != 1 or has_constants]

    def column(index: int) -> Array:
        if index == 0:
            return times
        block, place = places[kept[index - 1]]
        data = content[f"data_{block or 2}"]  # block 0 is the time, or an alias of it
        values = data[:, abs(place) - 1]
        if block == 1:
            values = np.broadcast_to(values[0], times.shape)
        elif block > 2:
            values = np.interp(times, data[:, 0], values)
        return -values if place < 0 else values

    stated = {i: _UNIT.search(text) for i, text in enumerate(descriptions)}
    units = {n: unit[1].strip() for n, i in enumerate(kept, 1) if (unit := stated.get(i))}
    return _table(label, [names[0], *(names[i] for i in kept)], column, units | {0: "s"})


def _strings(characters: np.ndarray) -> list[str]:
    """The rows of a matrix of characters. SciPy gives each byte of UTF-8 as a character."""
    codes = np.ascontiguousarray(characters, "<U1").view(np.uint32).astype(np.uint8)
    rows = (row.tobytes().partition(b"\0")[0] for row in codes)
    return [row.decode("utf-8", "replace").strip() for row in rows]


def _matrix_table(label: str, matrix: Array) -> CellTable:
    names = [f"column {index + 1}" for index in range(matrix.shape[1])]
    return _table(label, names, lambda index: matrix[:, index], {})


def _table(
    label: str, names: list[str], column: Callable[[int], Array], units: dict[int, str]
) -> CellTable:
    """An event gives two rows the same time. The later one holds from then on."""
    times = column(0)
    rows = np.flatnonzero(np.append(times[1:] != times[:-1], True)[: len(times)])

    def read(indices: Sequence[int]) -> Iterator[Batch]:
        cells = {index: pa.array(column(index)[rows].astype(float)) for index in indices}
        yield Batch(rows + 1, cells, np.zeros(len(rows), bool))

    sample = [[spelled(column(i)[row]) for i in range(len(names))] for row in rows[:1]]
    return CellTable(label, names, sample, read, units=units, has_fixed_layout=True)
