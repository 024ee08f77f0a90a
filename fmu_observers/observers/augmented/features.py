"""What a user says of sensors, inputs and events, checked against the model and the kind."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, located, suggest
from fmu_observers.common.variables import Variable
from fmu_observers.models.model import Model
from fmu_observers.observers.correlations import correlation_matrix
from fmu_observers.observers.options import ObserverOptions
from fmu_observers.observers.priors import Input, Prior, Sensor


@dataclass(frozen=True, eq=False)
class Features:
    """The options that change the system or the timeline of an observer.

    Attributes:
        doses: the column for each state, by the state's own name.
        correlation: of the sensors' noise; None if they are independent.
        formulas: the further outputs.
        censors: whether saturated samples are used.
        coloured: the correlation time of each bias that has one.
        per_run: the unknowns that start again with each batch.
    """

    sensors: Mapping[str, Sensor]
    inputs: Mapping[str, Input]
    doses: Mapping[str, str]
    batch: str | None
    correlation: Array | None
    formulas: Mapping[str, str]
    censors: bool
    coloured: Mapping[str, float]
    per_run: Collection[str]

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
        for name in self.coloured:
            yield "correlation_time", f"`correlation_time` of {name}"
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


def read_features(
    options: ObserverOptions, unknowns: Mapping[str, Prior], kind: str, taken: Collection[str]
) -> Features:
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
        correlation_matrix("correlations", options.correlations, list(sensors), "sensor"),
        _texts("formulas", options.formulas, "{'total': 'A + 2*B'}"),
        "range" in taken and any(sensor.range for sensor in sensors.values()),
        _coloured(model, sensors, unknowns),
        [name for name, prior in unknowns.items() if prior.per_run],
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


def _coloured(
    model: Model, sensors: Mapping[str, Sensor], unknowns: Mapping[str, Prior]
) -> dict[str, float]:
    times = {name: p.correlation_time for name, p in unknowns.items() if p.correlation_time}
    averaging = {
        f"bias({alias})"
        for name, sensor in sensors.items()
        for alias in (name, sensor.variable)
        if sensor.average and (alias == name or alias not in sensors)
    }
    for name in times:
        if name in model.variables or not name.startswith("bias(") or name in averaging:
            raise InputError(
                f"unknowns.{name}: `correlation_time` is for the `bias(NAME)` of a sensor without "
                "`average`. Give this one a `drift` instead."
            )
    return times
