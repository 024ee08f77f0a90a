"""The base class of every observer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Generic, TypeVar, Unpack

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, suggest, warn
from fmu_observers.common.journal import new_table, written_rows
from fmu_observers.common.progress import progress
from fmu_observers.models.model import Model
from fmu_observers.observers.columns import name_columns
from fmu_observers.observers.native.timeline import fallback_reason, new_timeline, with_fast_model
from fmu_observers.observers.problem import Measurements, ObserverOptions, make_problem
from fmu_observers.observers.records import Columns, Correction, Estimate, Signals
from fmu_observers.observers.timeline import Node, Timeline

State = TypeVar("State")
Values = Mapping[str, float | None]


class Observer(ABC, Generic[State]):
    """Estimates a model's state from measurements: see `step`.

    To add a method, write the four hooks `initial`, `predict`, `correct` and `summarize`, take
    its settings as annotated keyword arguments, and list it in `kinds.py`. Its state is a value:
    a named tuple of arrays, numbers and such tuples, which no hook changes in place. Late
    samples, gating, results and checkpoints then come with the base class.

    Attributes:
        spreads: what `summarize` gives for each variable, after its value.
        extras: the names of the method's own columns, which `summarize` gives last.
    """

    spreads: tuple[str, ...] = ("std",)
    extras: tuple[str, ...] = ()

    def __init__(
        self, model: Model, measurements: Measurements, **setup: Unpack[ObserverOptions]
    ) -> None:
        self.problem, self._why_python = with_fast_model(make_problem(model, measurements, setup))
        self.system = self.problem.system
        self._input_index = {v.name: i for i, v in enumerate(self.system.inputs)}
        self._sensor_index = {name: i for i, name in enumerate(self.problem.sensors)}

    @abstractmethod
    def initial(self, u: Array, t: float) -> State:
        """The state before any sample."""

    @abstractmethod
    def predict(self, state: State, u: Array, t: float, dt: float) -> State:
        """The state at `t + dt`, with `u` held."""

    @abstractmethod
    def correct(self, state: State, u: Array, t: float, y: Array) -> tuple[State, Correction]:
        """The state after the samples `y`, where NaN is a missing one; all may be missing."""

    @abstractmethod
    def summarize(self, state: State, u: Array, t: float) -> Array:
        """The values of `problem.reported`, then each of their `spreads`, then the `extras`."""

    @cached_property
    def columns(self) -> Columns:
        names = [variable.name for variable in self.problem.reported]
        return name_columns(names, self.spreads, self.extras, self.problem.sensors)

    @cached_property
    def timeline(self) -> Timeline[State]:
        """What `step` has seen, as far back as a late sample can reach."""
        return new_timeline(self)

    @property
    def path(self) -> str:
        """Where `run` and `step` compute, and why if that is not all in C."""
        if self._why_python:
            return f"Python ({self._why_python})"
        reason = fallback_reason(self)
        return f"Python, with the model in C ({reason})" if reason else "C"

    def __getstate__(self) -> tuple[dict[str, Any], list[Node[State]]]:
        attributes = dict(self.__dict__)
        timeline = attributes.pop("timeline", None)
        return attributes, timeline.nodes if timeline else []

    def __setstate__(self, state: tuple[dict[str, Any], list[Node[State]]]) -> None:
        self.__dict__.update(state[0])
        if state[1]:
            self.timeline.nodes = state[1]

    def reset(self) -> None:
        """Forget every step, and start again from the priors."""
        self.__dict__.pop("timeline", None)

    def step(
        self, t: float, inputs: Values | None = None, measurements: Values | None = None
    ) -> Estimate:
        """Predict up to `t` under the inputs held so far, then correct with the measurements.

        `inputs` hold from `t` on, and the measurements see them. An input that is left out,
        None or NaN keeps its value; such a measurement is a missing sample. After an error the
        observer is as it was before the call.
        """
        t = checks.number("t", t)
        held = self.timeline.inputs
        u = as_vector(inputs, self._input_index, "input")
        if held is None:
            u = self._first_inputs(u)
        else:
            np.copyto(u, held, where=np.isnan(u))
        y = as_vector(measurements, self._sensor_index, "measurement")
        return Estimate(self.columns, self.timeline.advance(t, u, y))

    def run(self, signals: Signals) -> Array:
        """The result rows of a whole log, from the priors. `step` is left as it was.

        Raises:
            RunError: with the rows up to the failure as `partial`.
        """
        table = new_table(len(signals.times), self.columns.names)
        with progress("Estimating", len(table)) as advance:
            try:
                new_timeline(self).fill(table, signals, advance)
            except RunError as error:
                error.partial = written_rows(table)
                raise
        return table

    def _first_inputs(self, u: Array) -> Array:
        unset = [v for v, value in zip(self.system.inputs, u, strict=True) if math.isnan(value)]
        if unset:
            held = listing(f"{v.name} = {v.start:g}" for v in unset)
            warn(
                f"The first step gave no value for some inputs, so they keep the model's start: "
                f"{held}. Give them in `inputs`, or as constants in `parameters`."
            )
        return np.where(np.isnan(u), [v.start for v in self.system.inputs], u)


def as_vector(values: Values | None, index: Mapping[str, int], noun: str) -> Array:
    """Values by name in the order of `index`, with NaN for those left out."""
    if values is not None and not hasattr(values, "items"):
        raise InputError(f"Give each {noun} by name, as in {{'NAME': 1.5}}, not {values!r}.")
    vector = [math.nan] * len(index)
    for name, value in () if values is None else values.items():
        if name not in index:
            raise InputError(f"This observer has no {noun} '{name}'. {suggest(name, index)}")
        try:
            number = math.nan if value is None else float(value)
        except (TypeError, ValueError):
            number = math.nan if str(value) == "<NA>" else math.inf  # a gap in pandas
        if math.isinf(number):
            raise InputError(
                f"The {noun} {name} is {value!r}. Give a finite number, or None for a gap."
            )
        vector[index[name]] = number
    return np.array(vector)
