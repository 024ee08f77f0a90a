"""Result rows as CSV, a row at a time."""

import math
import mmap
import os
import stat
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.live.sensor import LiveSensor
from fmu_observers.logs.write import header_line, spreadsheet_text


class RowWriter:
    """Writes each new row, and the newest again after a late sample.

    Time goes back only where the sensor has dropped rows that were stamped too early.
    """

    def __init__(self, sensor: LiveSensor, stream: TextIO) -> None:
        self._sensor, self._stream = sensor, stream
        self._written = -math.inf if sensor.latest is None else float(sensor.latest[0])
        self._lines: list[tuple[float, str]] = []
        self._has_header = False

    def add(self, rows: Sequence[Array]) -> None:
        if rows:
            self.add_header()
            self._written = min(self._written, float(rows[-1][0]))
            self._lines += [(row[0], self._line(row)) for row in rows if row[0] >= self._written]
            self._written = float(rows[-1][0])

    def add_header(self) -> None:
        if not self._has_header:
            names = [spreadsheet_text(name) for name in self._sensor.names]
            if self._sensor.clock.origin:
                names.insert(1, "timestamp")
            opening = _opening(self._stream, header_line(names, ","), self._written > -math.inf)
            self._lines.append((self._written, opening.decode()))
            self._has_header = True

    def commit(self) -> None:
        """Save, then write: a row that was written is in the checkpoint."""
        self._sensor.save()
        self._sensor.assess()
        lines, self._lines = self._lines, []
        try:
            for t, line in lines:
                self._stream.write(line)
                self._stream.flush()
                self._sensor.keeper.written = float(t)
        except OSError as error:
            raise RunError(
                f"Cannot write the result rows: {error.strerror}. Check what reads them."
            ) from None

    def _line(self, row: Array) -> str:
        cells = ["" if math.isnan(value) else repr(value) for value in row.tolist()]
        if self._sensor.clock.origin:
            cells.insert(1, self._sensor.clock.stamp(row[0]).isoformat())
        return ",".join(cells) + "\n"


def _opening(stream: TextIO, header: bytes, has_resumed: bool) -> bytes:
    """The header, unless the stream adds to a file whose rows stand under the same one."""
    try:
        found = os.fstat(stream.fileno())
    except OSError:
        return header
    if not stat.S_ISREG(found.st_mode) or not found.st_size:
        return header
    # The stream itself is open for writing alone.
    path = Path(f"/proc/self/fd/{stream.fileno()}")
    with (
        suppress(OSError, ValueError),
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text,
    ):
        start = text.rfind(b"\ntime,") + 1
        is_same = text[start : start + len(header)] == header
        # A kill may have cut the last line short.
        return (b"" if text[-1:] == b"\n" else b"\n") + (b"" if is_same else header)
    return b"" if has_resumed else header
