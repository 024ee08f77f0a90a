"""Telling the user early that a run will be long, and what would make it cheaper."""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from fmu_observers.common.errors import listing, warn
from fmu_observers.common.progress import Advance
from fmu_observers.fmi.engine import EngineSystem
from fmu_observers.fmi.python.cosim import CoSimulationEngine
from fmu_observers.fmi.threads import SETTING, thread_count, why_one_instance
from fmu_observers.runtime.constants import THOROUGH_BELOW

if TYPE_CHECKING:
    from fmu_observers.observers.base import Observer

# Seconds that are still to come for a run to be long.
LONG_RUN = 60.0
# The first rows cost more than the others. They are the measure only if they are very slow.
FIRST_ROWS, SECONDS_TO_JUDGE, VERY_SLOW = 2, 2.0, 10.0
# A busy machine makes no run long, so the wall clock counts only this much beside our own time.
WALL_SHARE = 0.2
# From so many states, a reduced rank saves runs.
MANY_STATES = 60


class CostNotice:
    """An `Advance` that hands on to `advance`, and warns once if the rest will take long."""

    def __init__(self, observer: "Observer[Any]", rows: int, advance: Advance) -> None:
        self._observer, self._rows, self._advance = observer, rows, advance
        self._done, self._is_told = 0, False
        self._begin(0)

    def _begin(self, row: int) -> None:
        self._since, self._wall, self._processor = row, time.perf_counter(), time.process_time()

    def __call__(self, count: int) -> None:
        self._advance(count)
        self._done += count
        if self._is_told or self._done < FIRST_ROWS:
            return
        wall = time.perf_counter() - self._wall
        if not self._since and wall < VERY_SLOW:
            self._begin(self._done)
        elif wall >= SECONDS_TO_JUDGE and self._done > self._since:
            rows, left = self._done - max(self._since, 1), self._rows - self._done
            own = min(wall, max(time.process_time() - self._processor, WALL_SHARE * wall))
            if own / rows * left > LONG_RUN:
                self._is_told = True
                warn(_notice(self._observer, wall / rows, left))


def _notice(observer: "Observer[Any]", seconds: float, left: int) -> str:
    ways = [*_cheaper(observer), "try a part of the log first, with `window`"]
    return (
        f"This run will take about {_duration(seconds * left)} more: {left:,} rows at "
        f"{seconds:.2g} s each. To make it cheaper: {'; '.join(ways)}."
    )


def _duration(seconds: float) -> str:
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    unit, size = next(((unit, size) for unit, size in units if seconds > 2 * size), ("seconds", 1))
    return f"{seconds / size:.0f} {unit}"


def _cheaper(observer: "Observer[Any]") -> Iterator[str]:
    """What applies to this observer, the greatest saving first."""
    system, size = observer.system, len(observer.system.states)
    while inner := getattr(system, "inner", getattr(system, "reference", None)):
        system = inner
    engine = system.engine if isinstance(system, EngineSystem) else None
    if isinstance(engine, CoSimulationEngine):
        offered = "me" in engine.instance.description.interfaces
        how = 'set `interface = "me"`' if offered else "export the model for Model Exchange"
        runs = observer._reduced.rank if observer._reduced else size
        yield f"{how}, since by Co-Simulation a row takes about {runs + 1} runs of the FMU"
        why = why_one_instance(engine.index_map.model.instances, engine.capabilities)  # type: ignore[attr-defined]
        if not why and thread_count() == 1:
            yield f"allow more threads, by more cores or {SETTING}"
    if type(observer).__name__ in ("UKF", "EnsembleFilter", "ParticleFilter", "MHE"):
        yield 'use `kind = "ekf"`'
    elif type(observer).__name__ == "EKF" and size >= MANY_STATES:
        yield "lower `rank`" if observer._reduced else f"set a `rank` well below its {size} states"
    if engine:
        pairs = zip(engine.index_map.written, engine.index_map.writes, strict=True)
        if fixed := [slot.name for slot, write in pairs if write == "restart"]:
            yield f"export {listing(fixed, 4)} as tunable, since each change starts the FMU again"
    least = "1e-7 or more" if system.tolerance < THOROUGH_BELOW else f"{100 * system.tolerance:g}"
    if system.tolerance < 1e-5:
        yield f"loosen `tolerance` to {least}"
    if observer.path.startswith("Python ("):
        yield f"let it run in C, since it now runs in {observer.path}"
