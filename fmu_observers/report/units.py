"""The units of the log, which a report offers beside the model's."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from fmu_observers.common.errors import InputError
from fmu_observers.common.units import conversion
from fmu_observers.observers.run import Run
from fmu_observers.report.charts import OtherUnit

# Within this factor of a logged temperature, a hidden one is taken for no difference of two.
ALIKE = 5.0


def other_units(run: Run, logged: Mapping[str, str]) -> dict[str, OtherUnit]:
    """The log's unit for each logged variable, and for others that have its unit in the model."""
    variables = {v.name: v for v in (*run.variables, *run.inputs)}
    values = {v.name: run.column("value", v.name) for v in run.variables}
    values |= dict(zip((v.name for v in run.inputs), run.signals.inputs.T, strict=True))
    own = {}
    for name in (name for name in logged if name in variables):
        with suppress(InputError):
            own[name] = OtherUnit(logged[name], *conversion(variables[name].unit, logged[name]))
    found = dict(own)
    for source, unit in own.items():
        for name, variable in variables.items():
            if name not in found and variable.unit == variables[source].unit != "1":
                sizes = [np.abs(values[one][-1]) for one in (name, source)]
                if not unit.offset or (max(sizes) < ALIKE * min(sizes)):
                    found[name] = unit
    return {name: unit for name, unit in found.items() if unit[1:] != (1.0, 0.0)}
