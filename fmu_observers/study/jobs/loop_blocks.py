"""A study's tables turned into a loop of blocks."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from fmu_observers.common.errors import InputError, located, suggest
from fmu_observers.common.variables import Variable
from fmu_observers.control.blocks import Actuator, Setpoint, Signal, Steps, Transmitter
from fmu_observers.control.controllers.base import Controller, Feedback
from fmu_observers.control.controllers.pid import PID, Gains
from fmu_observers.control.loop.closed_loop import Controllers, Loop
from fmu_observers.control.loop.plant import Plant
from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source
from fmu_observers.models.model import Model
from fmu_observers.observers.config import ModelSource, ObserverConfig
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
            actuators = _actuators(table, model, config)
            signals = content.scenario.signals if content.scenario else {}
            loop = Loop(
                plant,
                _loop_config(content, model, config).build(model),
                controller_of(table) if controller is None else _timed(controller, table.period),
                setpoints={n: _setpoint(study, n, model) for n in table.setpoints},
                actuators=actuators,
                constraints={n: entry.build() for n, entry in table.constraints.items()},
                sensors=_sensors(content, model),
                scenario={n: _disturbance(study, n, signals[n], model, plant) for n in signals},
            )
        yield loop


def controller_of(table: ControllerTable) -> Controller | None:
    with located("controller"):
        if table.kind == "pid":
            return PID({name: _gains(table, name) for name in table.inputs}, table.period)
        if table.kind == "lqr":
            from fmu_observers.control.controllers.lqr import LQR

            return LQR(table.period, integral_time=table.integral_time)
        if table.kind == "mpc":
            from fmu_observers.control.controllers.mpc import MPC

            keys = {"horizon", "iterations", "adaptation_time"}
            return MPC(table.period, **table.model_dump(include=keys, exclude_none=True))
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
        source = ModelSource(study.model_path(table.model))
    source = replace(
        source,
        interface=table.interface or source.interface,
        time_unit=table.model_time_unit or source.time_unit,
    )
    with located("plant"):
        own = model if source == config.source else stack.enter_context(source.load())
    return Plant(own, parameters=table.parameters, names=table.names)


def _actuators(table: ControllerTable, model: Model, config: ObserverConfig) -> dict[str, Actuator]:
    """A constant that the study gives to a moved input is where it starts."""
    constants, actuators = config.options.get("parameters", {}), {}
    for name, entry in table.inputs.items():
        with located(f"controller.inputs.{name}"):
            model.variable(name)
            given = constants.get(name) if entry.start is None else entry.start
            start = None if given is None or isinstance(given, str) else float(given)
            actuators[name] = replace(entry.build(), start=start)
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
    options["inputs"] = [*options.get("inputs", ()), *table.inputs]
    watched = [n for n in (*table.setpoints, *table.constraints) if n in model.variables]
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
        name: to_model_unit(content.measurements[name].unit, model.variable(name))[0]
        for name in content.sensors
    }
    return {name: entry.transmitter(factors[name]) for name, entry in content.sensors.items()}


def _setpoint(study: StudyContext, name: str, model: Model) -> Setpoint:
    entry = (study.content.controller or OPEN_LOOP).setpoints[name]
    with located(f"controller.setpoints.{name}"):
        variable = model.variable(name)
        scale = entry.scale and entry.scale * to_model_unit(entry.unit, variable)[0]
        return Setpoint(_signal(study, entry, variable, name), scale)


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
    column, path = entry.column or name, study.resolve(entry.file)
    log = read_log([Source(file=path)], [column], time_unit=study.content.time_unit)
    values = in_model_unit(log, column, entry.unit, variable)
    rows = np.column_stack((log.times, values))[~np.isnan(values)]
    if not len(rows):
        raise InputError(f"{path} has no value in the column {column}. Check its name.")
    return Steps(rows.tolist(), None if callable(signal) else signal)
