"""What tuning found: its summary, and the study that it writes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from fmu_observers.analysis.tuning.fit import Fit
from fmu_observers.analysis.tuning.fitted import Fitted, needed_digits, study_constants
from fmu_observers.analysis.tuning.gains import GainFit
from fmu_observers.analysis.tuning.scores import Score
from fmu_observers.common.errors import listing
from fmu_observers.common.files import PathLike, check_output, write_text
from fmu_observers.common.findings import Finding
from fmu_observers.report.page import Cell, Table
from fmu_observers.report.text import aligned
from fmu_observers.study.context import StudyContext
from fmu_observers.study.edit import Place, rewritten
from fmu_observers.study.file.parse import parse_study

# What `save` returns: `Study` passes its own `load`, so that no job imports it.
Saved = TypeVar("Saved")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tuning(Generic[Saved]):
    """What `Study.tune` found; print it for a summary.

    Attributes:
        settings: by name, as in "T.std", "UA.start", or "UA.start[2]" for the second run alone.
            Each has `before`, `value`, and the 95% interval `low` to `high`, in the study's units.
        before, after: scores on the held-out rows, or on all rows if not `held_out`.
        findings: the doubts among the `warnings`, each with a `code`.
        gain: for the high-gain kinds, the `settings` found for [observer], such as `theta`.
    """

    settings: Mapping[str, Fitted]
    before: Score
    after: Score
    held_out: bool
    warnings: Sequence[str]
    findings: Sequence[Finding]
    gain: GainFit | None
    _study: StudyContext
    _inputs: Sequence[Path]
    _fit: Fit
    _starts: int
    _repeating: Sequence[str]
    _load: Callable[[Path], Saved]

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the fitted constants, by name, as the tuned study has it."""
        constants = study_constants(self._fit.settings)
        names, stds = [f.setting.entry for f in constants], [f.std for f in constants]
        return pd.DataFrame(self._fit.correlation * np.outer(stds, stds), names, names)

    def save(self, path: PathLike) -> Saved:
        """Write the tuned study, with the old one's comments, and return it."""
        path = check_output(path, self._inputs)
        observer = self.gain.settings if self.gain and self.gain.is_new else {}
        correlations = self._fit.config.options["prior_correlations"]
        text = rewritten(self._study, dict(self._numbers()), path, observer, correlations)
        parse_study(text, path)
        write_text(path, text)
        return self._load(path)

    def _numbers(self) -> Iterator[tuple[Place, float | str]]:
        # Constants that hide in each other need more digits, or rounding would spoil the fit.
        digits = 2 + needed_digits(self._fit.correlation, 0.5)
        for fitted in self.settings.values():
            setting = fitted.setting
            entry = setting.section, setting.entry
            if setting.is_noise:
                yield (*entry, setting.key), float(f"{fitted.value:.4g}")
            elif setting.run is None:
                rounded = round(fitted.value, digits - 1 - math.floor(math.log10(fitted.std)))
                inside = setting.value(setting.low) < rounded < setting.value(setting.high)
                yield (*entry, "start"), rounded if inside else fitted.value
                yield (*entry, "std"), float(f"{fitted.std:.{digits}g}")
        yield from ((("unknowns", name, "consider"), True) for name in self._considered)
        yield from ((("measurements", name, "repeats"), "ignore") for name in self._repeating)

    @property
    def _considered(self) -> list[str]:
        return [name for name, p in self._fit.config.options["unknowns"].items() if p.consider]

    def __repr__(self) -> str:
        return f"<Tuning of {self._study.path.name}: {len(self.settings)} settings>"

    def __str__(self) -> str:
        header = ["setting", "before", "tuned", "95% from", "to", ""]
        rows: list[list[Cell]] = [
            [name, s.before, s.value, s.low, s.high, s.note] for name, s in self.settings.items()
        ]
        fit = self._fit
        notes = [
            f"{fit.agreeing} of {self._starts} starts reached this fit. " * (self._starts > 1)
            + f"{fit.runs:,} runs of the filter; path: {fit.path}."
        ]
        if self._considered:
            notes.append(
                f"The new study has `consider = true` for {listing(self._considered)}: the filter "
                "keeps each value, and widens its bands by the uncertainty."
            )
        parts = aligned(Table(header, rows)), aligned(self._scores()), self.gain, "\n".join(notes)
        return "\n\n".join(str(part) for part in parts if part)

    def _scores(self) -> Table:
        old, new, content = self.before, self.after, self._study.content
        withheld = content.measurements_to("score")
        labels: dict[str | tuple[str, float], tuple[str, float, float]] = {
            name: (name + ", withheld" * (name in withheld), old.rmse[name], new.rmse[name])
            for name in new.rmse
        }
        for key, rmse in new.ahead.items():
            labels[key] = f"{key[0]}, {key[1]:g} {content.time_unit} ahead", old.ahead[key], rmse
        rows: list[list[Cell]] = [
            [
                f"RMSE of {label}",
                *errors,
                "" if math.isnan(errors[1]) else f"{new.in_band[key]:.0%}",
            ]
            for key, (label, *errors) in labels.items()
        ]
        rows += [
            ["error over expected (ideally 1)", old.size, new.size, ""],
            ["log-likelihood a sample", old.log_likelihood, new.log_likelihood, ""],
        ]
        which = "held-out" if self.held_out else "fitted"
        title = f"one step ahead, {new.samples:,} {which} samples"
        return Table([title, "before", "tuned", "in band"], rows)
