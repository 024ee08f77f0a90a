"""A study: a model, data and an observer, read from a TOML file."""

import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from fmu_observers.common import checks
from fmu_observers.common.errors import InputError, located
from fmu_observers.common.files import PathLike
from fmu_observers.models.model import Model
from fmu_observers.observers.base import Observer
from fmu_observers.observers.config import ModelSource, ObserverConfig
from fmu_observers.study.file.parse import read_study
from fmu_observers.study.file.paths import is_model_file, model_files, written_paths
from fmu_observers.study.file.schema import StudyFile
from fmu_observers.study.given_data import listed, replacements
from fmu_observers.study.signals import Data, sensors_of, setup_of

if TYPE_CHECKING:
    import pandas as pd

    from fmu_observers.control.loop.closed_loop import Controllers
    from fmu_observers.study.jobs.analyze import Analysis
    from fmu_observers.study.jobs.compare import Comparison
    from fmu_observers.study.jobs.tune import Tuning
    from fmu_observers.study.result import Result

GivenData: TypeAlias = "PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame] | None"


@dataclass(frozen=True, repr=False)
class Study:
    """A study file. Make one with `Study.load`."""

    path: Path
    _content: StudyFile
    _text: str
    _folder: Path

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read and check a study file."""
        path = Path(path)
        return cls(path, *read_study(path), path.absolute().parent)

    def __repr__(self) -> str:
        return f"Study.load({str(self.path)!r})"

    def estimate(self, data: GivenData = None, *, smooth: bool = False) -> "Result":
        """Run the observer over the study's data, or over `data`: files or DataFrames.

        With `smooth`, each estimate also uses the samples after it.

        Raises:
            RunError: with the `Result` up to the failure as `partial`.
        """
        from fmu_observers.study.jobs.estimate import estimate

        return estimate(self, data, smooth)

    def analyze(self, data: GivenData = None) -> "Analysis":
        """What the measurements can tell and how well, along the data or at constant inputs."""
        from fmu_observers.study.jobs.analyze import analyze

        return analyze(self, data)

    def tune(
        self,
        data: GivenData = None,
        *,
        runs: Sequence[GivenData] = (),
        fix: Sequence[str] | str = (),
        holdout: float = 0.2,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> "Tuning":
        """Fit drifts, measurement noise and constant unknowns; `save` writes the new study.

        Args:
            runs: the data of separate runs of the plant, each starting from the priors.
            fix: settings to keep, as in "T.std", "UA" or "*.drift".
            holdout: the share at the end of each log that is scored and not fitted.
            workers, scheduler: the number of local processes, or a Dask scheduler's address.
        """
        from fmu_observers.study.jobs.tune import tune

        fixed = [fix] if isinstance(fix, str) else fix
        return tune(
            self, data, runs, fixed=fixed, holdout=holdout, workers=workers, scheduler=scheduler
        )

    def compare(
        self,
        kinds: Sequence[str] | str,
        data: GivenData = None,
        *,
        runs: int | None = None,
        noise: str = "white",
        correlation_time: float | None = None,
        draw: bool = False,
        seed: int = 0,
        settings: Mapping[str, Any] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> "Comparison":
        """Score kinds of observer on the data, or on `runs` simulated logs with their inputs.

        Args:
            noise: "white", "bounded", or "ou" with its `correlation_time` (five rows by default).
            draw: draw each run's plant from the priors and drifts, even if there is a `truth`.
            settings: for the kinds that take them; "particle.members" is for that kind alone.
            workers, scheduler: the number of local processes, or a Dask scheduler's address.
        """
        from fmu_observers.study.jobs.compare import compare

        return compare(
            self,
            kinds,
            data,
            draw,
            runs=runs,
            noise=noise,
            correlation_time=correlation_time,
            seed=seed,
            settings=settings,
            workers=workers,
            scheduler=scheduler,
        )

    def run(self, controller: "Controllers" = None) -> "Result":
        """Co-simulate the plant, sensors, observer and controller, or a `controller` of your own.

        Raises:
            RunError: with the `Result` up to the failure as `partial`.
        """
        from fmu_observers.study.jobs.run import run

        return run(self, controller)

    def export(
        self, path: PathLike, *, fmi: int = 2, platforms: Sequence[str] = (), ssp: bool = False
    ) -> list[Path]:
        """Write the observer, with any PID or LQR controller, as an FMU; return the files written.

        Args:
            platforms: the binaries to build, such as "win64"; by default this machine's.
            ssp: write plant and observer, wired, as an SSP package.
        """
        from fmu_observers.study.jobs.export import export

        return export(self, path, fmi, checks.names("platforms", platforms), ssp)

    @contextmanager
    def observer(self) -> Iterator[Observer[Any]]:
        """The study's observer, to `step` in a loop of your own, in the model's units."""
        with self._open() as (model, recipe):
            with located(self.path):
                observer = recipe.build(model)
            yield observer

    @contextmanager
    def _open(self) -> Iterator[tuple[Model, ObserverConfig]]:
        """The loaded model, and the recipe of the observer."""
        content = self._content
        source = ModelSource(
            self._model_path(content.model),
            content.interface,
            content.model_states,
            content.model_time_unit,
        )
        with located(self.path):
            model = source.load()
            if not model.states and content.states and source.states is None:
                # An FMU that lists no states takes the ones that the study names.
                model.close()
                source = replace(source, states=list(content.states))
                model = source.load()
        with model:
            with located(self.path):
                sensors, setup = sensors_of(content, model), setup_of(content, model)
            yield (
                model,
                ObserverConfig(
                    source, sensors, setup, content.observer.kind, content.observer.settings
                ),
            )

    def _resolve(self, path: PathLike) -> Path:
        """A path written in the study, on whichever system."""
        written = self._folder / os.path.expanduser(path)  # noqa: PTH111 (Path's raises)
        if "\\" in str(path) and not os.path.lexists(written):
            return self._folder / str(path).replace("\\", "/")
        return written

    def _model_path(self, model: str) -> str:
        return str(self._resolve(model)) if is_model_file(model) else model

    def _sources(self, data: GivenData = None) -> list[Data]:
        """The study's data, or `data`, whose files take the settings of the entry they replace."""
        own = [s.model_copy(update={"file": self._resolve(s.file)}) for s in self._content.data]
        if data is None:
            if not own:
                raise InputError(f'{self.path} names no data. Add `data = "FILE"`, or use --data.')
            return list(own)
        return replacements(listed(data), own)

    def _files(self, data: GivenData = None) -> list[Path]:
        """Every file that the study reads, which no result may overwrite."""
        written = [table[key] for table, key in written_paths(tomllib.loads(self._text))]
        given = [] if data is None else listed(data)
        files = [f for path in [self.path.name, *written] for f in model_files(self._resolve(path))]
        return files + [Path(one).absolute() for one in given if isinstance(one, str | os.PathLike)]
