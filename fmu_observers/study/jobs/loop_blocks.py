"""A study's tables turned into a loop of blocks."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, located, suggest
from fmu_observers.common.variables import Variable
from fmu_observers.control.blocks import Actuator, Setpoint, Signal, Steps, Transmitter, value_at
from fmu_observers.control.controllers.base import Controller, Feedback
from fmu_observers.control.controllers.pid import PID, Gains
from fmu_observers.control.loop.closed_loop import Controllers, Loop
from fmu_observers.control.loop.plant import Plant
from fmu_observers.control.optimal.formulas import read_cost
from fmu_observers.control.stepper import ControlStepper
from fmu_observers.control.task import make_task, variables_of
from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source
from fmu_observers.models.model import Model
from fmu_observers.observers.augmented.features import measured_variable
from fmu_observers.observers.base import Observer
from fmu_observers.observers.config import ModelSource, ObserverConfig
from fmu_observers.observers.priors import Input
from fmu_observers.observers.signals import in_model_unit
from fmu_observers.study.context import StudyContext
from fmu_observers.study.file.loop_schema import ControllerTable, SignalEntry
from fmu_observers.study.file.schema import StudyFile
from fmu_observers.study.signals import to_model_unit

OPEN_LOOP = ControllerTable(kind="none")


@contextmanager
def loop_of(study: StudyContext, controller: Controllers = None) -> Iterator[Loop]:
    """The study's loop with its models loaded; `controller` takes the place of its own."""
    content = study.content
    table = content.controller or OPEN_LOOP
    with study.open() as (model, config), ExitStack() as stack:
        with located(study.path):
            plant = _plant(study, model, config, stack)
            aims = _aims(study, model, config)
            signals = content.scenario.signals if content.scenario else {}
            loop = Loop(
                plant,
                _loop_config(content, model, config).build(model),
                controller_of(table) if controller is None else _timed(controller, table.period),
                sensors=_sensors(content, model),
                scenario={n: _disturbance(study, n, signals[n], model, plant) for n in signals},
                **aims,
            )
        yield loop


@contextmanager
def control_of(study: StudyContext) -> Iterator[tuple[Observer[Any], ControlStepper]]:
    """The observer and the controller of the study's loop, for a plant that is not simulated."""
    content = study.content
    table, scenario = content.controller or OPEN_LOOP, content.scenario
    with study.open() as (model, config):
        with located(study.path):
            aims = _aims(study, model, config)
            observer = _loop_config(content, model, config).build(model)
            entries = scenario.signals if scenario else {}
            known = [v for v in observer.system.inputs if v.name in entries]
            signals = {v.name: _signal(study, entries[v.name], v, v.name) for v in known}
            first = {n: v for n in signals if (v := value_at(signals[n], 0.0)) is not None}
            task = make_task(observer.problem, first, scenario=signals, **aims)
            controller, period = controller_of(table), table.period or (scenario and scenario.step)
            if controller is None or not period:
                raise InputError("The study needs a [controller] with a `kind` and a `period`.")
            stepper = ControlStepper(task, [controller], [period])
        yield observer, stepper


def _aims(study: StudyContext, model: Model, config: ObserverConfig) -> dict[str, Any]:
    """What the controller is asked to do, as keywords of `Loop`."""
    table = study.content.controller or OPEN_LOOP
    return {
        "actuators": _actuators(study, model, config),
        "setpoints": {name: _setpoint(study, name, model) for name in table.setpoints},
        "constraints": {name: entry.build() for name, entry in table.constraints.items()},
        **table.model_dump(include={"running_cost", "final_cost", "batch_end"}),
    }


def controller_of(table: ControllerTable) -> Controller | None:
    with located("controller"):
        if table.kind == "pid":
            return PID({name: _gains(table, name) for name in table.inputs}, table.period)
        if table.kind == "lqr":
            from fmu_observers.control.controllers.lqr import LQR

            return LQR(table.period, integral_time=table.integral_time)
        if table.kind == "mpc":
            from fmu_observers.control.controllers.mpc.controller import MPC

            keys = {"horizon", "iterations", "adaptation_time", "cost_scale", "time_limit"}
            preview = bool(table.reference) if table.preview is None else table.preview
            return MPC(table.period, preview=preview, **table.model_dump(include=keys))
    return None


def _timed(controller: Controllers, period: float | None) -> Controllers:
    """A plain function runs at the period of the study's controller."""
    if callable(controller) and not isinstance(controller, Controller):
        return Feedback(controller, period)
    return controller


def _gains(table: ControllerTable, name: str) -> Gains:
    entry = table.inputs[name]
    only = next(iter(table.setpoints)) if len(table.setpoints) == 1 else None
    controls = entry.controls or only
    if controls is None or entry.gain is None:
        raise InputError(
            f"For PID, the input {name} needs a `gain`, and the set point that it `controls`."
        )
    times = entry.model_dump(include={"integral_time", "derivative_time"})
    if "integral_time" not in entry.model_fields_set and table.integral_time:
        times["integral_time"] = table.integral_time
    return Gains(controls, entry.gain, **times)


