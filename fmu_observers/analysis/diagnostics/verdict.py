"""Whether a run's estimates can be trusted, from all that the checks have found."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from fmu_observers.analysis.diagnostics.checks import check_rows
from fmu_observers.analysis.diagnostics.consistency import (
    MIN_SAMPLES,
    SensorCheck,
    faults,
    statistics,
)
from fmu_observers.analysis.diagnostics.lapses import WRONG_START
from fmu_observers.analysis.diagnostics.support import Support
from fmu_observers.common.errors import listing
from fmu_observers.common.findings import Finding, FindingKind
from fmu_observers.observers.run import Run

MAX_SHOWN = 20
SUPPORT = {
    "sensors": "The sensors vouch for {}.",
    "mostly model": "Mostly the model gives {}.",
    "model": "The model alone gives {}: the samples would not show an error there.",
}

STOPPED = FindingKind(
    "stopped-early",
    "The run failed before the end of the log.",
    "The rows just before a failure are often wrong too.",
)


@dataclass(frozen=True)
class Verdict:
    """How far a result can be trusted, and why. Print it for plain words.

    Attributes:
        consistent: whether each sensor's innovations, over the whole log, have the size that the
            filter expects, no bias and no memory; None where that cannot be judged.
        summary: the verdict in a sentence or two.
        sensors: the statistics behind `consistent`, by sensor.
        records: each finding, with its `code`, `place`, `span`, `cause`, `remedy` and `text`.
            Those that `doubts` come first; the others are advice.
        hidden: for each variable without a sensor, whether it `rests_on` the "sensors", on
            "mostly model" or on the "model" alone, and the `share` of its variance that the
            sensors remove.
    """

    consistent: bool | None
    summary: str
    sensors: Mapping[str, SensorCheck]
    records: Sequence[Finding] = ()
    hidden: Mapping[str, Support] = field(default_factory=dict)

    @property
    def trusted(self) -> bool | None:
        """False if any finding doubts the result, and None where nothing can be judged."""
        if any(record.doubts for record in self.records):
            return False
        return None if self.consistent is None else True

    @property
    def findings(self) -> list[str]:
        """What is wrong and what to try: the text of each record."""
        return [record.text for record in self.records]

    @property
    def support(self) -> str:
        """`hidden` in words."""
        groups: dict[str, list[str]] = {source: [] for source in SUPPORT}
        for name, support in self.hidden.items():
            groups.get(support.rests_on, []).append(name)
        words = SUPPORT if self.trusted else SUPPORT | {"sensors": "Mostly the sensors give {}."}
        return " ".join(words[s].format(listing(names)) for s, names in groups.items() if names)

    def to_dict(self) -> dict[str, Any]:
        """The verdict as plain data, under the keys of `estimate --json`."""
        return {
            "trusted": self.trusted,
            "consistent": self.consistent,
            "summary": self.summary,
            "findings": [asdict(record) | {"text": record.text} for record in self.records],
            "sensors": {name: asdict(check) for name, check in self.sensors.items()},
            "hidden": {name: support._asdict() for name, support in self.hidden.items()},
        }

    def __str__(self) -> str:
        lines = [self.summary, *(f"- {text}" for text in self.findings[:MAX_SHOWN])]
        if len(self.records) > MAX_SHOWN:
            lines.append(f"- The report has {len(self.records) - MAX_SHOWN:,} more findings.")
        return "\n".join([*lines, self.support]).strip()


def judge(
    run: Run, known: Sequence[Finding] = (), hidden: Mapping[str, Support] | None = None
) -> Verdict:
    """The verdict on a run's rows, and on what is `known` of it from other checks."""
    records = sorted(check_rows(run, known), key=lambda record: not record.doubts)
    with np.errstate(all="ignore"):
        sensors = {
            name: replace(
                statistics(run, name), findings=tuple(r.text for r in records if r.place == name)
            )
            for name in run.sensors
        }
    consistent, summary = _consistency(sensors, guaranteed="lower" in run.columns.groups)
    if any(record.doubts for record in records):
        summary = (
            "The filter is not consistent with the data, so its bands are not to be trusted."
            if consistent is False
            else "The estimates are not to be trusted."
        )
    elif spans := [r.span for r in records if r.code == WRONG_START.code and r.span]:
        summary = (
            f"The estimates can be trusted, but for those {run.when(spans[0])}, while the filter "
            "finds the plant."
        )
    return Verdict(consistent, summary, sensors, tuple(records), hidden or {})


def _consistency(sensors: Mapping[str, SensorCheck], guaranteed: bool) -> tuple[bool | None, str]:
    """`consistent`, and the summary of a result that nothing doubts."""
    if guaranteed:  # such bounds stop the run at a contradiction
        return True, (
            "No sample contradicts the bounds. They contain the truth if the model, the ranges "
            "of its starts and unknowns, and the sensors' `bound` hold."
        )
    if any(faults(check) for check in sensors.values()):
        return False, (
            "The estimates can be trusted. The filter's noise model does not quite match the data, "
            "but in no way that takes them out of their bands."
        )
    judged = [name for name, check in sensors.items() if not math.isnan(check.size)]
    if judged:
        rest = " The other sensors have too few samples to judge." * (len(judged) < len(sensors))
        return True, (
            "The estimates can be trusted. The filter is consistent with the data: its prediction "
            f"errors are as large as it expects, with no bias and no pattern.{rest}"
        )
    if max(check.samples for check in sensors.values()) < MIN_SAMPLES:
        reason = f"no sensor has {MIN_SAMPLES} samples"
    else:
        reason = "this kind of observer has no noise model. Look at the innovations instead"
    return None, f"Consistency cannot be judged: {reason}."
