"""The variables of an exported observer, and where runtime/soft_sensor/sensor.c finds each."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fmu_observers.common.errors import RunError
from fmu_observers.common.units import difference_unit
from fmu_observers.common.variables import Variable
from fmu_observers.control.task import setpoint_name
from fmu_observers.export.soft_sensor import Control, ExportedSensor
from fmu_observers.fmu_builder.description import TIME, Causality, FmuVariable, Variability
from fmu_observers.observers.priors import NOISE_FLOOR

STATUS = (
    "Of the last step. 0: sound. 1: a valid sample was left out, a bad input was held, or there "
    "is a warning in the log. 2: it failed, and the outputs are the last good ones"
)
CONNECTED = "connected(start)"
_CONNECTED = (
    "Leave it unwired. A master that starts all connectors at 0 makes it false, and the zeros of "
    "the first step are then no samples"
)
_UNCERTAINTIES = {
    "std": "Standard deviation of",
    "lower": "Lower bound on",
    "upper": "Upper bound on",
}
# A kind's single numbers: what each is, and whether it is a rate.
_SETTINGS = {
    "theta": ("High-gain parameter θ; where it decays, its value at a start", False),
    "forgetting": ("Rate θ at which samples are forgotten", True),
    "rho": ("Factor ρ on the correction", False),
}
_LAGGED = "True if the plant gets each move one step late, as when all FMUs step in parallel"


def measured_name(name: str) -> str:
    return f"measured({name})"


class SensorVariables:
    """A soft sensor's variables.

    Attributes:
        ports: in the order of their value references.
        layout: the spec of that name in runtime/soft_sensor/sensor.h.
        lagged: the name of the parameter that says when a controller's moves arrive.
    """

    def __init__(self, sensor: ExportedSensor) -> None:
        self._sensor, self._problem = sensor, sensor.problem
        self._time_unit = sensor.problem.layout.time_unit
        self.ports = [FmuVariable(TIME, 0, "independent", "continuous")]
        lists = ("signals", "moved", "moved_places", "doses", "tuned.entries", "tuned.first")
        self.layout: dict[str, Any] = {name: [] for name in lists}
        self.layout |= {"lagged": 0, "connected": 0}
        self.lagged = ""
        self._references: dict[str, int] = {}
        self._first = _first_values(sensor)
        self._add_inputs()
        self._add_measurements()
        self._add_further_inputs()
        self._add_estimates()
        self._add_sensor_outputs()
        status = Variable(self._free("status"), "computed", 0, description=STATUS, type="integer")
        self.layout["status"] = self._add(status, "output")
        if sensor.control:
            self._add_control(sensor.control)
        self._add_starts()
        self._add_tuning()
        if sensor.packaged:
            self.layout["connected"] = self._add(_flag(CONNECTED, _CONNECTED, True), "input")
        self._finish()

    def _add(
        self, variable: Variable, causality: Causality, variability: Variability | None = None
    ) -> int:
        reference = self._references[variable.name] = len(self.ports)
        usual: Variability = "continuous" if variable.type == "real" else "discrete"
        port = FmuVariable(variable, reference, causality, variability or usual)
        if causality == "output":
            port = replace(port, initial="calculated", depends_on=())
        self.ports.append(port)
        return reference

    def _add_all(
        self, variables: Iterable[Variable], causality: Causality, when: Variability | None = None
    ) -> list[int]:
        return [self._add(variable, causality, when) for variable in variables]

    def _free(self, name: str) -> str:
        """A model's variable keeps its name, as does a column of the results."""
        return f"observer.{name}" if name in self._references else name

    def _like(self, variable: Variable, name: str, about: str, start: float) -> Variable:
        """A real number in the unit of `variable`, without its bounds."""
        said = f" ({variable.description})" if variable.description else ""
        description = f"{about} {variable.name}{said}"
        return Variable(name, "computed", start, variable.unit, description, variable.nominal)

    def _difference(
        self, variable: Variable, name: str, about: str, start: float = 0.0
    ) -> Variable:
        like = self._like(variable, name, about, start)
        return replace(like, unit=difference_unit(variable.unit), nominal=None)

    def _value(self, variable: Variable, template: str, about: str) -> Variable:
        first = self._first.get(variable.name, 0.0)
        return self._like(variable, template.format(variable.name), about, first)

    def _add_inputs(self) -> None:
        sensor = self._sensor
        moved = sensor.control.controller.inputs if sensor.control else ()
        references = []
        for variable, start in zip(self._problem.system.inputs, sensor.first_inputs, strict=True):
            if variable.name in moved:
                move = self._like(variable, variable.name, "The controller's last move of", start)
                references.append(self._add(move, "output"))
            else:
                low, high = min(variable.min, start), max(variable.max, start)
                references.append(
                    self._add(replace(variable, start=start, min=low, max=high), "input")
                )
        self.layout["inputs"] = references

    @property
    def _measured(self) -> Sequence[Variable]:
        return self._problem.system.outputs[: len(self._problem.sensors)]

    def _add_measurements(self) -> None:
        samples = (self._value(y, measured_name("{}"), "Sample of") for y in self._measured)
        self.layout["measured"] = self._add_all(samples, "input")
        flags = (
            _flag(f"valid({y.name})", f"Whether there is a new sample of {y.name}", True)
            for y in self._measured
        )
        self.layout["valid"] = self._add_all(flags, "input")

    def _add_further_inputs(self) -> None:
        problem, variables = self._problem, []
        for role, _, owner, variable in problem.further_columns:
            if role == "std":
                typical = problem.noise_std()[list(problem.sensors).index(owner)]
                name, about = f"std({measured_name(owner)})", "Standard deviation of the sample of"
                variables.append(self._difference(variable, name, about, typical))
            elif role == "dose":
                about = "Set it for one step only: what is added at the start of the step to"
                self.layout["doses"].append(len(self.ports) + len(variables))
                variables.append(self._difference(variable, f"dose({owner})", about))
            else:
                about = "The number of the batch. Where it changes, the states start again"
                variables.append(Variable(self._free("batch"), "input", 0.0, description=about))
        self.layout["further"] = self._add_all(variables, "input", "discrete")

    def _add_estimates(self) -> None:
        observer, reported = self._sensor.observer, self._problem.reported
        summary = [self._value(x, "{}", "Estimate of") for x in reported]
        for column in observer.uncertainty_columns:
            name, about = f"{column}({{}})", _UNCERTAINTIES[column]
            summary += [
                self._difference(x, name.format(x.name), about)
                if column == "std"
                else self._value(x, name, about)
                for x in reported
            ]
        columns = observer.columns
        # Where θ does not decay by the study's own setting, masters know `theta` as a parameter.
        is_set = self._sensor.native_kind.name != "bank" and not getattr(observer, "decay", 0)
        for name in observer.extras:
            column = columns.names[columns.groups["extra"][name]]
            shown = f"chosen({name})" if is_set and name == "theta" else column
            summary.append(Variable(shown, "computed", 1.0, "", f"The observer's present {name}"))
        # An input that is reported too is there already.
        inputs = {variable.name for variable in self._problem.system.inputs}
        self.layout["estimates"] = [
            0 if x.name in inputs else self._add(_at(x, "{}", "at the end of the step"), "output")
            for x in summary
        ]
        corrected = (_at(x, "corrected({})", "corrected at the start of the step") for x in summary)
        self.layout["corrected"] = self._add_all(corrected, "output")

    def _add_sensor_outputs(self) -> None:
        measured, about = self._measured, "Sample minus prediction, or 0 without a sample, of"
        predicted = (self._value(y, "predicted({})", "Sample expected of") for y in measured)
        self.layout["predicted"] = self._add_all(predicted, "output")
        innovations = (self._difference(y, f"innovation({y.name})", about) for y in measured)
        self.layout["innovations"] = self._add_all(innovations, "output")
        self.layout["outliers"] = [
            self._add(_flag(f"outlier({name})", f"Whether the gate left out {name}"), "output")
            if sensor.gate
            else 0
            for name, sensor in self._problem.sensors.items()
        ]

    def _add_control(self, control: Control) -> None:
        reported = {variable.name: variable for variable in self._problem.reported}
        for name, value in control.task.first_setpoints.items():
            setpoint = self._like(reported[name], setpoint_name(name), "Set point of", value)
            self._add(setpoint, "input")
        self.lagged = self._free("lagged")
        inputs = [variable.name for variable in self._problem.system.inputs]
        estimated = reported.keys() - inputs
        signals = [f"corrected({n})" if n in estimated else n for n in control.controller.signals]
        self.layout |= {
            "lagged": self._add(_flag(self.lagged, _LAGGED, control.lagged), "parameter", "fixed"),
            "signals": [self._references[name] for name in signals],
            "moved": [self._references[name] for name in control.controller.inputs],
            "moved_places": [inputs.index(name) for name in control.controller.inputs],
        }

    def _add_starts(self) -> None:
        states, sensor = self._problem.system.states, self._sensor
        is_bounded = "lower" in sensor.observer.uncertainty_columns
        self.layout["starts"] = [
            0
            if is_bounded or math.isnan(start)
            else self._add(
                self._like(x, f"start({x.name})", "First estimate of", start), "parameter", "fixed"
            )
            for x, start in zip(states, sensor.spec["start"].tolist(), strict=True)
        ]
        if "std" in sensor.observer.uncertainty_columns:
            about = "Standard deviation of the first estimate of"
            self._tune("std", self._levels(states, "std", "start_std", about), "fixed")

    def _levels(
        self, variables: Sequence[Variable], entry: str, label: str, about: str
    ) -> list[Variable]:
        values = np.ravel(self._sensor.spec[entry]).tolist()
        return [
            replace(self._difference(x, f"{label}({x.name})", about, value), min=0.0)
            for x, value in zip(variables, values, strict=True)
        ]

    def _tune(self, entry: str, variables: Sequence[Variable], when: Variability) -> None:
        self.layout["tuned.entries"].append(entry)
        self.layout["tuned.first"].append(self._add_all(variables, "parameter", when)[0])

    def _add_tuning(self) -> None:
        for entry in self._sensor.native_kind.tunable:
            self._tune(entry, self._tunable(entry), "tunable")

    def _tunable(self, entry: str) -> list[Variable]:
        measured, time = self._measured, self._time_unit
        if entry == "drift":
            about = f"Process noise, which adds its square per {time} to the variance of"
            drifts = self._levels(self._problem.system.states, entry, entry, about)
            return [replace(x, unit=f"({x.unit or 1})/{time}^0.5") for x in drifts]
        if entry == "bound":
            return self._levels(measured, entry, entry, "Largest error in a sample of")
        if entry == "noise_std":
            levels = self._levels(measured, entry, entry, "Standard deviation of a sample of")
            return [
                replace(level, min=min(NOISE_FLOOR * y.scale, level.start))
                for level, y in zip(levels, measured, strict=True)
            ]
        about, is_rate = _SETTINGS.get(entry, (f"The observer's {entry}", False))
        if (self._sensor.native_kind.name, entry) == ("high-gain", "theta"):
            about, is_rate = "Speed of convergence θ", True
        value = np.asarray(self._sensor.spec[entry], dtype=float).item()
        unit = f"1/{time}" if is_rate else ""
        return [Variable(self._free(entry), "parameter", value, unit, about)]

    def _finish(self) -> None:
        """The first outputs depend on no sample, so wiring them to a plant makes no loop."""
        samples = {*self.layout["measured"], *self.layout["valid"], self.layout["connected"]}
        settings = [p.reference for p in self.ports if p.has_start and p.reference not in samples]
        self.ports = [replace(port, initially_depends_on=settings) for port in self.ports]
        self.layout |= {
            "names": [port.variable.name for port in self.ports],
            "checked": settings,
            "holdable": [at for at in settings if self.ports[at].causality == "input"],
            "least": [
                port.variable.min if port.causality == "parameter" else -math.inf
                for port in self.ports
            ],
        }


def _flag(name: str, about: str, start: bool = False) -> Variable:
    return Variable(name, "computed", float(start), description=about, type="boolean")


def _at(variable: Variable, template: str, when: str) -> Variable:
    name = template.format(variable.name)
    return replace(variable, name=name, description=f"{variable.description}, {when}")


def _first_values(sensor: ExportedSensor) -> dict[str, float]:
    """The prior and its outputs, so that a sample which is not set yet does little harm."""
    system, u, t = sensor.problem.system, sensor.first_inputs, sensor.first_time
    variables = (*system.states, *system.outputs)
    values = np.nan_to_num([variable.start for variable in variables])
    with suppress(RunError):
        x = sensor.problem.start(u, t)
        values = np.concatenate((x, system.output(x, u, t)))
    return {v.name: value for v, value in zip(variables, values.tolist(), strict=True)}
