"""An estimation problem: a model and the user's priors, resolved into a system and arrays."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, located
from fmu_observers.common.patterns import expand, matches
from fmu_observers.common.variables import Variable
from fmu_observers.models.balances import Balance, BalancedSystem
from fmu_observers.models.model import Layout, Model
from fmu_observers.models.noisy_layout import NoisyLayout
from fmu_observers.models.system import System
from fmu_observers.observers.augmented.features import Features, read_features
from fmu_observers.observers.augmented.outputs import Formulas, OutputMap
from fmu_observers.observers.augmented.plan import ADDED_NAME, Augmentation, FurtherColumn
from fmu_observers.observers.augmented.system import AugmentedSystem, BatchStart
from fmu_observers.observers.correlations import Correlated, correlated
from fmu_observers.observers.options import ObserverOptions
from fmu_observers.observers.priors import (
    UNKNOWNS_ONLY,
    Prior,
    Sensor,
    noise_floors,
    nominals_from_priors,
    positive_starts,
    split_covariance,
    warn_of_untaken,
)
from fmu_observers.observers.registry import features_of
from fmu_observers.runtime.constants import MAX_DENSE_STATES
from fmu_observers.runtime.sparsity import MAX_STATES

# Default standard deviations, as fractions of a variable's scale.
STATE_STD = 0.1
UNKNOWN_STD = 0.3
LEAST_STD = 1e-100
# A positive unknown stays above this share of its start.
LEAST_SHARE = 1e-12
# What stands for the std of a sensor whose column gives it, as a fraction of its scale.
TYPICAL_NOISE = 0.01


@dataclass(frozen=True, eq=False)
class Problem:
    """What a method needs, with a prior for each entry of x and a sensor for each measurement.

    The first `len(sensors)` entries of the system's outputs are the measurements.

    Attributes:
        correlated: the entries whose starts are correlated. `prior_root` includes that.
        positive: for each entry that is estimated as a logarithm, the value at which its `drift`
            is stated; 0 for the others.
        considered: the places of the constants that no sample corrects.
        layout: of the model's own system, without what `augmentation` adds.
        augmentation: what sensors, inputs and events add to that; None if they add nothing.
    """

    model: Model
    layout: Layout
    system: System
    priors: Mapping[str, Prior]
    sensors: Mapping[str, Sensor]
    scale: Array
    lower: Array
    upper: Array
    std: Array
    drift: Array
    positive: Array
    considered: Sequence[int]
    balances: Mapping[str, Balance] = field(default_factory=dict)
    correlated: Correlated = field(default_factory=Correlated)
    augmentation: Augmentation | None = None

    @property
    def further_columns(self) -> Sequence[FurtherColumn]:
        """The columns of a log that it needs, after those of the inputs and the sensors."""
        return self.augmentation.columns if self.augmentation else ()

    @property
    def added_states(self) -> list[str]:
        """The last entries of x, which hold the noise of inputs and the sensors' averages."""
        return list(self.augmentation.priors) if self.augmentation else []

    def fresh_system(self) -> System:
        """Another system like its own, in Python and without balances."""
        if self.augmentation is None:
            return self.model.system(self.layout)
        plain = self.model.system(self.augmentation.outputs.layout)
        return AugmentedSystem(self.augmentation, plain, self.model.system)

    @property
    def reported(self) -> tuple[Variable, ...]:
        """The variables of a result: x, then the outputs past the measurements."""
        return self.system.states + self.system.outputs[len(self.sensors) :]

    def start(self, u: Array, t: float) -> Array:
        """The first estimate: the priors' starts, and the model's own elsewhere."""
        given = np.array([_centre(prior) for prior in self.priors.values()])
        # Even where no value of it is used, this resets what the model remembers of another run.
        own = self.system.start(u, t)
        return self.clip(np.where(np.isnan(given), own, given))

    def prior_root(self, std: Array | None = None) -> Array:
        """A lower-triangular root of the covariance of the start, with `std` or the priors' own."""
        return self.correlated.scaled(self.std if std is None else std)

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def noise_std(self) -> Array:
        """The standard deviation of each measurement, for the methods that need them all.

        Where each sample has its own, this is a typical one, to which the timeline scales them.
        """
        outputs, stds = self.system.outputs, []
        floors = noise_floors(self.system.states[: len(self.model.states) or None], outputs)
        for (name, sensor), y, floor in zip(self.sensors.items(), outputs, floors, strict=False):
            typical = max((sensor.share or TYPICAL_NOISE) * y.scale, sensor.floor)
            if (std := typical if sensor.varies else sensor.std) is None:
                raise InputError(
                    f"The measurement {name} has no `std`. Give its noise's standard deviation."
                )
            stds.append(std if std > LEAST_STD else floor)
        return np.array(stds)


