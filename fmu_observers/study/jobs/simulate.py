"""A model run forward under given inputs."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, warn
from fmu_observers.common.files import PathLike
from fmu_observers.common.journal import MAX_CELLS, new_table, written_rows
from fmu_observers.common.progress import progress
from fmu_observers.fmi.load import load
from fmu_observers.fmi.native.system import accelerated
from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source
from fmu_observers.models.balances import Balance, BalancedSystem
from fmu_observers.models.model import Layout, Model, Simulation, Value
from fmu_observers.models.runs import SystemRun
from fmu_observers.observers.problem import further_outputs
from fmu_observers.observers.signals import held, in_model_unit, side_by_side

MAX_ROWS = 20_000_000
TOLERANCE = 1e-9


def simulate(
    model: Model | PathLike,
    stop: float,
    step: float,
    *,
    inputs: PathLike | pd.DataFrame | None = None,
    values: Mapping[str, Value] | None = None,
    outputs: Sequence[str] = (),
    balances: Mapping[str, Balance] | None = None,
    time_unit: str = "s",
    model_name: str | None = None,
    libraries: Sequence[PathLike] = (),
) -> pd.DataFrame:
    """Run a model forward from time 0.

    Args:
        model: a loaded model, or what `load` takes.
        stop: the last time.
        step: the time between result rows.
        inputs: a table with a column for each input or parameter that changes. A row holds from
            its time to the next row's.
        values: parameters, constant inputs and start values.
        outputs: further variables to report; `*` in a name matches any text.
        balances: quantities that the plant conserves, which are restored at every row.
        time_unit: of `stop`, `step` and the tables' times.
        model_name: which model of a Modelica file or package, such as "Dairy.Lines.Chilling".
        libraries: folders of Modelica libraries that the model uses, beside `MODELICAPATH`.

    Returns:
        A DataFrame with `time`, the states and the outputs.

    Raises:
        RunError: with the table up to the failure as `partial`.

    Example:
        >>> import fmu_observers as fo
        >>> table = fo.simulate("tclab", 60, 20, values={"Q1": 50}, time_unit="min")
        >>> table["TS"].round(1).tolist()
        [22.2, 60.6, 60.6, 60.6]
    """
    times = _grid(checks.number("stop", stop, least=0), checks.number("step", step, above=0))
    if isinstance(model, Model) and (model_name or libraries):
        raise InputError(
            "The model is loaded already. Give `model_name` and `libraries` to `load`."
        )
    with (
        nullcontext(model)
        if isinstance(model, Model)
        else load(model, model_name=model_name, libraries=libraries) as loaded
    ):
        values = dict(values or {})
        names, changes, u = _read_inputs(loaded, inputs, values, time_unit)
        reported = [v.name for v in loaded.states + loaded.outputs if v.type != "string"]
        reported += further_outputs(loaded, outputs)
        layout = Layout(
            inputs=names,
            reported=list(dict.fromkeys(reported)),
            values=values,
            time_unit=time_unit,
            tolerance=TOLERANCE,
        )
        columns = ["time", *layout.reported]
        if len(times) * len(columns) > MAX_CELLS:
            raise InputError(f"The result would pass {MAX_CELLS:,} numbers. Take a longer `step`.")
        table = new_table(len(times), columns)
        try:
            _fill(table, loaded, layout, times, changes, u, balances)
        except RunError as error:
            rows = written_rows(table)
            error.partial = pd.DataFrame(rows, columns=columns) if len(rows) else None
            raise
    return pd.DataFrame(table, columns=columns, copy=False)


def _grid(stop: float, step: float) -> Array:
    if stop / step > MAX_ROWS:
        raise InputError(
            f"A `stop` of {stop:g} in steps of {step:g} is more than {MAX_ROWS:,} rows. "
            "Take a longer `step`."
        )
    times = np.arange(max(math.ceil(stop / step - 1e-9), int(stop > 0))) * step
    # Rounding keeps 3 × 0.1 from showing as 0.30000000000000004.
    digits = 14 - math.ceil(math.log10(stop)) if stop else 0
    return np.append(times.round(digits) if 0 < digits < 23 else times, stop)


def _read_inputs(
    model: Model, table: PathLike | pd.DataFrame | None, values: Mapping[str, Value], unit: str
) -> tuple[list[str], Array, Array]:
    """The names of what the table drives, the times of its rows, and the rows."""
    if table is None:
        return [], np.zeros(1), np.empty((1, 0))
    if not isinstance(table, str | os.PathLike | pd.DataFrame):
        raise InputError("`inputs` must be a file or a DataFrame. Give constants as `values`.")
    source = table if isinstance(table, pd.DataFrame) else Source(file=Path(table))
    label = source.file if isinstance(source, Source) else "The table of inputs"
    free = [
        v for v in model.inputs + model.parameters if v.name not in values and v.type != "string"
    ]
    log = read_log([source], [], optional=[v.name for v in free], time_unit=unit)
    # `f` may be a parameter and `F` an input: a column that both match belongs to the input.
    by_origin = {log.origins[v.name]: v for v in reversed(free) if v.name in log.values}
    found = list(reversed(by_origin.values()))
    if not found:
        raise InputError(
            f"{label} has no column named like a free input of {model.name}. "
            f"Those are: {listing(v.name for v in free if v.role == 'input')}."
        )
    if absent := [f"{v.name} = {v.start:g}" for v in free if v.role == "input" and v not in found]:
        warn(f"{label} has no column for some inputs, which keep their start: {listing(absent)}.")
    if log.times[0] > 0:
        warn(f"{label} starts at time {log.times[0]:.12g}; its first row is used from time 0.")
    columns = [held(log, in_model_unit(log, v.name, None, v), v.name) for v in found]
    return [v.name for v in found], log.times, side_by_side(columns, len(log.times))


def _fill(
    table: Array,
    model: Model,
    layout: Layout,
    times: Array,
    changes: Array,
    u: Array,
    balances: Mapping[str, Balance] | None,
) -> None:
    slack = 1e-12 * max(times[-1], 1e-300)
    row = max(int(np.searchsorted(changes, slack, side="right")) - 1, 0)
    now = 0.0
    plant: Simulation
    if balances:
        system = BalancedSystem(model, layout, balances)
        system.inner = accelerated(system.inner)
        plant = SystemRun(system).start(u[row], now)
    else:
        plant = model.simulation(layout, u[row])
    with plant, progress("Simulating", len(times)) as advance:
        for index, t in enumerate(times.tolist()):
            while now < t:
                change = float(changes[row + 1]) if row + 1 < len(changes) else math.inf
                end = change if change < t - slack else t
                plant.advance(u[row], end - now)
                now = end
                while row + 1 < len(changes) and changes[row + 1] <= now + slack:
                    row += 1
            table[index] = [t, *plant.read(u[row])]
            advance(1)