def _plant(study: StudyContext, model: Model, config: ObserverConfig, stack: ExitStack) -> Plant:
    table, source = study.content.plant, config.source
    if table.model and study.model_path(table.model) != source.model:
        source = ModelSource(study.model_path(table.model), libraries=source.libraries)
    source = replace(
        source,
        model_name=table.model_name or source.model_name,
        interface=table.interface or source.interface,
        time_unit=table.model_time_unit or source.time_unit,
    )
    with located("plant"):
        own = model if source == config.source else stack.enter_context(source.load())
    return Plant(own, parameters=table.parameters, names=table.names)


def _actuators(study: StudyContext, model: Model, config: ObserverConfig) -> dict[str, Actuator]:
    """A constant that the study gives to a moved input is where it starts."""
    table = study.content.controller or OPEN_LOOP
    constants, actuators = config.options.get("parameters", {}), {}
    for name, entry in table.inputs.items():
        with located(f"controller.inputs.{name}"):
            variable = model.variable(name)
            given = constants.get(name) if entry.start is None else entry.start
            start = None if given is None or isinstance(given, str) else float(given)
            actuators[name] = replace(entry.build(), start=start)
            if table.reference:
                planned = Steps(_column(study, table.reference, variable).tolist())
                actuators[name] = replace(actuators[name], reference=planned)
    return actuators


def _loop_config(content: StudyFile, model: Model, config: ObserverConfig) -> ObserverConfig:
    """The observer, told of the moved inputs, the controlled variables and the sensors' delays."""
    table, options = content.controller or OPEN_LOOP, dict(config.options)
    for name in table.inputs:
        if name in content.unknowns:
            raise InputError(
                f"The controller moves {name}, so it is known. Take it off `unknowns`."
            )
    constants = options.get("parameters", {})
    options["parameters"] = {n: value for n, value in constants.items() if n not in table.inputs}
    options["inputs"] = options["inputs"] | {
        n: Input() for n in table.inputs if n not in options["inputs"]
    }
    watched = [n for n in (*table.setpoints, *table.constraints) if n in model.variables]
    costs = table.model_dump(include={"running_cost", "final_cost"}, exclude_none=True)
    with located("controller"):
        priced = variables_of(read_cost(key, text, model) for key, text in costs.items())
    watched += [name for name in priced if name not in options["inputs"]]
    options["outputs"] = [*options.get("outputs", ()), *watched]
    sensors = dict(config.sensors)
    for name, entry in content.sensors.items():
        if name not in sensors:
            raise InputError(
                f"sensors.{name}: it is not under [measurements]. {suggest(name, sensors)}"
            )
        if entry.delay and "delay" not in content.measurements[name].model_fields_set:
            sensors[name] = replace(sensors[name], delay=entry.delay)
    return replace(config, sensors=sensors, options=options)


def _sensors(content: StudyFile, model: Model) -> dict[str, Transmitter]:
    factors = {
        name: to_model_unit(entry.unit, measured_variable(model, name, entry.build()))[0]
        for name, entry in content.measurements.items()
        if name in content.sensors
    }
    return {name: entry.transmitter(factors[name]) for name, entry in content.sensors.items()}


def _setpoint(study: StudyContext, name: str, model: Model) -> Setpoint:
    table = study.content.controller or OPEN_LOOP
    entry = table.setpoints[name]
    with located(f"controller.setpoints.{name}"):
        variable = model.variable(name)
        scale = entry.scale and entry.scale * to_model_unit(entry.unit, variable)[0]
        if not entry.empty:
            return Setpoint(_signal(study, entry, variable, name), scale)
        if table.reference is None:
            raise InputError(
                "Give a `value`, `steps`, a `ramp` or a `file`, or the controller a `reference`."
            )
        times, values = _column(study, table.reference, variable).T.copy()
        # A `Ramp` would give the run a row at each of the plan's times.
        return Setpoint(partial(np.interp, xp=times, fp=values), scale)


def _disturbance(
    study: StudyContext, name: str, entry: SignalEntry, model: Model, plant: Plant
) -> Signal:
    with located(f"scenario.signals.{name}"):
        variable = model.variables.get(name) or plant.model.variable(name)
        return _signal(study, entry, variable, name)


def _signal(study: StudyContext, entry: SignalEntry, variable: Variable, name: str) -> Signal:
    signal = entry.signal(*to_model_unit(entry.unit, variable))
    if entry.file is None:
        assert signal is not None
        return signal
    rows = _column(study, entry.file, variable, entry.column or name, entry.unit)
    return Steps(rows.tolist(), None if callable(signal) else signal)


def _column(
    study: StudyContext, file: Path, variable: Variable, column: str = "", unit: str | None = None
) -> Array:
    """Rows of the time and the variable's value, in the model's unit."""
    column, path = column or variable.name, study.resolve(file)
    log = read_log([Source(file=path)], [column], time_unit=study.content.time_unit)
    values = in_model_unit(log, column, unit, variable)
    rows = np.column_stack((log.times, values))[~np.isnan(values)]
    if not len(rows):
        raise InputError(f"{path} has no value in the column {column}. Check its name.")
    return np.asarray(rows)
