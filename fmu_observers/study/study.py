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
from fmu_observers.study.file.tables import one_or_many

if TYPE_CHECKING:
    from fmu_observers.control.loop.closed_loop import Controllers
    from fmu_observers.study.jobs.analyze import Analysis
    from fmu_observers.study.jobs.compare import Comparison
    from fmu_observers.study.jobs.optimize import Optimum
    from fmu_observers.study.jobs.validate import Validation
    from fmu_observers.study.result import Result
    from fmu_observers.study.tuning import Tuning


@dataclass(frozen=True, repr=False)
class Study:
    """A model, a log and an observer, as a TOML file describes them. Make one with `Study.load`.

    Args:
        context: the checked file, in the form that the package's own jobs use.

    Example:
        >>> from pathlib import Path
        >>> import fmu_observers as fo
        >>> log = fo.simulate("tclab", 600, 10, values={"Q1": 50, "Ua": 0.05})
        >>> _ = Path("heater.toml").write_text('''
        ... model = "tclab"
        ... inputs = { Q1 = 50 }
        ... measurements = { TS = 0.1 }
        ... unknowns = { Ua = { start = 0.04 } }
        ... ''')
        >>> result = fo.Study.load("heater.toml").estimate(log)
        >>> print(result["Ua"][-1].round(3))
        0.05
    """

    context: StudyContext

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read and check a study file.

        Args:
            path: the TOML file. Paths in it are relative to its folder.

        Returns:
            The study. Its model and its data are opened only when a job needs them.
        """
        return cls(StudyContext.load(path))

    @property
    def path(self) -> Path:
        """The study's file."""
        return self.context.path

    def __repr__(self) -> str:
        return f"Study.load({str(self.path)!r})"

    def estimate(
        self, data: GivenData = None, *, smooth: bool = False, forecast: float | str | None = None
    ) -> "Result":
        """Run the observer over a log.

        Args:
            data: files or DataFrames in place of the study's own data.
            smooth: let each estimate use the samples after it too.
            forecast: add rows for this long after the last sample: a time, or a text such as "6 h".

        Returns:
            The estimates, with a verdict on how far to trust them.

        Raises:
            RunError: with the `Result` up to the failure as `partial`.
        """
        from fmu_observers.study.jobs.estimate import estimate

        return estimate(self.context, data, smooth, forecast=forecast)

    def analyze(self, data: GivenData = None, *, period: float | None = None) -> "Analysis":
        """Find what the measurements can tell and how well, along the data or at constant inputs.

        Args:
            data: files or DataFrames in place of the study's own data.
            period: plan a log with a row at this interval, in place of any data.

        Returns:
            The analysis: print it, or read `observable`, `unobservable` and `to_dict()`.
        """
        from fmu_observers.study.jobs.analyze import analyze

        return analyze(self.context, data, period)

    def tune(
        self,
        data: GivenData = None,
        *,
        runs: Sequence[GivenData] = (),
        fix: Sequence[str] | str = (),
        holdout: float | None = None,
        holdout_runs: Sequence[GivenData] = (),
        horizon: float | Sequence[float] = (),
        starts: int = 4,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> "Tuning[Study]":
        """Fit constants, drifts and measurement noise to logs, and to their withheld values.

        Args:
            data: files or DataFrames in place of the study's own data.
            runs: the data of separate runs of the plant, each starting from the priors.
            fix: settings to keep, as in "T.std", "UA" or "*.drift".
            holdout: the share at the end of each log that is scored and not fitted. By default 0.2,
                or none if there are `holdout_runs`.
            holdout_runs: the data of whole runs that are scored and not fitted.
            horizon: fit the forecasts over this time, or over several, and not the next samples.
            starts: the number of searches. The first starts from the study's values.
            workers, scheduler: the number of local processes, or a Dask scheduler's address.

        Returns:
            The fit: print it, read its `settings`, or `save` it as a new study.
        """
        from fmu_observers.study.jobs.tune import tune

        return tune(
            self.context,
            data,
            runs,
            holdout_runs,
            Study.load,
            holdout=holdout,
            horizons=one_or_many(horizon),
            starts=starts,
            fixed=checks.names("fix", fix),
            workers=workers,
            scheduler=scheduler,
        )

    def validate(
        self,
        data: GivenData = None,
        *,
        runs: Sequence[GivenData] = (),
        horizons: Sequence[float | str] | float | str = (),
        all_rows: bool = False,
    ) -> "Validation":
        """Score forecasts against the samples, beside persistence, ARX and the model alone.

        Args:
            data: files or DataFrames in place of the study's own data.
            runs: the data of separate runs of the plant, each starting from the priors.
            horizons: how far ahead: times, or texts such as "6 h". By default 1, 10 and 100 periods
                of the log.
            all_rows: forecast from every row of a long log, however long that takes.

        Returns:
            The scores: print them, read `passed`, or use `to_pandas`, `plot` and `report`.
        """
        from fmu_observers.study.jobs.validate import validate

        return validate(self.context, data, runs, horizons, all_rows)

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
            kinds: their names, as in ["ekf", "ukf"] or "ekf,ukf".
            data: files or DataFrames in place of the study's own data.
            runs: how many logs to simulate; by default the real one is used.
            noise: of the simulated sensors: "white", "bounded" or "ou" (Ornstein-Uhlenbeck).
            correlation_time: of "ou" noise; five rows by default.
            seed: the same seed gives the same simulated logs.
            draw: draw each run's plant from the priors and drifts, even if there is a `truth`.
            settings: for the kinds that take them; "particle.members" is for that kind alone.
            workers, scheduler: the number of local processes, or a Dask scheduler's address.

        Returns:
            The scores: print them, or use `to_pandas`, `save`, `plot` and `report`.
        """
        from fmu_observers.study.jobs.compare import compare

        trials = {"runs": runs, "noise": noise, "correlation_time": correlation_time, "seed": seed}
        where = {"workers": workers, "scheduler": scheduler}
        return compare(self.context, kinds, data, draw, settings=settings, **trials, **where)

    def run(self, controller: "Controllers" = None) -> "Result":
        """Co-simulate the plant, sensors, observer and controller.

        Args:
            controller: takes the place of the study's: a `Controller`, a list of them, or a
                function from the time and the estimate to the inputs.

        Returns:
            The estimates and the plant's true values; `loop` says how the control did.

        Raises:
            RunError: with the `Result` up to the failure as `partial`.
        """
        from fmu_observers.study.jobs.run import run

        return run(self.context, controller)

    def optimize(self) -> "Optimum":
        """Find the inputs over time that cost least, for the study's [optimize].

        Returns:
            The optimum: print it, read its `cost` and its columns, or use `save` and `report`.

        Raises:
            RunError: if none is found, with the solver's last trial as `partial`.
        """
        from fmu_observers.study.jobs.optimize import optimize

        return optimize(self.context)

    def export(
        self, path: PathLike, *, fmi: int = 2, platforms: Sequence[str] = (), ssp: bool = False
    ) -> list[Path]:
        """Write the observer, with any PID or LQR controller, as an FMU that needs no Python.

        Args:
            path: the file to write, ending in .fmu or .ssp.
            fmi: the version of the standard, 2 or 3.
            platforms: the binaries to build, such as "win64"; by default this machine's.
            ssp: write plant and observer, wired, as an SSP package.

        Returns:
            The files written.
        """
        from fmu_observers.study.jobs.export import export

        return export(self.context, path, fmi, checks.names("platforms", platforms), ssp)

    def observer(self) -> AbstractContextManager[Observer[Any]]:
        """Open the study's observer, to `step` it in a loop of your own.

        Returns:
            A context manager for `with`, which gives the observer. That works in the model's units.
        """
        return self.context.observer()
