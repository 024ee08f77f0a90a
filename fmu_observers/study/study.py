"""A study: a model, data and an observer, read from a TOML file."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from fmu_observers.common import checks
from fmu_observers.common.files import PathLike
from fmu_observers.observers.base import Observer
from fmu_observers.study.context import GivenData, StudyContext

if TYPE_CHECKING:
    from fmu_observers.control.loop.closed_loop import Controllers
    from fmu_observers.study.jobs.analyze import Analysis
    from fmu_observers.study.jobs.compare import Comparison
    from fmu_observers.study.jobs.tune import Tuning
    from fmu_observers.study.result import Result


@dataclass(frozen=True, repr=False)
class Study:
    """A study file. Make one with `Study.load`."""

    context: StudyContext

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read and check a study file."""
        return cls(StudyContext.load(path))

    @property
    def path(self) -> Path:
        """The study's file."""
        return self.context.path

    def __repr__(self) -> str:
        return f"Study.load({str(self.path)!r})"

    def estimate(self, data: GivenData = None, *, smooth: bool = False) -> "Result":
        """Run the observer over the study's data, or over `data`: files or DataFrames.

        With `smooth`, each estimate also uses the samples after it.

        Raises:
            RunError: with the `Result` up to the failure as `partial`.
        """
        from fmu_observers.study.jobs.estimate import estimate

        return estimate(self.context, data, smooth)

    def analyze(self, data: GivenData = None) -> "Analysis":
        """What the measurements can tell and how well, along the data or at constant inputs."""
        from fmu_observers.study.jobs.analyze import analyze

        return analyze(self.context, data)

    def tune(
        self,
        data: GivenData = None,
        *,
        runs: Sequence[GivenData] = (),
        fix: Sequence[str] | str = (),
        holdout: float = 0.2,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> "Tuning[Study]":
        """Fit drifts, measurement noise and constant unknowns; `save` writes the new study.

        Args:
            runs: the data of separate runs of the plant, each starting from the priors.
            fix: settings to keep, as in "T.std", "UA" or "*.drift".
            holdout: the share at the end of each log that is scored and not fitted.
            workers, scheduler: the number of local processes, or a Dask scheduler's address.
        """
        from fmu_observers.study.jobs.tune import tune

        options = {"holdout": holdout, "workers": workers, "scheduler": scheduler}
        return tune(self.context, data, runs, Study.load, fixed=checks.names("fix", fix), **options)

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

        trials = {"runs": runs, "noise": noise, "correlation_time": correlation_time, "seed": seed}
        where = {"workers": workers, "scheduler": scheduler}
        return compare(self.context, kinds, data, draw, settings=settings, **trials, **where)

    def run(self, controller: "Controllers" = None) -> "Result":
        """Co-simulate the plant, sensors, observer and controller, or a `controller` of your own.

        Raises:
            RunError: with the `Result` up to the failure as `partial`.
        """
        from fmu_observers.study.jobs.run import run

        return run(self.context, controller)

    def export(
        self, path: PathLike, *, fmi: int = 2, platforms: Sequence[str] = (), ssp: bool = False
    ) -> list[Path]:
        """Write the observer, with any PID or LQR controller, as an FMU; return the files written.

        Args:
            platforms: the binaries to build, such as "win64"; by default this machine's.
            ssp: write plant and observer, wired, as an SSP package.
        """
        from fmu_observers.study.jobs.export import export

        return export(self.context, path, fmi, checks.names("platforms", platforms), ssp)

    def observer(self) -> AbstractContextManager[Observer[Any]]:
        """The study's observer, to `step` in a loop of your own, in the model's units."""
        return self.context.observer()