def make_problem(options: ObserverOptions, kind: type) -> Problem:
    """Check the user's names and settings against the model and the kind, and fill in defaults."""
    if not isinstance(model := options.model, Model):
        raise InputError(f"Expected a model from `load`, not {model!r}.")
    unknowns, taken = _as_priors(options.unknowns, "unknowns"), features_of(kind)
    features = read_features(options, unknowns, kind.__name__, taken)
    formulas = Formulas(model, features)
    states = {
        _canonical(model, name): prior
        for name, prior in _as_priors(options.states, "states").items()
    }
    layout = _layout(model, features, formulas, states, unknowns, options)
    system = model.system(layout)
    in_x = {x.name for x in system.states}
    if len(in_x) > MAX_DENSE_STATES and "reduced rank" not in taken:
        raise InputError(
            f"{kind.__name__} takes {MAX_DENSE_STATES:,} states and unknowns at most, not "
            f"{len(in_x):,}. Use the kind ekf or ensemble, which reduce the rank of the covariance."
        )
    if replayed := [state.name for state in model.states if state.name not in in_x]:
        features.check_replayable(model)
        # Their priors may be left in a study from before it was refused.
        states = {
            n: prior for n, prior in states.items() if not any(matches(n, s) for s in replayed)
        }
        layout = replace(layout, reported=list(dict.fromkeys([*replayed, *layout.reported])))
        system = model.system(layout)
    if not system.states:
        raise InputError(
            f"The model {model.name} lists no states, and there are no unknowns: there is nothing "
            "to estimate. Name its states under `states`, or a parameter under `unknowns`."
        )
    priors = _priors(system.states, states, unknowns)
    correlations = _prior_correlations(options, list(priors))
    if options.covariance is not None:
        with located("covariance"):
            rename = partial(_canonical, model)
            table = options.covariance if features.are_plain else _without_added(options.covariance)
            stds, correlations = split_covariance(table, list(priors), rename)
        priors |= {name: replace(priors[name], std=std) for name, std in stds.items()}
    if nominals := nominals_from_priors(system.states, priors):
        layout = replace(layout, nominals={**layout.nominals, **nominals})
        system = model.system(layout)
    balances, plan = options.balances or {}, None
    build = partial(BalancedSystem, model, balances=balances) if balances else model.system
    if not features.are_plain:
        system = _augmented(model, layout, features, formulas, build)
        plan = system.plan
        priors |= plan.priors
    elif balances:
        system = build(layout)
    bounds = np.array([priors[x.name].bounds(x.min, x.max) for x in system.states])
    positive = positive_starts(system.states, priors)
    bounds[:, 0] = np.where(positive, bounds[:, 0].clip(LEAST_SHARE * positive), bounds[:, 0])
    warn_of_untaken(unknowns, kind.__name__, taken)
    problem = Problem(
        model,
        layout,
        system,
        priors,
        features.sensors,
        scale=np.array([x.scale for x in system.states]),
        lower=bounds[:, 0].copy(),
        upper=bounds[:, 1].copy(),
        std=np.array([prior.std for prior in priors.values()], dtype=float),
        drift=np.array([prior._intensity for prior in priors.values()]),
        positive=positive * ("positive" in taken),
        considered=[i for i, p in enumerate(priors.values()) if p.consider and "consider" in taken],
        balances=balances,
        correlated=correlations,
        augmentation=plan,
    )
    if isinstance(system, AugmentedSystem):
        given = np.array([_centre(prior) for prior in priors.values()])
        system.batch_start = BatchStart(
            given, problem.std, correlations, problem.lower, problem.upper
        )
    return problem


