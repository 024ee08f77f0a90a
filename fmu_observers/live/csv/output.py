"""Result rows as CSV, a row at a time."""

import math
from collections.abc import Sequence
from typing import TextIO

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.live.sensor import LiveSensor
from fmu_observers.logs.write import header_line, spreadsheet_text


class RowWriter:
    """Writes each new row, and the newest again after a late sample: time never goes back."""

    def __init__(self, sensor: LiveSensor, stream: TextIO) -> None:
        self._sensor, self._stream = sensor, stream
        self._written = -math.inf if sensor.latest is None else float(sensor.latest[0])
        self._lines: list[tuple[float, str]] = []
        self._has_header = False

    def add(self, rows: Sequence[Array]) -> None:
        if rows:
            self.add_header()
            self._lines += [(row[0], self._line(row)) for row in rows if row[0] >= self._written]
            self._written = float(rows[-1][0])

    def add_header(self) -> None:
        if not self._has_header:
            names = [spreadsheet_text(name) for name in self._sensor.observer.columns.names]
            if self._sensor.clock.origin:
                names.insert(1, "timestamp")
            self._lines.append((self._written, header_line(names, ",").decode()))
            self._has_header = True

    def commit(self) -> None:
        """Save, then write: a row that was written is in the checkpoint."""
        self._sensor.save()
        lines, self._lines = self._lines, []
        try:
            for t, line in lines:
                self._stream.write(line)
                self._stream.flush()
                self._sensor.note_written(float(t))
        except OSError as error:
            raise RunError(
                f"Cannot write the result rows: {error.strerror}. Check what reads them."
            ) from None

    def _line(self, row: Array) -> str:
        cells = ["" if math.isnan(value) else repr(value) for value in row.tolist()]
        if self._sensor.clock.origin:
            cells.insert(1, self._sensor.clock.stamp(row[0]).isoformat())
        return ",".join(cells) + "\n"
