"""A study's observability, for people and for scripts."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from fmu_observers.analysis.observability import check
from fmu_observers.analysis.observability.check import Observability
from fmu_observers.analysis.observability.functions import FunctionClass
from fmu_observers.analysis.portable import as_ekf
from fmu_observers.common.errors import InputError, listing, located
from fmu_observers.common.executor import one_thread
from fmu_observers.report.page import Cell, Table
from fmu_observers.report.text import aligned, plain
from fmu_observers.study.context import GivenData, StudyContext
from fmu_observers.study.signals import read_signals

MAX_ROWS_SHOWN = 30


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What `Study.analyze` found; print it for plain words."""

    _found: Observability
    _time_unit: str

    @property
    def observable(self) -> bool | None:
        """Whether every state and unknown could be found from a long and clean enough log.

        It is None where the analysis cannot tell.
        """
        if self._found.unobservable:
            return False
        return None if self._found.structure.faint else True

    @property
    def unobservable(self) -> list[str]:
        """The states and unknowns that no amount of such data gives."""
        return list(self._found.unobservable)

    @property
    def poorly_observable(self) -> list[str]:
        """What is observable, but stays about as uncertain along this log as it started."""
        return [name for name, found in self._found.variables.items() if found.grade == "poor"]

    def to_dict(self) -> dict[str, Any]:
        """Everything, as `analyze --json` prints it."""
        found = asdict(self._found)
        structure = found.pop("structure")
        verdict = {
            "observable": self.observable,
            "unobservable": self.unobservable,
            "poorly_observable": self.poorly_observable,
        }
        return dict(plain(verdict | structure | found))

    def __repr__(self) -> str:
        return f"<Analysis: unobservable are {listing(self.unobservable)}>"

    def __str__(self) -> str:
        parts = [self._verdict(), *map(_law, self._found.functions), self._precision()]
        return "\n\n".join("\n".join(part) for part in [*parts, self._sensors(), self._kinds()])

    def _verdict(self) -> Iterator[str]:
        found = self._found
        faint = listing(found.structure.faint)
        if self.observable is None:
            yield f"Cannot tell whether it is observable: {faint} may hide in each other."
        elif self.observable and found.structure.is_partial:
            yield (
                "Observable as far as was checked: the measurements tell the unknowns apart, and "
                "every state acts on some sensor."
            )
        elif self.observable:
            yield "Observable: the measurements determine every state and unknown."
        else:
            yield f"Not observable: no amount of such data gives {listing(self.unobservable)}."
        yield from (f"- {cause}" for cause in found.causes)
        if poor := self.poorly_observable:
            yield f"Poorly observable: along this log, the data say little of {listing(poor)}."
        yield f"Found by {found.structure.method}."
        if count := found.structure.unresolved:
            yield (
                f"{count} combinations, mostly of {faint}, show too faintly to be told from hidden "
                "ones. Go by the standard deviations below."
            )

    def _precision(self) -> Iterator[str]:
        found = self._found
        extent = f"{found.rows:,} rows ({found.span:.4g} {self._time_unit})"
        source = "planned at constant inputs" if found.planned else "of the log"
        yield f"Standard deviations after {extent} {source}:"
        rows: list[list[Cell]] = [
            [name, v.unit, *map(_short, (v.prior_std, v.blind_std, v.best_std)), v.grade]
            for name, v in found.variables.items()
        ]
        header = ["variable", "unit", "at the start", "without sensors", "at best", ""]
        yield aligned(Table(header, rows), MAX_ROWS_SHOWN)
        if values := found.gramian.singular_values:
            yield (
                f"Of {len(values)} directions of the start, {sum(v > 1 for v in values)} stand out "
                f"of the noise. Their signal-to-noise ratios run from {values[0]:.2g} to "
                f"{values[-1]:.2g}; the weakest is mostly {listing(found.gramian.weakest)}."
            )

    def _sensors(self) -> Iterator[str]:
        useful = [sensor for sensor in self._found.next_sensors if sensor.helps]
        if not useful:
            yield "No further sensor on a state or an output, good to 1%, would help much."
            return
        yield "One more sensor, good to 1% and read in every row, best first:"
        rows: list[list[Cell]] = [
            [
                sensor.name,
                _short(sensor.std),
                f"{sensor.remaining:.0%}",
                ", ".join(f"{name} to {100 * share:.2g}%" for name, share in sensor.helps.items()),
            ]
            for sensor in useful
        ]
        yield aligned(Table(["sensor", "std", "uncertainty left", "most of all"], rows))

    def _kinds(self) -> Iterator[str]:
        kinds = self._found.kinds
        rows = [[kind, "yes" if c.applies else "no", c.reason] for kind, c in kinds.items()]
        yield aligned(Table(["kind", "applies", ""], rows))


def analyze(study: StudyContext, data: GivenData, period: float | None = None) -> Analysis:
    if data is not None and period is not None:
        raise InputError("A `period` plans a log. Give either that or the data, not both.")
    has_data = data is not None or (study.content.data and period is None)
    sources = study.sources(data) if has_data else []
    with study.open() as (model, config), located(study.path), one_thread():
        log = None
        if sources:
            log, _ = read_signals(study.content, as_ekf(config).build(model).problem, sources)
        return Analysis(check.analyze(config, model, log, period), study.content.time_unit)


def _short(std: float) -> str:
    return f"{std:.2g}"


def _law(law: FunctionClass) -> Sequence[str]:
    indices = {"k": law.k, "r": law.r, "type": law.type}
    given = "".join(f"; {name} = {value}" for name, value in indices.items() if value is not None)
    return [
        f"{law.name} as a function of {law.argument} is {law.verdict}. {law.reason}",
        f"By {law.method}: N = {', '.join(map(str, law.ranks))}{given}.",
    ]
