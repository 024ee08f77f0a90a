"""For runtime/observers/interval.c."""

from typing import Any

from fmu_observers.common.arrays import Array
from fmu_observers.observers.interval.contractors import Bisection
from fmu_observers.observers.interval.observer import Box, IntervalObserver, unbounded_warning
from fmu_observers.observers.interval.ranges import STEEPEST
from fmu_observers.observers.native.programs import program
from fmu_observers.observers.native.shared import refuse_gates, shaped_like
from fmu_observers.observers.native.warnings import notices

WHOLE_BOX = -1


def settings(observer: IntervalObserver) -> dict[str, Any]:
    refuse_gates(observer.problem)
    given = observer.assumptions
    spec = {
        "box": given.start,
        "bound": given.bounds,
        "moving": given.moving,
        "steepest": STEEPEST,
        "sensors": list(observer.problem.sensors),
        **program("outputs", observer.output_ranges.function),
        **_cuts(observer),
        **notices(unbounded=(unbounded_warning, [v.name for v in observer.problem.reported])),
    }
    if given.moving:
        spec |= program("begin", observer.enclosure.begin.function)
        spec |= program("step", observer.enclosure.step.function)
    return spec


def _cuts(observer: IntervalObserver) -> dict[str, Any]:
    spec: dict[str, Any] = {"cuts.channels": [], "cuts.states": []}
    for channel, kernel in enumerate(observer.narrowings):
        cuts = kernel.halvings if isinstance(kernel, Bisection) else {WHOLE_BOX: kernel.function}
        for along, function in cuts.items():
            spec |= program(f"cut{len(spec['cuts.states'])}", function)
            spec["cuts.channels"].append(channel)
            spec["cuts.states"].append(along)
    return spec


def state(observer: IntervalObserver, block: Array) -> Any:
    return shaped_like(Box(*observer.assumptions.start, 0.0, observer.assumptions.bounds), block)
