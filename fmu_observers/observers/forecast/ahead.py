"""The forecast from an observer's newest row."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, suggest, warn
from fmu_observers.common.journal import written_rows
from fmu_observers.fmi.snapshots import MAX_KEPT
from fmu_observers.observers.forecast.rows import held_values, times_ahead, with_rows
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals
from fmu_observers.observers.timeline import Timeline

if TYPE_CHECKING:
    import pandas as pd

    from fmu_observers.observers.base import Observer

DEFAULT_ROWS = 20


def forecast_rows(
    observer: "Observer[Any]",
    timeline: Timeline[Any],
    times: Array,
    plan: Mapping[str, Array] | None = None,
) -> Array:
    """The result rows at these later times. The timeline is left as it was.

    `plan` has the `time` of each change, and then the values of inputs and doses, or NaN.
    """
    problem, newest = observer.problem, timeline.nodes[-1]
    signals = with_rows(problem, _planned(problem, newest.t, newest.u, plan or {}), times)
    # The row for now is needed only to change something now.
    signals = signals[0 if plan else 1 : int(np.argmin(np.abs(signals.times - times[-1]))) + 1]
    warn_of_lost_switches(problem, len(signals.times))
    table = np.full((len(signals.times), len(observer.columns.names)), np.nan)
    try:
        with timeline.branch():
            timeline.fill(table, signals, lambda _: None)
    except RunError as error:
        error.partial = written_rows(table)[bool(plan) :]
        raise
    return table[bool(plan) :]


def forecast_frame(
    observer: "Observer[Any]",
    timeline: Timeline[Any],
    horizon: float,
    inputs: object,
    period: float | None,
) -> "pd.DataFrame":
    """`Observer.forecast`."""
    from fmu_observers.observers.signals import result_frame

    if not timeline.nodes:
        raise InputError("There is no estimate to forecast from. Call `step` or `run` first.")
    now, horizon = timeline.nodes[-1].t, checks.number("horizon", horizon, above=0)
    times = times_ahead(now, horizon, horizon / DEFAULT_ROWS if period is None else period)
    times[-1], names = now + horizon, observer.columns.names
    plan = None if inputs is None else _read_plan(observer.problem, inputs, now)
    try:
        return result_frame(forecast_rows(observer, timeline, times, plan), names, None)
    except RunError as error:
        error.partial = result_frame(error.partial, names, None)
        raise


def warn_of_lost_switches(problem: Problem, rows: int) -> None:
    """C has room for so many saved states of such an FMU, and a forecast's take their places."""
    if rows > MAX_KEPT // 2 and problem.model.has_events and not problem.system.has_derivatives:
        warn(
            f"After a forecast of more than {MAX_KEPT // 2:,} rows, a Co-Simulation FMU may have "
            "forgotten its switches. Forecast over fewer rows, or export it for Model Exchange."
        )


def _read_plan(problem: Problem, inputs: object, now: float) -> dict[str, Array]:
    import pandas as pd

    if isinstance(inputs, Mapping | pd.Series):
        inputs = pd.DataFrame([{**inputs, "time": now}])
    if not isinstance(inputs, pd.DataFrame):
        raise InputError(f"Give `inputs` by name or as a DataFrame, not {inputs!r}.")
    frame = inputs.reset_index() if inputs.index.name == "time" else inputs
    if "time" not in frame or not pd.api.types.is_numeric_dtype(frame["time"]):
        raise InputError("`inputs` needs a column `time`, with numbers in the `time_unit`.")
    doses = [column.name for column in problem.further_columns if column.role == "dose"]
    known = ["time", *(variable.name for variable in problem.system.inputs), *doses]
    plan = {}
    for name, column in frame.items():
        if name not in known:
            raise InputError(f"This observer has no input '{name}'. {suggest(str(name), known)}")
        plan[name] = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        if not np.isfinite(plan[name][column.notna().to_numpy() | (name == "time")]).all():
            raise InputError(f"Each value of `{name}` in `inputs` must be a finite number.")
    if (np.diff(plan["time"]) <= 0).any() or (plan["time"] < now).any():
        raise InputError(f"The times of `inputs` must increase, from now on. Now is {now:.12g}.")
    return plan


def _planned(problem: Problem, now: float, u: Array, plan: Mapping[str, Array]) -> Signals:
    """A log without samples, from now on."""
    times = np.union1d([now], plan.get("time", []))

    def column(name: str) -> Array:
        values = np.full(len(times), np.nan)
        if name in plan:
            values[len(times) - len(plan[name]) :] = plan[name]
        return values

    given = [column(variable.name) for variable in problem.system.inputs]
    added, inputs = problem.augmentation, np.empty((len(times), len(u)))
    for i, values in enumerate(given):
        values = np.append(u[i], values[1:]) if np.isnan(values[0]) else values
        known = ~np.isnan(values)
        is_ramped = added and added.ramped[i]
        inputs[:, i] = (
            np.interp(times, times[known], values[known]) if is_ramped else held_values(values)
        )
    further = [column(entry.name) for entry in problem.further_columns]
    further += [given[i] * 0 + 1 for i in added.noisy] if added else []
    samples = np.full((len(times), len(problem.sensors)), np.nan)
    return Signals(times, inputs, samples, np.column_stack(further) if further else None)
