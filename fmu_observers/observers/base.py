"""The base class of every observer."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, suggest, warn
from fmu_observers.common.journal import new_table, written_rows
from fmu_observers.common.progress import progress
from fmu_observers.common.text import label_number
from fmu_observers.observers.cost import CostNotice
from fmu_observers.observers.laws.graph import GrowingLaws
from fmu_observers.observers.laws.law import Law
from fmu_observers.observers.native.timeline import fallback_reason, new_timeline, with_fast_model
from fmu_observers.observers.options import OPTION_NAMES, ObserverOptions, explained
from fmu_observers.observers.problem import make_problem
from fmu_observers.observers.records import Columns, Correction, Estimate, Signals, name_columns
from fmu_observers.observers.timeline import Node, Timeline

if TYPE_CHECKING:
    import pandas as pd

    from fmu_observers.observers.kalman.reduced.filter import ReducedFilter

# Past this size only the newest estimate keeps its covariance, or a list of them would fill memory.
MAX_KEPT_STATES = 30
State = TypeVar("State")
Values = Mapping[str, float | None]


class _OldName:
    """`spreads`, which programs may read or set in place of `uncertainty_columns`."""

    def __get__(self, observer: Any, kind: Any) -> tuple[str, ...]:
        return (kind if observer is None else observer).uncertainty_columns

    def __set__(self, observer: Any, columns: tuple[str, ...]) -> None:
        observer.uncertainty_columns = columns


@explained
class Observer(ObserverOptions, ABC, Generic[State]):
    """The base of every kind of observer: `step` takes one row of a log, and `run` all of it.

    To add a method, write the four hooks `initial`, `predict`, `correct` and `summarize`. Its
    state is a value: a named tuple of arrays, numbers and such tuples, which no hook changes in
    place. Late samples, gating, results and checkpoints then come with the base class.

    Args:
        Those of every `Observer`, which `help` lists.

    Attributes:
        uncertainty_columns: what `summarize` gives for each variable, after its value.
        spreads: another name for `uncertainty_columns`.
        extras: the names of the method's own columns, which `summarize` gives last.
        problem: the priors and sensors, as arrays over the state vector.
        system: the model, as maps of the state vector.

    Example:
        An observer that only follows the model:

        >>> import numpy as np
        >>> import fmu_observers as fo
        >>> class OpenLoop(fo.Observer):
        ...     uncertainty_columns = ()
        ...     def initial(self, u, t):
        ...         return self.problem.start(u, t)
        ...     def predict(self, x, u, t, dt):
        ...         return self.system.flow(x, u, t, dt, keep=True)
        ...     def correct(self, x, u, t, y):
        ...         seen = self.system.output(x, u, t)[:1]
        ...         return x, fo.Correction(seen, y - seen, np.full((1, 1), np.nan), np.nan)
        ...     def summarize(self, x, u, t):
        ...         return np.append(x, self.system.output(x, u, t)[1:])
        >>> with fo.load("tclab") as model:
        ...     observer = OpenLoop(model, {"TS": 0.1}, parameters={"Q1": 50})
        ...     observer.step(0)["TH"] < observer.step(60)["TH"]
        True
    """

    uncertainty_columns: tuple[str, ...] = ("std",)
    spreads = _OldName()
    extras: tuple[str, ...] = ()
    _newest: Estimate | None = None
    _reduced: "ReducedFilter | None" = None  # what does the work, at a reduced rank
    _chosen_in_run: dict[str, float] | None = None
    _end_of_run: Timeline[State] | None = None

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if not isinstance(given := inspect.getattr_static(cls, "spreads"), _OldName):
            cls.uncertainty_columns, cls.spreads = given, _OldName()

    def __post_init__(self) -> None:
        # The options are not kept as attributes, so a subclass may use their names.
        options = ObserverOptions(**{name: vars(self).pop(name) for name in OPTION_NAMES})
        self.problem, self._why_python = with_fast_model(make_problem(options, type(self)))
        self._options = options  # for a second opinion on a run
        self.system = self.problem.system
        self._input_index = {v.name: i for i, v in enumerate(self.system.inputs)}
        self._sensor_index = {name: i for i, name in enumerate(self.problem.sensors)}

    @abstractmethod
    def initial(self, u: Array, t: float) -> State:
        """The hook that starts a run.

        Args:
            u, t: the inputs and the time of the first row.

        Returns:
            The state before any sample.
        """

    @abstractmethod
    def predict(self, state: State, u: Array, t: float, dt: float) -> State:
        """The hook that moves the state through time.

        Args:
            state: at the time `t`.
            u: the inputs, held from `t` on.
            t, dt: the start and the length of the step.

        Returns:
            The state at `t + dt`.
        """

    @abstractmethod
    def correct(self, state: State, u: Array, t: float, y: Array) -> tuple[State, Correction]:
        """The hook that takes in samples.

        Args:
            state, u, t: the state, the inputs and the time of the samples.
            y: a sample for each sensor, where NaN is a missing one; all may be missing.

        Returns:
            The state after the samples, and what they showed.
        """

    @abstractmethod
    def summarize(self, state: State, u: Array, t: float) -> Array:
        """The hook that gives the numbers of a result row.

        Args:
            state, u, t: the state, the inputs and the time of the row.

        Returns:
            The values of `problem.reported`, then their `uncertainty_columns`, then the `extras`.
        """

    def state_covariance(self, state: State) -> Array | None:
        """The optional hook behind `Estimate.covariance`.

        Args:
            state: as `correct` gave it.

        Returns:
            The covariance of the state vector's error, or None if the method has none.
        """
        return None

    def chosen_settings(self, state: State) -> dict[str, float]:
        """The optional hook behind `chosen`.

        Args:
            state: as `correct` gave it.

        Returns:
            The settings that the method has chosen from the data so far, by name.
        """
        return {}

    @property
    def chosen(self) -> dict[str, float]:
        """The settings chosen from the data, such as `theta`, as of the last `step` or `run`."""
        if self._chosen_in_run is not None:
            return self._chosen_in_run
        return self.chosen_settings(self.timeline.nodes[-1].after) if self.timeline.nodes else {}

    @cached_property
    def columns(self) -> Columns:
        """The layout of a result row; `columns.names` lists its names."""
        names = [variable.name for variable in self.problem.reported]
        return name_columns(names, self.uncertainty_columns, self.extras, self.problem.sensors)

    @cached_property
    def timeline(self) -> Timeline[State]:
        """What `step` has seen, as far back as a late sample can reach."""
        return new_timeline(self)

    @cached_property
    def _growing_laws(self) -> GrowingLaws:
        return GrowingLaws(self.problem, self.columns)

    @property
    def laws(self) -> dict[str, Law]:
        """The `Law` of each unknown with `function_of`, over the range that `step` has seen so far.

        One appears once its argument has moved clearly. It needs a `drift` or an `order` to move.
        """
        return self._growing_laws.laws()

    @property
    def path(self) -> str:
        """Where `run` and `step` compute, and why if that is not all in C."""
        if self._why_python:
            return f"Python ({self._why_python})"
        reason = fallback_reason(self)
        return f"Python, with the model in C ({reason})" if reason else "C"

    @property
    def counts(self) -> dict[str, int]:
        """The work that the model has done for this observer since it was made.

        `rhs` counts evaluations of the derivatives, `jacobians` their Jacobians (by Co-Simulation,
        those of a step), `outputs` readings of computed variables, and `steps` those of the
        integrator or of a Co-Simulation FMU. Evaluations for finite differences count too.
        """
        return self.system.counts

    def __getstate__(self) -> tuple[dict[str, Any], list[Node[State]]]:
        attributes = dict(self.__dict__)
        timeline = attributes.pop("timeline", None)
        attributes.pop("_end_of_run", None)
        return attributes, timeline.nodes if timeline else []

    def __setstate__(self, state: tuple[dict[str, Any], list[Node[State]]]) -> None:
        self.__dict__.update(state[0])
        if state[1]:
            self.timeline.nodes = state[1]

    def reset(self) -> None:
        """Forget every step, and start again from the priors."""
        for name in ("timeline", "_growing_laws", "_chosen_in_run", "_end_of_run"):
            self.__dict__.pop(name, None)

    def step(
        self, t: float, inputs: Values | None = None, measurements: Values | None = None
    ) -> Estimate:
        """Predict up to `t` under the inputs held so far, then correct with the measurements.

        After an error the observer is as it was before the call.

        Args:
            t: the time of the row, in `time_unit`; not before the last one.
            inputs: values by name. They hold from `t` on, and the measurements see them. One that
                is left out, None or NaN keeps its value. Doses and the batch come here too, under
                the names of their columns.
            measurements: samples by name. One that is left out, None or NaN is missing. A sensor's
                `std_column` comes here too.

        Returns:
            The estimate at `t`.
        """
        t = checks.number("t", t)
        held = self.timeline.inputs
        if self.problem.augmentation is None:
            u = as_vector(inputs, self._input_index, "input")
            y = as_vector(measurements, self._sensor_index, "measurement")
        else:
            u, y = self._with_further_columns(inputs, measurements)
        if held is None:
            u = self._first_inputs(u)
        else:
            np.copyto(u, held, where=np.isnan(u))
        row, state = self.timeline.advance(t, u, y), self.timeline.snapshot()
        self._chosen_in_run = self._end_of_run = None
        self._growing_laws.add(row)
        estimate = Estimate(self.columns, row, lambda: self.state_covariance(state()))
        if len(self.system.states) > MAX_KEPT_STATES:
            if self._newest is not None:
                self._newest._covariance = None
            self._newest = estimate
        return estimate

    @overload
    def run(self, signals: Signals) -> Array: ...
    @overload
    def run(self, signals: "pd.DataFrame") -> "pd.DataFrame": ...
    def run(self, signals: "pd.DataFrame | Signals") -> "pd.DataFrame | Array":
        """Estimate over a whole log, from the priors. `step` is left as it was.

        Args:
            signals: a DataFrame with a column for each input and each measurement, named like it.
                Times are a column such as `time`, or the index: numbers in `time_unit`, or dates.
                NaN is a missing sample, or an input that keeps its value.

        Returns:
            A DataFrame with a row for each time, and the columns of a study's result.

        Raises:
            RunError: with the rows up to the failure as `partial`.
        """
        if isinstance(signals, Signals):
            return self._rows(signals)
        from fmu_observers.observers.signals import read_frame, result_frame

        arrays, log = read_frame(self.problem, signals)
        try:
            return result_frame(self._rows(arrays), self.columns.names, log.timestamps)
        except RunError as error:
            if error.partial is not None:
                error.partial = result_frame(error.partial, self.columns.names, log.timestamps)
            raise

    def forecast(
        self,
        horizon: float,
        inputs: "Values | pd.DataFrame | None" = None,
        *,
        period: float | None = None,
    ) -> "pd.DataFrame":
        """Predict from the last `step`, or from the end of the last `run`. Nothing is changed.

        Args:
            horizon: how far ahead, in `time_unit`.
            inputs: values by name, which hold from now on; or a DataFrame of later values, with
                their times in the column `time`. Doses may be among them. An input that is left
                out keeps its value.
            period: the time between rows; by default a twentieth of `horizon`.

        Returns:
            A DataFrame like that of `run`, for the times after now and up to `horizon` later.

        Raises:
            RunError: with the rows up to the failure as `partial`.
        """
        from fmu_observers.observers.forecast.ahead import forecast_frame

        return forecast_frame(self, self._end_of_run or self.timeline, horizon, inputs, period)

    def _rows(self, signals: Signals) -> Array:
        table = new_table(len(signals.times), self.columns.names)
        with progress("Estimating", len(table)) as advance:
            try:
                (timeline := new_timeline(self)).fill(
                    table, signals, CostNotice(self, len(table), advance)
                )
            except RunError as error:
                error.partial = written_rows(table)
                raise
        self._chosen_in_run = self.chosen_settings(timeline.snapshot()()) if len(table) else {}
        self._end_of_run = timeline
        return table

    def _with_further_columns(
        self, inputs: Values | None, measurements: Values | None
    ) -> tuple[Array, Array]:
        plan = self.problem.augmentation
        assert plan is not None
        batch = plan.features.batch
        if isinstance(inputs, Mapping) and batch and isinstance(label := inputs.get(batch), str):
            inputs = {**inputs, batch: label_number(label) if label.strip() else None}
        stds = [column.name for column in plan.columns if column.role == "std"]
        events = [column.name for column in plan.columns if column.role != "std"]
        u, events_given = _as_vectors(inputs, self._input_index, events, "input")
        y, stds_given = _as_vectors(measurements, self._sensor_index, stds, "measurement")
        return u, plan.given(u, np.concatenate((y, stds_given, events_given)))

    def _first_inputs(self, u: Array) -> Array:
        unset = [v for v, value in zip(self.system.inputs, u, strict=True) if math.isnan(value)]
        if unset:
            held = listing(f"{v.name} = {v.start:g}" for v in unset)
            warn(
                f"The first step gave no value for some inputs, so they keep the model's start: "
                f"{held}. Give them in `inputs`, or as constants in `parameters`."
            )
        return np.where(np.isnan(u), [v.start for v in self.system.inputs], u)


def _as_vectors(
    values: Values | None, index: Mapping[str, int], further: list[str], noun: str
) -> tuple[Array, Array]:
    """`as_vector`, and the values of `further` names, which need not differ."""
    places = {name: i for i, name in enumerate(dict.fromkeys([*index, *further]))}
    vector = as_vector(values, places, noun)
    return vector[: len(index)], vector[[places[name] for name in further]]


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
