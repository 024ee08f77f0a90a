"""A column that lies far from what the model gives for it, as one in a wrong unit does."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing
from fmu_observers.common.findings import Finding, FindingKind
from fmu_observers.common.units import conversion
from fmu_observers.common.variables import Variable
from fmu_observers.observers.run import Run

FAR_COLUMN = FindingKind(
    "far-column",
    "All of a column lies far from what the model gives for it, as a wrong unit would make it.",
    "Check that the column is the right one, and give its `unit` in the study. If the model's "
    "value is the wrong one, correct its `start` or its parameters.",
)
# A factor that no rough start explains, and one that counts only if the model keeps pulling back.
FAR, APART = 50.0, 3.0
# An input's start is often a mere placeholder, so it takes more to doubt an input.
FAR_INPUT = 300.0
# How near a unit must bring the samples: a factor, or for temperatures a number of kelvins.
FITS, FITS_KELVIN = 2.0, 50.0
_USUAL_UNITS = (
    "K degC degF Pa bar kPa mbar MPa psi barg psig 1 % ppm kg/s kg/h t/h kg/min g/min g/h m3/s "
    "m3/h l/min l/h l/s ml/min gpm m mm cm kg g t mg m3 l ml W kW MW J kJ kWh mol/m3 mol/l "
    "kg/m3 mg/l rad deg rad/s rpm m/s km/h V mV kV A mA N kN s min h mol/s mol/h kmol/h"
)


def far_columns(run: Run) -> Iterator[Finding]:
    """The prediction of a sensor's first sample is the only one that its samples have not moved."""
    if not run.from_start:
        return
    for variable, values in zip(run.inputs, run.signals.inputs.T, strict=False):
        start = variable.start
        if variable.type == "real" and math.isfinite(start) and start not in (0, 1):
            is_far = np.any(values) and _factor(values, start) >= FAR_INPUT
            is_far = is_far or _is_other_scale(values, start, variable)
            if is_far and (units := _fitting_units(float(np.median(values)), start, variable)):
                yield _found(run, variable, values, start, units)
    variables = {variable.name: variable for variable in run.variables}
    for name in run.sensors:
        if found := _far_sensor(run, replace(variables[run.variable_of(name)], name=name)):
            yield found


def _far_sensor(run: Run, variable: Variable) -> Finding | None:
    samples, predicted = run.samples(variable.name), run.column("predicted", variable.name)
    rows = np.flatnonzero(~np.isnan(samples) & ~np.isnan(predicted))
    if len(rows) < 3:
        return None
    samples, predicted = samples[rows], predicted[rows]
    expected, std = float(predicted[0]), run.column("innovation_std", variable.name)[rows[0]]
    std = std if std > 0 else 0.1 * variable.scale
    if samples.min() - 2 * std <= expected <= samples.max() + 2 * std:
        return None
    first = float(np.median(samples[:3]))
    # After a wrong start the predictions come to the samples; a wrong unit keeps them to one side.
    later = (samples - predicted)[len(rows) // 2 :] * np.sign(first - expected)
    pulls_back = len(later) >= 5 and np.mean(later > 0) >= 0.9
    if abs(expected) > std:
        factor = _factor(samples, expected)
    else:
        factor = np.abs(samples).min() / (10 * max(std, variable.scale))
    is_far = factor >= FAR or _is_other_scale(samples, expected, variable)
    if not (is_far or pulls_back):
        return None
    units = _fitting_units(first, expected, variable)
    if is_far or (units and (factor >= APART or "degF" in units)):
        return _found(run, variable, samples, expected, units)
    return None


def _factor(values: Array, expected: float) -> float:
    """How many times larger or smaller than `expected` the nearest value is."""
    sizes = np.abs(values)
    return float(max(sizes.min() / abs(expected), abs(expected) / sizes.max()))


def _is_other_scale(values: Array, expected: float, variable: Variable) -> bool:
    """Whether temperatures lie about as far from the model's as kelvins do from degrees Celsius."""
    if variable.unit not in ("K", "degC", "°C", "") or (not variable.unit and expected < 250):
        return False
    shift = 273.15 if variable.unit in ("K", "") else -273.15
    gaps = np.sign(shift) * (expected - values)
    is_near = abs(values[0] + shift - expected) < FITS_KELVIN
    return bool(gaps.min() > 120 and (is_near or (variable.unit == "K" and values.max() < 150)))


def _fitting_units(value: float, expected: float, variable: Variable) -> list[str]:
    """The usual units in which `value` would be near `expected`; the nearest first."""
    misfits = {}
    for unit in _USUAL_UNITS.split() if variable.unit else ():
        with suppress(InputError):
            factor, offset = conversion(unit, variable.unit)
            converted = factor * value + offset
            if unit in ("K", "degC", "degF"):
                misfit = abs(converted - expected) / min(FITS_KELVIN, abs(value - expected) / 4)
            else:
                misfit = abs(np.log(np.divide(converted, expected))) / math.log(FITS)
            if (factor, offset) != (1, 0) and misfit < 1:
                misfits[unit] = misfit
    return sorted(misfits, key=misfits.__getitem__)[:2]


def _found(
    run: Run, variable: Variable, values: Array, expected: float, units: list[str]
) -> Finding:
    unit = f" {variable.unit}" if variable.unit not in ("", "1") else ""
    cause = (
        f"Its column is read as {values.min():.4g} to {values.max():.4g}{unit}, far from the "
        f"{expected:.4g}{unit} that the model gives."
    )
    remedy = ""
    if units:
        cause += f" These numbers would fit as {listing(units).replace(', ', ' or ')}."
        remedy = (
            f'If the column is in {units[0]}, give it `unit = "{units[0]}"` in the study. If the '
            "model's value is the wrong one, correct its `start` or its parameters."
        )
    return FAR_COLUMN.found(variable.name, cause, remedy, run.span())
