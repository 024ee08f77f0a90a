"""What a problem adds to its model's system, and where each part of that lies in the vectors."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.units import difference_unit
from fmu_observers.common.variables import Variable
from fmu_observers.models.model import Layout
from fmu_observers.models.system import System
from fmu_observers.observers.augmented.features import Features
from fmu_observers.observers.augmented.outputs import OutputMap
from fmu_observers.observers.priors import Input, Prior, noise_floors

# The relative tolerance of an average, where derivatives come from differences of steps.
ROUGH_AVERAGE = 1e-3
ADDED_NAME = re.compile(r"(noise|next_noise|average)\(")


class FurtherColumn(NamedTuple):
    """A column of a log that is neither an input nor a sample.

    Attributes:
        owner: the sensor whose `std` it gives, or the state that it doses.
        variable: the owner's, whose unit its numbers are differences in.
    """

    role: Literal["std", "dose", "batch"]
    name: str
    owner: str
    variable: Variable


class RowValues(NamedTuple):
    """Views of a node's y. A row of a log gives the parts up to `counts`.

    Attributes:
        stds, batch: as last given.
        counts: for each noisy input, its samples so far; between two, with the share of the way.
            A row gives only that share: 1 with a sample, and NaN if it is not known.
        last: each sensor's last reading, where any ignores repeats.
        noise: the std of each sample, where any varies; NaN for the sensor's own.
        marks: what each of the averages' states does here: a MARK_* of runtime/constants.py.
    """

    samples: Array
    stds: Array
    doses: Array
    batch: Array
    counts: Array
    last: Array
    noise: Array
    marks: Array


class Conditions(NamedTuple):
    """Views of the u that a timeline hands through an observer's hooks to the system.

    Attributes:
        inputs, slopes: each input at the time `origin`, and its rate.
        shares, share_rates: how much of each state of noise is in its input, likewise.
        stage: a STAGE_* of runtime/constants.py. An event is a step of no length.
        renewals: the noisy inputs that have reached a new sample, in an event.
        weights: a matrix that multiplies the sensors' outputs, or zeros for none.
    """

    inputs: Array
    origin: Array
    slopes: Array
    shares: Array
    share_rates: Array
    marks: Array
    stage: Array
    renewals: Array
    doses: Array
    weights: Array


class Augmentation:
    """The state gains the noise of inputs, and then the averages that sensors are gathering.

    An input that is noisy or interpolated is an unknown of the inner system, so that the model's
    own integrator follows its ramp and gives the derivatives by it.

    Attributes:
        n: the number of the model's states and the unknowns.
        added: the further states, with their `priors`.
        varied, places: the inputs that are unknowns of the inner system, and where in its state.
        noisy, first_noise: the noisy inputs, and where the noise of each is among the added states.
            That of the next sample follows it, for an input that is interpolated.
        averaged, gatherers: the sensors that average, and which of them each average is for.
        restarted: the entries of the state that start again with each batch.
        fading: for each entry of the state, 1 over its correlation time; 0 if it has none.
        steers: whether a step needs more than the inputs.
    """

    def __init__(
        self, features: Features, layout: Layout, outputs: OutputMap, plain: System
    ) -> None:
        self.features, self.outputs = features, outputs
        self.variables = outputs.variables(plain.outputs)
        self.n = len(plain.states)
        self.added: list[Variable] = []
        self.priors: dict[str, Prior] = {}
        self._plan_inputs(layout, plain.inputs)
        self._plan_sensors(plain.states)
        self.average_tolerance = 10 * plain.tolerance if plain.has_derivatives else ROUGH_AVERAGE
        states = {variable.name: variable for variable in plain.states}
        self.dosed = np.array([list(states).index(name) for name in features.doses], dtype=int)
        self.columns = self._columns(states)
        moving = [k < order for order in layout.unknowns.values() for k in range(order + 1)]
        own = self.n - len(moving)
        self.linked = np.array([False] * own + moving)
        owners = [name for name, order in layout.unknowns.items() for _ in range(order + 1)]
        self.restarted = np.array([True] * own + [name in features.per_run for name in owners])
        self.fading = 1 / np.array([features.coloured.get(name, np.inf) for name in states])
        self.first_unknown = own
        events = features.doses or features.batch
        self.steers = bool(self.added or len(self.varied) or events or features.coloured)
        self._lay_out()

    def _plan_inputs(self, layout: Layout, variables: Sequence[Variable]) -> None:
        inputs = [self.features.inputs.get(v.name, Input()) for v in variables]
        self.input_delays = np.array([entry.delay for entry in inputs], dtype=float)
        self.input_stds = np.array([entry.std for entry in inputs], dtype=float)
        self.ramped = np.array([entry.interpolate == "linear" for entry in inputs], dtype=bool)
        is_varied = self.ramped | (self.input_stds > 0)
        self.varied, self.held = np.flatnonzero(is_varied), np.flatnonzero(~is_varied)
        widths = 1 + self.ramped[self.varied]
        self.places = self.n + np.cumsum(widths) - widths
        self.inner_layout = replace(
            layout,
            inputs=[variables[i].name for i in self.held.tolist()],
            unknowns={
                **layout.unknowns,
                **{variables[i].name: int(self.ramped[i]) for i in self.varied.tolist()},
            },
        )
        self.noisy, first = np.flatnonzero(self.input_stds), []
        for i in self.noisy.tolist():
            first.append(len(self.added))
            name, std = variables[i].name, inputs[i].std
            unit, about = difference_unit(variables[i].unit), f"True minus logged value of {name}"
            self._add(Variable(f"noise({name})", "state", 0.0, unit, about, std), std)
            if self.ramped[i]:
                about += ", at its next sample"
                self._add(Variable(f"next_noise({name})", "state", 0.0, unit, about, std), std)
        self.first_noise, self.n_noise = np.array(first, dtype=int), len(self.added)

    def _plan_sensors(self, states: Sequence[Variable]) -> None:
        sensors = list(self.features.sensors.values())
        self.periods = np.array([sensor.average or 0.0 for sensor in sensors])
        self.averaged = np.flatnonzero(self.periods)
        gatherers = []
        for place, i in enumerate(self.averaged):
            y = self.variables[i]
            for count in range(1, sensors[i].overlap + 1):
                name = f"average({y.name})" if count == 1 else f"average({y.name},{count})"
                about = f"What a sample of {y.name} averages, once it has come"
                self._add(Variable(name, "state", 0.0, y.unit, about, y.scale), 0.0)
                gatherers.append(place)
        self.gatherers = np.array(gatherers, dtype=int)
        self.wraps = np.array([sensor.wrap or 0.0 for sensor in sensors])
        self.shares = np.array([sensor.share or 0.0 for sensor in sensors])
        self.by_column = np.flatnonzero([sensor.std_column is not None for sensor in sensors])
        least = noise_floors(states, self.variables[: len(sensors)])
        self.floors = np.maximum([sensor.floor for sensor in sensors], least)
        self.ignores_repeats = np.array([sensor.repeats == "ignore" for sensor in sensors])

    def _add(self, variable: Variable, std: float) -> None:
        self.added.append(variable)
        self.priors[variable.name] = Prior(0.0, std=std)

    def _columns(self, states: Mapping[str, Variable]) -> list[FurtherColumn]:
        features = self.features
        columns = [
            FurtherColumn("std", sensor.std_column, name, y)
            for (name, sensor), y in zip(features.sensors.items(), self.variables, strict=False)
            if sensor.std_column is not None
        ]
        columns += [FurtherColumn("dose", c, n, states[n]) for n, c in features.doses.items()]
        if features.batch is not None:
            columns.append(FurtherColumn("batch", features.batch, "", Variable("batch", "input")))
        return columns

    def _lay_out(self) -> None:
        m, p, averages = len(self.periods), len(self.ramped), len(self.gatherers)
        varies = self.shares.any() or len(self.by_column)
        given = m, len(self.by_column), len(self.dosed), self.features.batch is not None
        own = m * self.ignores_repeats.any(), m * bool(varies), averages
        self._row = _slices([*given, len(self.noisy), *own])
        self.row_size, self.node_size = self._row[4].stop, self._row[-1].stop
        steps = p, 1, p, self.n_noise, self.n_noise, averages, 1
        self._conditions = _slices([*steps, len(self.noisy), len(self.dosed), m * m])

    def values(self, y: Array) -> RowValues:
        return RowValues(*[y[part] for part in self._row])

    def conditions(self, u: Array) -> Conditions:
        return Conditions(*[u[part] for part in self._conditions])

    def widened(self, u: Array) -> Array:
        """A copy of u with all its `Conditions`. Inputs alone are held, and have no noise."""
        wide = np.zeros(self._conditions[-1].stop)
        wide[: len(u)] = u
        return wide

    def given(self, u: Array, y: Array) -> Array:
        """A row's y, from its inputs with their gaps and from its samples and further columns."""
        return np.append(y, np.where(np.isnan(u[self.noisy]), np.nan, 1.0))

    def spec(self) -> dict[str, Any]:
        """For runtime/augmented/augmented.h."""
        names = (
            *("input_delays", "input_stds", "ramped", "varied", "held", "places", "noisy"),
            *("first_noise", "n_noise", "periods", "averaged", "gatherers", "wraps", "shares"),
            *("by_column", "floors", "ignores_repeats", "dosed", "linked", "restarted"),
            *("fading", "first_unknown", "steers", "average_tolerance"),
        )
        features = self.features
        return {name: getattr(self, name) for name in names} | {
            "batches": features.batch is not None,
            "censors": features.censors,
            "correlation": [] if features.correlation is None else features.correlation,
            "output_scale": [variable.scale for variable in self.variables],
            **self.outputs.spec(),
        }


def _slices(sizes: Sequence[Any]) -> list[slice]:
    ends = np.cumsum(sizes, dtype=int).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
