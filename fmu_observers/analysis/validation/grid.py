"""A sensor's samples and a log's inputs at even steps, for a model in discrete time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.analysis.validation.targets import Target, batch_numbers, further_columns
from fmu_observers.common.arrays import Array
from fmu_observers.observers.problem import Problem
from fmu_observers.observers.records import Signals

# A longer gap is taken in this many steps, by whose end the model has settled.
MAX_GAP_STEPS = 50


class EvenSamples(NamedTuple):
    """One run's samples at even steps.

    Attributes:
        y: with straight lines through the gaps.
        drivers: the inputs' means and the doses' sums over each step.
        present: the inputs at the end of each step.
        begins: whether a step is the first of a batch.
        places: the step of each sample.
    """

    y: Array
    drivers: Array
    present: Array
    begins: NDArray[np.bool_]
    places: NDArray[np.intp]


def on_grid(problem: Problem, log: Signals, target: Target, period: float) -> EvenSamples:
    sensor, plan = target.sensor, problem.augmentation
    instants = log.times[target.rows] - (0.0 if target.withheld else sensor.delay)
    begins = np.diff(batch_numbers(problem, log)[target.rows], prepend=-1) > 0
    steps = np.clip(np.round(np.diff(instants, prepend=0) / period), 1, MAX_GAP_STEPS)
    places = np.cumsum(np.where(begins, 1, steps)).astype(np.intp) - 1
    source = np.arange(places[-1] + 1)
    samples = np.unwrap(target.samples, period=sensor.wrap) if sensor.wrap else target.samples
    y, ends = np.interp(source, places, samples), np.interp(source, places, instants)
    spans = np.diff(ends, prepend=ends[0])
    spans[places[begins]] = 0.0
    drivers, present = [], []
    for i, u in enumerate(log.inputs.T):
        times = log.times + (plan.input_delays[i] if plan else 0.0)
        u, ramped = u - u[0], plan is not None and plan.ramped[i]
        held = u[np.maximum(np.searchsorted(times, ends + 1e-6 * period, "right") - 1, 0)]
        now = np.interp(ends, times, u) if ramped else held
        areas = np.diff(times) * ((u[:-1] + u[1:]) / 2 if ramped else u[:-1])
        gained = np.diff(np.interp(ends, times, np.append(0, np.cumsum(areas))), prepend=0)
        drivers.append(log.inputs[0, i] + np.divide(gained, spans, out=now.copy(), where=spans > 0))
        present.append(log.inputs[0, i] + now)
    for doses in further_columns(problem, log, "dose").values():
        given = np.append(0, np.nancumsum(doses))[np.searchsorted(log.times, ends - 1e-6 * period)]
        drivers.append(np.diff(given, prepend=0) * (spans > 0))
    means, values = (np.reshape(c, (len(c), len(y))).T for c in (drivers, present))
    return EvenSamples(y, means, values, np.isin(source, places[begins]), places)
