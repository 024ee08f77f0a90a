"""What a user says of sensors, inputs and events, checked against the model and the kind."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, located, suggest
from fmu_observers.common.variables import Variable
from fmu_observers.models.model import Model
from fmu_observers.observers.options import ObserverOptions
from fmu_observers.observers.priors import Input, Sensor

# Sensors that share more of their noise than this are one sensor.
LEAST_OWN_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Features:
    """The options that change the system or the timeline of an observer.

    Attributes:
        doses: the column for each state, by the state's own name.
        correlation: of the sensors' noise; None if they are independent.
        formulas: the further outputs.
        censors: whether saturated samples are used.
    """

    sensors: Mapping[str, Sensor]
    inputs: Mapping[str, Input]
    doses: Mapping[str, str]
    batch: str | None
    correlation: Array | None
    formulas: Mapping[str, str]
    censors: bool

    def uses(self) -> Iterator[tuple[str, str]]:
        """Each feature that not every kind takes, and the words that name it to the user."""
        for name, entry in self.inputs.items():
            if entry.interpolate != "hold":
                yield "interpolate", f"`interpolate` of the input {name}"
            if entry.std:
                yield "input std", f"`std` of the input {name}"
        for name, sensor in self.sensors.items():
            if sensor.varies:
                yield "sample std", f"`std` of {name} that changes from row to row"
            for key in ("wrap", "average"):
                if getattr(sensor, key):
                    yield key, f"`{key}` of {name}"
        given = {"doses": self.doses or None, "batch": self.batch, "correlations": self.correlation}
        yield from ((key, f"`{key}`") for key, value in given.items() if value is not None)

    def about_rows(self) -> list[str]:
        """The words for each feature that means something only between the rows of a log."""
        words = [words for _, words in self.uses()]
        words += [f"`delay` of the input {n}" for n, entry in self.inputs.items() if entry.delay]
        return words + [f"`repeats` of {n}" for n, s in self.sensors.items() if s.repeats != "use"]

    @property
    def are_plain(self) -> bool:
        """Whether the model's own system and the plain timeline serve."""
        renames = any(
            sensor.formula is not None or sensor.variable not in (None, name)
            for name, sensor in self.sensors.items()
        )
        return not (self.about_rows() or self.formulas or self.censors or renames)

    def check_replayable(self, model: Model) -> None:
        """For a model whose state cannot be set."""
        for feature, words in self.uses():
            if feature not in ("sample std", "correlations", "wrap"):
                raise InputError(
                    f"The state of {model.name} cannot be set, so the {words} cannot be used. "
                    "Remove that, or export the model for Model Exchange."
                )


def measured_variable(model: Model, name: str, sensor: Sensor) -> Variable:
    """What a sensor reads. A formula has no unit and no bounds."""
    if sensor.formula is not None:
        return Variable(name, "computed", description=sensor.formula)
    return model.variable(sensor.variable or name)


def read_features(options: ObserverOptions, kind: str, taken: Collection[str]) -> Features:
    """`taken` are the features that the class `kind` can use."""
    model = options.model
    sensors = _sensors(model, options.measurements)
    if options.batch is not None and not isinstance(options.batch, str):
        raise InputError(f"`batch` must be the name of a column, not {options.batch!r}.")
    features = Features(
        sensors,
        _inputs(model, options.inputs),
        _doses(model, options),
        options.batch,
        _correlation(list(sensors), options.correlations),
        _texts("formulas", options.formulas, "{'total': 'A + 2*B'}"),
        "range" in taken and any(sensor.range for sensor in sensors.values()),
    )
    for feature, words in features.uses():
        if feature not in taken:
            raise InputError(
                f"{kind} cannot use the {words}. Remove that, or use a kind such as ekf."
            )
    return features


def _sensors(model: Model, measurements: Mapping[str, float | Sensor]) -> dict[str, Sensor]:
    if not isinstance(measurements, Mapping):
        raise InputError("`measurements` must map names to their noise, as in {'T': 0.1}.")
    if not measurements:
        raise InputError(
            "There are no measurements. Name at least one measured variable, with the standard "
            "deviation of its noise."
        )
    sensors = {}
    for name, given in measurements.items():
        with located(f"measurements.{name}"):
            sensors[name] = given if isinstance(given, Sensor) else Sensor(given)
            measured_variable(model, name, sensors[name])
    return sensors


def _inputs(model: Model, given: object) -> dict[str, Input]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(checks.names("inputs", given), Input())
    if not all(isinstance(entry, Input) for entry in given.values()):
        raise InputError(
            "`inputs` must be a list of names, or map names to an `Input`, as in "
            "{'T': Input(delay=2)}."
        )
    for name, entry in given.items():
        with located(f"inputs.{name}"):
            found = model.variable(name).type
            if found != "real" and (entry.std or entry.interpolate != "hold"):
                raise InputError(f"It is of type {found}. Remove `std` and `interpolate`.")
    return dict(given)


def _texts(key: str, given: object, example: str) -> dict[str, str]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(v, str) for v in given.values()):
        raise InputError(f"`{key}` must map names to texts, as in {example}.")
    return dict(given)


def _doses(model: Model, options: ObserverOptions) -> dict[str, str]:
    unknowns = list(options.unknowns or ())
    known, doses = [*(state.name for state in model.states), *unknowns], {}
    for name, column in _texts("doses", options.doses, "{'c': 'dose'}").items():
        own = model.canonical(name) if name in model.variables and name not in unknowns else name
        if own not in known:
            raise InputError(
                f"doses.{name}: a dose is added to a state or an unknown, and this is neither. "
                f"{suggest(name, known)}"
            )
        if own in doses:
            raise InputError(f"doses.{name}: it is another name of {own}, which has a dose too.")
        doses[own] = column
    return doses


def _correlation(names: list[str], given: object) -> Array | None:
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise InputError("`correlations` must map names to numbers, as in {'T1, T2': 0.9}.")
    matrix = np.full((len(names),) * 2, np.nan)
    for key, value in given.items():
        with located(f"correlations.{key}"):
            group = [names.index(name) for name in _group(key, names)]
            if not abs(checks.number("a correlation", value)) < 1:
                raise InputError(f"A correlation lies between -1 and 1, not at {value:g}.")
            pairs = [(i, j) for i in group for j in group if i != j]
            if any(abs(matrix[pair] - value) > 0 for pair in pairs):
                raise InputError("Two of these have another correlation already. Keep one.")
            matrix[tuple(np.transpose(pairs))] = value
    matrix = np.nan_to_num(matrix) + np.eye(len(names))
    if np.linalg.eigvalsh(matrix)[0] < LEAST_OWN_VARIANCE:
        raise InputError(
            "No noise has these `correlations`. If A is close to B and to C, B must be close to C: "
            'give all the pairs, or a whole group as "A, B, C".'
        )
    return matrix if np.count_nonzero(matrix) > len(names) else None


def _group(key: object, names: list[str]) -> list[str]:
    """The sensors in "A, B" or ("A", "B"). A comma in brackets is part of a name."""
    if isinstance(key, str):
        group, depth = [""], 0
        for letter in key:
            depth += (letter in "[(") - (letter in "])")
            if letter == "," and not depth:
                group.append("")
            else:
                group[-1] += letter
        key = [name.strip() for name in group]
    group = list(dict.fromkeys(checks.names("a key", key)))
    for name in group:
        if name not in names:
            raise InputError(f"The observer has no sensor '{name}'. {suggest(name, names)}")
    if len(group) < 2:
        raise InputError('Name two sensors or more, as in "T1, T2".')
    return group