def _augmented(
    model: Model,
    layout: Layout,
    features: Features,
    formulas: Formulas,
    build: Callable[[Layout], System],
) -> AugmentedSystem:
    outputs = OutputMap(model, layout, formulas)
    plain = build(outputs.layout)
    return AugmentedSystem(Augmentation(features, outputs.layout, outputs, plain), plain, build)


def _prior_correlations(options: ObserverOptions, names: list[str]) -> Correlated:
    given = options.prior_correlations
    if given and options.covariance is not None:
        raise InputError("Give either `covariance` or `prior_correlations`, not both.")
    return correlated("prior_correlations", given, names, "estimated variable")


def _without_added(table: Any) -> Any:
    """An earlier run's covariance, less the noise and the averages that belonged to its rows."""
    added = [name for name in getattr(table, "columns", ()) if ADDED_NAME.match(str(name))]
    return table.drop(index=added, columns=added, errors="ignore") if added else table


def derivative_name(name: str, order: int) -> str:
    """The name in x of an unknown's derivative."""
    return name if order == 0 else f"der({name})" if order == 1 else f"der({name},{order})"


def further_outputs(model: Model, outputs: Sequence[str]) -> list[str]:
    """The variables that `outputs` names. Results have `time` already, and hold no strings."""
    patterns, variables = checks.names("outputs", outputs), model.variables
    with located("outputs"):
        found = [n for p in patterns for n in expand(p, variables, f"variable of {model.name}")]
    return [n for n in found if n != "time" and (n in patterns or variables[n].type != "string")]


def _centre(prior: Prior) -> float:
    start = math.nan if prior.start is None else prior.start
    return sum(start) / 2 if isinstance(start, tuple) else float(start)


def _canonical(model: Model, name: str) -> str:
    return model.canonical(name) if name in model.variables else name


def _as_priors(given: Mapping[str, Prior] | None, section: str) -> Mapping[str, Prior]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(p, Prior) for p in given.values()):
        raise InputError(f"`{section}` must map names to priors, as in {{'k': Prior(1, std=0.5)}}.")
    return given


def _layout(
    model: Model,
    features: Features,
    formulas: Formulas,
    states: Mapping[str, Prior],
    unknowns: Mapping[str, Prior],
    options: ObserverOptions,
) -> Layout:
    values = {} if options.parameters is None else options.parameters
    if not isinstance(values, Mapping):
        raise InputError("`parameters` must map names to values, as in {'k': 0.5}.")
    driven, sensors = list(features.inputs), features.sensors
    for name in unknowns:
        if name in values or name in driven:
            raise InputError(
                f"{name} is both given and unknown. Keep it under `unknowns` alone, with its "
                "value as `start`."
            )
    in_x = {*(state.name for state in model.states), *unknowns}
    checks.count("the number of states and unknowns", len(in_x), 0, MAX_STATES)
    fixed = {*values, *unknowns} - {*driven}
    own_inputs = [v.name for v in model.inputs if v.type != "string"]
    reported = [v.name for v in model.outputs if v.type != "string"]
    named = [sensor.variable or name for name, sensor in sensors.items()] + list(features.formulas)
    reported += [name for name in named if name in model.variables]
    reported += further_outputs(model, options.outputs)
    reported += [prior.function_of for prior in unknowns.values() if prior.function_of]
    bounded = {**_matched(states, [state.name for state in model.states], False), **unknowns}
    tolerance = checks.number("tolerance", options.tolerance, least=1e-13)
    if tolerance > 1e-2:
        raise InputError(f"`tolerance` must be at most 0.01, not {tolerance:g}.")
    measured = [formulas.measured(name, sensor) for name, sensor in sensors.items()]
    return NoisyLayout(
        inputs=[name for name in dict.fromkeys([*own_inputs, *driven]) if name not in fixed],
        measured=measured,
        sensors=list(sensors),
        reported=[name for name in dict.fromkeys(reported) if name not in in_x],
        unknowns={name: prior.order for name, prior in unknowns.items()},
        values=values,
        bounds={
            name: _bounds(name, prior, model.variables.get(name))
            for name, prior in bounded.items()
            if prior.min is not None or prior.max is not None
        },
        time_unit=options.time_unit,
        tolerance=tolerance,
        drifts={name: prior.drift for name, prior in unknowns.items() if prior.drift},
        noise={name: s.std for name, s in zip(measured, sensors.values(), strict=True) if s.std},
        nominals={name: prior.nominal for name, prior in bounded.items() if prior.nominal},
    )


