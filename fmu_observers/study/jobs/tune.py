"""A study tuned on its data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from fmu_observers.analysis.diagnostics.repeats import without_repeats
from fmu_observers.analysis.portable import as_ekf
from fmu_observers.analysis.tuning import fit as tuning
from fmu_observers.analysis.tuning.fit import Fitted, Score
from fmu_observers.analysis.tuning.gains import GainFit, tune_gain
from fmu_observers.common.errors import InputError, collecting_warnings, located
from fmu_observers.common.files import PathLike, check_output, write_text
from fmu_observers.report.page import Cell, Table
from fmu_observers.report.text import aligned
from fmu_observers.study.context import GivenData, StudyContext
from fmu_observers.study.edit import Place, rewritten
from fmu_observers.study.file.parse import parse_study
from fmu_observers.study.signals import read_signals

# What `save` returns: `Study` passes its own `load`, so that no job imports it.
Saved = TypeVar("Saved")


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Generic[Saved]):
    """What `Study.tune` found; print it for a summary.

    Attributes:
        settings: by name, as in "T.std" or "UA.start", each with `before`, `value`, and the 95%
            interval `low` to `high`, in the study's units.
        before, after: scores on the held-out rows, or on all rows if not `held_out`.
        gain: for the high-gain kinds, the `settings` found for [observer], such as `theta`.
    """

    _study: StudyContext
    _inputs: Sequence[Path]
    settings: Mapping[str, Fitted]
    before: Score
    after: Score
    held_out: bool
    warnings: Sequence[str]
    _effort: str
    _load: Callable[[Path], Saved]
    gain: GainFit | None = None
    _repeating: Sequence[str] = ()

    def save(self, path: PathLike) -> Saved:
        """Write the tuned study, with the old one's comments, and return it."""
        path = check_output(path, self._inputs)
        observer = self.gain.settings if self.gain and self.gain.is_new else {}
        text = rewritten(self._study, self._numbers(), path, observer)
        parse_study(text, path)
        write_text(path, text)
        return self._load(path)

    def _numbers(self) -> dict[Place, float | str]:
        numbers: dict[Place, float | str] = {}
        for fitted in self.settings.values():
            section, entry, key = fitted.setting.section, fitted.setting.entry, fitted.setting.key
            if fitted.setting.is_noise:
                numbers[section, entry, key] = float(f"{fitted.value:.4g}")
            else:
                rounded = float(f"{fitted.value:.{_digits(fitted)}g}")
                inside = fitted.setting.low <= rounded <= fitted.setting.high
                numbers[section, entry, key] = rounded if inside else fitted.value
                numbers[section, entry, "std"] = float(f"{fitted.std:.2g}")
        return numbers | {("measurements", name, "repeats"): "ignore" for name in self._repeating}

    def __repr__(self) -> str:
        return f"<Tuning of {self._study.path.name}: {len(self.settings)} settings>"

    def __str__(self) -> str:
        header = ["setting", "before", "tuned", "95% from", "to", ""]
        rows: list[list[Cell]] = [
            [name, s.before, s.value, s.low, s.high, s.note] for name, s in self.settings.items()
        ]
        old, new = self.before, self.after
        scores: list[list[Cell]] = [
            [f"RMSE of {name}", old.rmse[name], new.rmse[name]] for name in new.rmse
        ]
        scores += [
            ["error over expected (ideally 1)", old.size, new.size],
            ["log-likelihood a sample", old.log_likelihood, new.log_likelihood],
        ]
        which = "held-out" if self.held_out else "fitted"
        score = Table(
            [f"one step ahead, {new.samples:,} {which} samples", "before", "tuned"], scores
        )
        parts = aligned(Table(header, rows)), aligned(score), self.gain, self._effort
        return "\n\n".join(str(part) for part in parts if part)


def tune(
    study: StudyContext,
    data: GivenData,
    runs: Sequence[GivenData],
    load: Callable[[Path], Saved],
    **options: Any,
) -> Tuning[Saved]:
    if data is not None and runs:
        raise InputError("Give either data on one clock or separate runs, not both.")
    given = list(runs) or [data]
    sources = [study.sources(run) for run in given]
    with collecting_warnings() as warnings, study.open() as (model, config), located(study.path):
        problem = as_ekf(config).build(model).problem
        logs = [read_signals(study.content, problem, run)[0] for run in sources]
        logs, held = without_repeats(problem, logs)
        fit = tuning.tune(config, model, logs, **options)
        tuned = replace(fit.config, kind=config.kind, settings=config.settings)
        gain = tune_gain(tuned, model, max(logs, key=lambda log: len(log.times)), problem.std)
    factors = {
        name: entry.std / std
        for name, entry in study.content.measurements_to("correct").items()
        if isinstance(entry.std, int | float) and (std := config.sensors[name].std)
    }
    settings = {fitted.setting.name: _in_study_unit(fitted, factors) for fitted in fit.settings}
    before, after = (
        replace(score, rmse={name: v * factors.get(name, 1.0) for name, v in score.rmse.items()})
        for score in (fit.before, fit.after)
    )
    inputs = [file for run in given for file in study.files(run)]
    effort = f"{fit.runs:,} runs of the filter; path: {fit.path}."
    return Tuning(
        study, inputs, settings, before, after, fit.held_out, warnings, effort, load, gain, held
    )


def _in_study_unit(fitted: Fitted, factors: Mapping[str, float]) -> Fitted:
    k = factors.get(fitted.setting.entry, 1.0) if fitted.setting.key == "std" else 1.0
    before, value, low, high = (
        k * v for v in (fitted.before, fitted.value, fitted.low, fitted.high)
    )
    return replace(fitted, before=before, value=value, low=low, high=high)


def _digits(fitted: Fitted) -> int:
    """Enough that rounding stays far inside the interval."""
    return min(
        5 + len(str(int(abs(fitted.value) / (fitted.std or 1e-4 * fitted.setting.reach)))), 15
    )
