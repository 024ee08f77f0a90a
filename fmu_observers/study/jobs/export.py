"""A study's observer, with its controller, written as an FMU or an SSP package."""

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from fmu_observers.common.errors import InputError, ObserverWarning, listing, located, warn
from fmu_observers.common.files import PathLike, check_output
from fmu_observers.common.units import seconds_in
from fmu_observers.control.controllers.base import LinearController
from fmu_observers.control.loop.closed_loop import Loop
from fmu_observers.control.task import pick
from fmu_observers.export.package import package_sensor
from fmu_observers.export.soft_sensor import Control, ExportedSensor, check_kind, longest_delay
from fmu_observers.export.ssp import write_ssp
from fmu_observers.export.ssp_plant import Connection, WiredPlant
from fmu_observers.fmi.model import FmuModel
from fmu_observers.fmu_builder.archive import choose_platforms, write_fmu
from fmu_observers.observers.base import Observer
from fmu_observers.observers.native.kinds import native_kind_of
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.registry import observer_class
from fmu_observers.study.context import StudyContext
from fmu_observers.study.jobs.loop_blocks import controller_of, loop_of
from fmu_observers.study.signals import read_signals


def export(
    study: StudyContext, path: PathLike, fmi: int, platforms: Sequence[str], ssp: bool
) -> list[Path]:
    chosen, content = choose_platforms(platforms, fmi), study.content
    fmu, package = _targets(Path(path), ssp)
    written = [check_output(file, study.files()) for file in (fmu, package) if file]
    controlled = content.controller is not None and content.controller.kind != "none"
    with located(study.path):
        _check_kinds(study)
    with ExitStack() as stack:
        loop = stack.enter_context(loop_of(study)) if controlled or package else None
        observer = loop.observer if loop else stack.enter_context(study.observer())
        with located(study.path):
            sensor = _controlling(study, loop) if loop and controlled else _alone(study, observer)
            if loop and package:
                seconds = seconds_in(content.time_unit)
                stop = content.scenario.stop * seconds if content.scenario else None
                write_ssp(sensor, _plant(study, loop), package, fmi, chosen, stop)
            if fmu:
                write_fmu(*package_sensor(sensor, fmi, chosen), fmu, fmi, chosen)
    return written


def _targets(path: Path, ssp: bool) -> tuple[Path | None, Path | None]:
    """The FMU and the package to write. A file that ends in .fmu is never a package."""
    suffix = path.suffix.lower()
    if ssp and suffix == ".fmu":
        return path, path.with_suffix(".ssp")
    return (None, path) if ssp or suffix == ".ssp" else (path, None)


def _check_kinds(study: StudyContext) -> None:
    content = study.content
    observer_class(content.observer.kind)
    check_kind(content.observer.kind)
    if content.controller and content.controller.kind == "mpc":
        raise InputError(
            "The controller kind mpc cannot be exported, since it needs an optimiser. Use pid or "
            'lqr, or `kind = "none"` for the observer alone.'
        )


def _alone(study: StudyContext, observer: Observer[Any]) -> ExportedSensor:
    """The study's log gives the first inputs and the usual step, but is not required."""
    inputs, native = observer.problem.system.inputs, native_kind_of(observer)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ObserverWarning)  # they are about the log alone
            signals, _ = read_signals(study.content, observer.problem, study.sources())
    except InputError as error:
        if inputs and (study.content.data or (native and native.prepare)):
            warn(f"The observer is set up for the model's own inputs, for want of a log: {error}")
        return ExportedSensor(observer, np.nan_to_num([variable.start for variable in inputs]))
    times = signals.times
    period = float(np.median(np.diff(times))) if len(times) > 1 else None
    earliest = np.searchsorted(times, times - longest_delay(observer.problem))
    late_steps = int((np.arange(len(times)) - earliest).max())
    return ExportedSensor(observer, signals.inputs[0], float(times[0]), period, late_steps)


def _controlling(study: StudyContext, loop: Loop) -> ExportedSensor:
    table, scenario, task = study.content.controller, study.content.scenario, loop.task
    assert table is not None
    controller, period = controller_of(table), table.period or (scenario and scenario.step)
    assert isinstance(controller, LinearController)
    if not period:
        raise InputError("The controller has no `period`. Give it one.")
    if scheduled := [n for n, point in task.setpoints.items() if callable(point.value)]:
        warn(
            f"The FMU has the set point of {listing(scheduled)} as an input, which starts at its "
            "first value. Give it the later ones from your master."
        )
    control = Control(table.kind, controller.design(task, period), task)
    late_steps = math.ceil(longest_delay(task.problem) / period)
    first_inputs = pick(task.inputs, task.inputs)
    return ExportedSensor(loop.observer, first_inputs, 0.0, period, late_steps, control)


def _plant(study: StudyContext, loop: Loop) -> WiredPlant:
    content, process, problem = study.content, loop.process, loop.observer.problem
    signals = content.scenario.signals if content.scenario else {}
    unused = [f"scenario.signals.{name}" for name in signals]
    unused += [f"sensors.{name}" for name in content.sensors]
    if unused:
        warn(
            "The package has exact sensors and constant signals, so it leaves out "
            f"{listing(unused)}. Add such blocks in the tool that runs it."
        )

    _check_wiring(problem)

    def connections(variables: Mapping[str, str]) -> dict[str, Connection]:
        return {
            name: Connection(process.own_name(variable), *process.conversion(variable))
            for name, variable in variables.items()
        }

    model, inputs = process.plant.model, {name: name for name in loop.task.inputs}
    measured = {name: sensor.variable or name for name, sensor in problem.sensors.items()}
    assert isinstance(model, FmuModel)
    return WiredPlant(model, connections(inputs), connections(measured), process.values)


def _check_wiring(problem: Problem) -> None:
    """A package has only wires between the plant and the observer."""
    inputs = problem.augmentation.features.inputs if problem.augmentation else {}
    needs = [f"`delay` of the input {name}" for name, entry in inputs.items() if entry.delay]
    for name, sensor in problem.sensors.items():
        needs += [f"`{key}` of {name}" for key in ("formula", "average") if getattr(sensor, key)]
    if needs:
        raise InputError(
            f"The package has no block that would give the plant the {needs[0]}. Export the FMU "
            "alone, and wire it up in the tool that runs it."
        )