def _bounds(name: str, prior: Prior, variable: Variable | None) -> tuple[float, float]:
    low, high = prior.bounds(variable.min, variable.max) if variable else prior.bounds()
    if low > high:
        raise InputError(
            f"With the model's own bound, {name} would lie from {low:g} to {high:g}. "
            "Give both `min` and `max`."
        )
    return low, high


def _matched(given: Mapping[str, Prior], names: Sequence[str], strict: bool) -> dict[str, Prior]:
    """The priors by exact name: patterns apply in order, then exact names."""
    priors: dict[str, Prior] = {}
    for pattern in sorted(given, key=lambda pattern: pattern in names):
        try:
            found = expand(pattern, names, "state")
        except InputError as error:
            if strict:
                raise InputError(
                    f"states: {error} Parameters and inputs go under `unknowns`."
                ) from None
            continue
        for name in found:
            priors[name] = given[pattern].over(priors.get(name, Prior()))
    return priors


def _priors(
    x: Sequence[Variable], states: Mapping[str, Prior], unknowns: Mapping[str, Prior]
) -> dict[str, Prior]:
    variables = {variable.name: variable for variable in x}
    for name, prior in states.items():
        if keys := [key for key in UNKNOWNS_ONLY if getattr(prior, key)]:
            raise InputError(f"states.{name}: `{keys[0]}` is for unknowns only.")
    priors: dict[str, Prior] = {}
    for name, prior in unknowns.items():
        first = _completed(prior, variables[name], UNKNOWN_STD)
        for order in range(prior.order + 1):
            entry = Prior(0.0, std=first.std) if order else first
            drift = prior.drift if order == prior.order else None
            priors[derivative_name(name, order)] = replace(entry, drift=drift)
    own = [name for name in variables if name not in priors]
    # A pattern covers the model's states; an unknown's derivative is reached by its exact name.
    derivatives = {n: p for n, p in states.items() if n in priors and n not in unknowns}
    priors |= {name: prior.over(priors[name]) for name, prior in derivatives.items()}
    given = _matched({n: p for n, p in states.items() if n not in derivatives}, own, True)
    priors |= {n: _completed(given.get(n, Prior()), variables[n], STATE_STD) for n in own}
    return {name: priors[name] for name in variables}


def _completed(prior: Prior, variable: Variable, fraction: float) -> Prior:
    """`prior` with a standard deviation, and with its start checked against its bounds."""
    low, high = prior.bounds(variable.min, variable.max)
    centre = _centre(prior)
    if centre < low or centre > high:
        raise InputError(
            f"The start of {variable.name}, {centre:g}, is outside its bounds, {low:g} to "
            f"{high:g}. Correct `start`, or give `min` and `max`."
        )
    if prior.std is not None:
        return prior
    if isinstance(prior.start, tuple):  # that of a uniform distribution
        return replace(prior, std=(prior.start[1] - prior.start[0]) / math.sqrt(12))
    scale = variable.scale if variable.nominal or not abs(centre) > 0 else abs(centre)
    return replace(prior, std=min(fraction * scale, (high - low) / 4))
