"""For runtime/observers/interval.c."""

from typing import Any

from fmu_observers.observers.interval.contractors import Bisection
from fmu_observers.observers.interval.observer import Box, IntervalObserver
from fmu_observers.observers.interval.ranges import STEEPEST
from fmu_observers.observers.native.kinds import NativeKind, empty_program, refuse_gates
from fmu_observers.observers.native.programs import program

WHOLE_BOX = -1


def settings(observer: IntervalObserver) -> dict[str, Any]:
    refuse_gates(observer.problem)
    given = observer.assumptions
    spec = {
        "box": given.start,
        "bound": given.bounds,
        "moving": given.moving,
        "combinations": len(observer._unbounded) // 2,
        **program("relate", observer.relations.function),
        "steepest": STEEPEST,
        **program("outputs", observer.output_ranges.function),
        **_cuts(observer),
    }
    if not given.moving:
        return spec | empty_program("begin") | empty_program("step")
    begin, step = observer.enclosure.begin.function, observer.enclosure.step.function
    return spec | program("begin", begin) | program("step", step)


def _cuts(observer: IntervalObserver) -> dict[str, Any]:
    spec: dict[str, Any] = {"cuts.channels": [], "cuts.states": []}
    for channel, kernel in enumerate(observer.contractors):
        cuts = kernel.halvings if isinstance(kernel, Bisection) else {WHOLE_BOX: kernel.function}
        for along, function in cuts.items():
            spec |= program(f"cut{len(spec['cuts.states'])}", function)
            spec["cuts.channels"].append(channel)
            spec["cuts.states"].append(along)
    return spec


NATIVE = NativeKind(Box, settings, ("bound",))
