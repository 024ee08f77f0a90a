"""A study as its jobs see it: the checked file, the files that it names, and its observer."""

import os
import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from fmu_observers.common.errors import InputError, located
from fmu_observers.common.files import PathLike
from fmu_observers.logs.source import Source
from fmu_observers.models.model import Model
from fmu_observers.observers.base import Observer
from fmu_observers.observers.config import ModelSource, ObserverConfig
from fmu_observers.study.faults import column_faults, model_faults
from fmu_observers.study.file.parse import listed, read_study
from fmu_observers.study.file.paths import is_model_file, model_files, written_paths
from fmu_observers.study.file.schema import StudyFile
from fmu_observers.study.file.tables import one_or_many
from fmu_observers.study.given_data import replacements
from fmu_observers.study.signals import Data, hidden_estimates, options_of, sensors_of

if TYPE_CHECKING:
    import pandas as pd

GivenData: TypeAlias = "PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame] | None"


@dataclass(frozen=True)
class StudyContext:
    """What every job needs of a study.

    Attributes:
        path: as the user gave it, for messages.
        folder: where the study's relative paths start; absolute.
    """

    path: Path
    content: StudyFile
    text: str
    folder: Path

    @classmethod
    def load(cls, path: PathLike) -> Self:
        return cls(Path(path), *read_study(Path(path)), Path(path).absolute().parent)

    def changed(self, **tables: Any) -> Self:
        """The study with other values for some of its top-level keys, which are not checked."""
        return replace(self, content=self.content.model_copy(update=tables))

    @contextmanager
    def observer(self) -> Iterator[Observer[Any]]:
        with self.open() as (model, config):
            with located(self.path):
                observer = config.build(model)
            yield observer

    @contextmanager
    def open(self) -> Iterator[tuple[Model, ObserverConfig]]:
        """The loaded model, and the settings of the observer."""
        content = self.content
        source = ModelSource(
            self.model_path(content.model),
            content.interface,
            content.model_states,
            content.model_time_unit,
            content.model_name,
            self.libraries,
        )
        with located(self.path):
            model = source.load()
            if not model.states and content.states and source.states is None:
                # An FMU that lists no states takes the ones that the study names.
                model.close()
                source = replace(source, states=list(content.states))
                model = source.load()
        with model, self._telling_all_faults(model):
            with located(self.path):
                sensors, options = sensors_of(content, model), options_of(content, model)
            table = content.observer
            yield model, ObserverConfig(source, sensors, options, table.kind, table.settings)

    @contextmanager
    def _telling_all_faults(self, model: Model) -> Iterator[None]:
        """Where the block stops at an entry's fault, tell those of the other entries too."""
        try:
            yield
        except InputError as error:
            faults = model_faults(self.content, model)
            missing = column_faults(self.content, model, self._own_sources())
            # A job may have been given other data, and have failed for a reason of its own.
            named = (rf"(?<!\w){re.escape(fault.column)}(?!\w)" for fault in missing)
            if faults or any(re.search(column, str(error)) for column in named):
                faults += missing
            if len(faults) < 2:
                raise
            raise InputError(listed([fault.at(self.path, self.text) for fault in faults])) from None

    def _own_sources(self) -> list[Source]:
        return [s.model_copy(update={"file": self.resolve(s.file)}) for s in self.content.data]

    def resolve(self, path: PathLike) -> Path:
        """A path written in the study, on whichever system."""
        written = self.folder / os.path.expanduser(path)  # noqa: PTH111 (Path's raises)
        if "\\" in str(path) and not os.path.lexists(written):
            return self.folder / str(path).replace("\\", "/")
        return written

    def model_path(self, model: str) -> str:
        """A bare name that is no package's folder stays as it is, being meant as a plant's."""
        is_path = is_model_file(model) and (Path(model).suffix or self.resolve(model).exists())
        return str(self.resolve(model)) if is_path else model

    @property
    def libraries(self) -> tuple[str, ...]:
        return tuple(str(self.resolve(folder)) for folder in self.content.libraries)

    def sources(self, data: GivenData = None) -> list[Data]:
        """The study's data, or `data`, whose files take the settings of the entry they replace.

        The estimates of a first stage come last.
        """
        own = self._own_sources()
        if data is None and not own:
            raise InputError(f'{self.path} names no data. Add `data = "FILE"`, or use --data.')
        sources: list[Data] = [*own] if data is None else replacements(one_or_many(data), own)
        if first := self._first_stage():
            with first.observer() as observer, located(first.path):
                sources.append(hidden_estimates(first.content, observer, sources))
        return sources

    def _first_stage(self) -> Self | None:
        if self.content.first_stage is None:
            return None
        with located(self.path), located("first_stage"):
            first = self.load(self.resolve(self.content.first_stage))
            if first.content.first_stage is not None:
                raise InputError(
                    f"{first.path.name} has a first stage of its own. Write its estimates with "
                    "`estimate`, and add that file to `data`."
                )
            if first.content.time_unit != self.content.time_unit:
                raise InputError(f"{first.path.name} has another `time_unit`. Give both the same.")
        return first

    def files(self, data: GivenData = None) -> list[Path]:
        """Every file that the study reads, which no result may overwrite."""
        written = [table[key] for table, key in written_paths(tomllib.loads(self.text))]
        given = [] if data is None else one_or_many(data)
        files = [f for path in [self.path.name, *written] for f in model_files(self.resolve(path))]
        files += first.files() if (first := self._first_stage()) else []
        return files + [Path(one).absolute() for one in given if isinstance(one, str | os.PathLike)]
