"""The true plant of a loop, seen under the observer's names and units."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, located, suggest
from fmu_observers.common.units import conversion, is_unit
from fmu_observers.models.model import Layout, Model, Value
from fmu_observers.observers.problem import Problem

TOLERANCE = 1e-9


@dataclass(frozen=True)
class Plant:
    """The model that plays the real process.

    It takes the observer's constant inputs, and its parameters too if the model is the same.

    Attributes:
        model: what `load` returns.
        parameters: parameters, constant inputs and start values, in its own names and units.
        names: its own name for each variable that the observer's model calls otherwise.

    Examples:
        >>> import fmu_observers as fo
        >>> from fmu_observers.control import Loop, Plant
        >>> with fo.load("tclab") as model:
        ...     plant = Plant(model, parameters={"Tamb": 15})  # a colder room than the observer's
        ...     record = Loop(plant, fo.EKF(model, {"TS": 0.1})).run(stop=1500, step=100)
        >>> print(round(record["plant(TS)"][-1]))
        15
    """

    model: Model
    _: KW_ONLY
    parameters: Mapping[str, Value] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)


class Process:
    """A plant wired to an observer's problem.

    Attributes:
        driven: what the loop writes: the observer's inputs, then the `disturbed` variables.
        shown: the measured and the estimated variables that the plant has, and sensors' formulas.
        values: its parameters, constant inputs and start values, in its own names and units.
    """

    def __init__(self, plant: Plant, problem: Problem, disturbed: Iterable[str]) -> None:
        self.plant, self._problem = plant, problem
        with located("plant.names"):
            for name, own in plant.names.items():
                problem.model.variable(name)
                plant.model.variable(own)
        known = [variable.name for variable in problem.system.inputs]
        outputs = problem.augmentation.outputs if problem.augmentation else None
        formulas = (
            {n: f for n, f in outputs.formulas.items() if n in problem.sensors} if outputs else {}
        )
        self._formulas = formulas
        measured = [s.variable or n for n, s in problem.sensors.items() if n not in formulas]
        measured += [name for formula in formulas.values() for name in formula.names]
        for name in (*measured, *known):
            if not self.has(name):
                raise InputError(
                    f"The plant {plant.model.name} has no variable '{name}'. Give its own name "
                    f"for it under the plant's `names`. {suggest(name, plant.model.variables)}"
                )
        self.driven = list(dict.fromkeys([*known, *disturbed]))
        for name in self.driven[len(known) :]:
            with located(f"scenario {name}"):
                plant.model.variable(self.own_name(name))
        wanted = [*measured, *(variable.name for variable in problem.reported)]
        self._read = [name for name in dict.fromkeys(wanted) if self.has(name)]
        self.shown = list(dict.fromkeys([*self._read, *formulas]))
        self._driven_units, self._shown_units = self._units(self.driven), self._units(self._read)
        self.values = self._constants() | dict(plant.parameters)

    def has(self, name: str) -> bool:
        return self.own_name(name) in self.plant.model.variables

    def given(self, name: str) -> float | None:
        """The value that the settings give to a driven variable, if they do."""
        value = self.values.get(self.own_name(name))
        if value is None or isinstance(value, str):
            return None
        factor, offset = self.conversion(name)
        return (value - offset) / factor

    def default(self, name: str) -> float:
        factor, offset = self.conversion(name)
        start = self.plant.model.variable(self.own_name(name)).start
        return float(np.nan_to_num((start - offset) / factor))

    def start(self, values: Array) -> None:
        layout = Layout(
            inputs=[self.own_name(name) for name in self.driven],
            reported=[self.own_name(name) for name in self._read],
            values=self.values,
            time_unit=self._problem.layout.time_unit,
            tolerance=TOLERANCE,
        )
        with located("plant"):
            self._run = self.plant.model.simulation(layout, self._inputs(values))

    def read(self, values: Array) -> dict[str, float]:
        factor, offset = self._shown_units
        found = (self._run.read(self._inputs(values)) - offset) / factor
        true = dict(zip(self._read, found.tolist(), strict=True))
        computed = {n: f.function([true[x] for x in f.names]) for n, f in self._formulas.items()}
        return true | {name: float(value) for name, value in computed.items()}

    def advance(self, values: Array, end: float) -> None:
        self._run.advance(self._inputs(values), end - self._run.time)

    def close(self) -> None:
        self._run.close()

    def own_name(self, name: str) -> str:
        return self.plant.names.get(name, name)

    def _inputs(self, values: Array) -> Array:
        return np.asarray(values * self._driven_units[0] + self._driven_units[1])

    def _units(self, names: Sequence[str]) -> Array:
        return np.array([self.conversion(name) for name in names]).reshape(-1, 2).T

    def conversion(self, name: str) -> tuple[float, float]:
        """(factor, offset) from the observer's unit to the plant's."""
        ours, theirs = self._problem.model.variables.get(name), self.own_name(name)
        source, target = ours.unit if ours else "", self.plant.model.variable(theirs).unit
        if source == target or not (is_unit(source) and is_unit(target)):
            return 1.0, 0.0
        with located(f"{name}, in the model and in the plant"):
            return conversion(source, target)

    def _constants(self) -> dict[str, Value]:
        model, values = self._problem.model, self._problem.layout.values
        if self.plant.model.path.resolve() == model.path.resolve():
            return dict(values)
        constants: dict[str, Value] = {}
        for name, value in values.items():
            if model.variable(name).role == "input" and self.has(name):
                factor, offset = self.conversion(name)
                converted = value if isinstance(value, str | bool) else value * factor + offset
                constants[self.own_name(name)] = converted
        return constants
