"""The laws that a live run has found so far, and their files."""

import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fmu_observers.analysis.identification.files import law_paths, write_laws
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.live.checkpoint.values import decode, encode
from fmu_observers.live.messages import Messages
from fmu_observers.observers.base import Observer
from fmu_observers.observers.laws.graph import GrowingLaws
from fmu_observers.study.context import StudyContext

# The files are written again after this time, if there are new rows.
SECONDS = 5.0


class LiveLaws:
    """Writes law_NAME_live.csv and .mo.

    Attributes:
        folder: where they go; at first, beside the study.
    """

    def __init__(self, study: StudyContext, observer: Observer[Any], messages: Messages) -> None:
        self._study, self._messages, self.folder = study, messages, study.folder
        self._growing = GrowingLaws(observer.problem, observer.columns)
        self._written_at, self._has_news, self._told = -math.inf, False, set[Path]()

    def note(self, results: Sequence[Array]) -> None:
        if self._growing.points:
            for row in results:
                self._growing.add(row)
            self._has_news = True

    def stored(self) -> dict[str, Any]:
        """The points, as JSON data for a checkpoint."""
        return {name: encode(np.array(points)) for name, points in self._growing.points.items()}

    def restore(self, stored: Mapping[str, Any]) -> None:
        for name in stored.keys() & self._growing.points.keys():
            self._growing.points[name] = decode(stored[name]).reshape(-1, 6).tolist()

    def write(self, at_once: bool) -> None:
        """A full disk does not stop the estimates."""
        if not self._has_news or not (at_once or time.monotonic() >= self._written_at + SECONDS):
            return
        self._written_at, self._has_news = time.monotonic(), False
        stem = self._study.path.stem
        results = self.folder / ("live.csv" if stem == "study" else f"{stem}-live.csv")
        try:
            paths = law_paths(self._growing.points, results)
            written = write_laws(self._growing.laws(), paths, self._study.files())
        except InputError as error:
            self._messages.warn("laws", str(error))
            return
        for table in set(written[::2]) - self._told:
            self._messages.say(f"A law is in {table}, and grows as samples come.")
        self._told.update(written)
