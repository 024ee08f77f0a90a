"""This package's runs, in the form of those in `peers`."""

from dataclasses import replace

import numpy as np

import fmu_observers as fo
from benchmarks.cases import FEED, INPUTS
from fmu_observers.observers.records import Signals


def whole_log(case, tolerance, kind=fo.EKF, model=None):
    observer = observer_of(case, tolerance, kind, model)
    signals = Signals(case.times, case.inputs, case.samples)
    return lambda: _columns(case, observer, observer.run(signals))


def with_delay(case, tolerance, rows=5, every=10):
    """The last sensor has a sample in one row of `every`, which comes so many `rows` late."""
    *_, (name, std) = case.sensors.items()
    sensors = case.sensors | {name: fo.Sensor(std, delay=rows * case.period)}
    observer, samples = (
        observer_of(replace(case, sensors=sensors), tolerance, fo.EKF, None),
        case.samples.copy(),
    )
    samples[:, -1] = np.nan
    samples[rows::every, -1] = case.samples[:-rows:every, -1]
    return lambda: observer.run(Signals(case.times, case.inputs, samples))


def row_by_row(case, tolerance):
    """A user's own loop, which makes the two dictionaries of each call."""
    observer = observer_of(case, tolerance, fo.EKF, None)
    rows = list(zip(case.times.tolist(), case.inputs.tolist(), case.samples.tolist(), strict=True))
    first, last = case.sensors

    def run():
        observer.reset()
        estimates = [
            observer.step(t, {"L": L, "V": V, "F": F}, {first: top, last: bottom})
            for t, (L, V, F), (top, bottom) in rows
        ]
        return _columns(case, observer, np.array([estimate._row for estimate in estimates]))

    return run


def observer_of(case, tolerance, kind, model):
    settings = zip(case.names, case.start, case.std, case.drift, strict=True)
    priors = {name: fo.Prior(x, std=std, drift=drift) for name, x, std, drift in settings}
    unknowns = {FEED: priors.pop(FEED)}
    observer = kind(
        model or case.model,
        case.sensors,
        states=priors,
        unknowns=unknowns,
        time_unit="min",
        tolerance=tolerance,
    )
    assert observer.path == "C", observer.path
    assert tuple(v.name for v in observer.system.inputs) == INPUTS
    return observer


def _columns(case, observer, table):
    groups = observer.columns.groups
    return tuple(table[:, [groups[group][n] for n in case.names]] for group in ("value", "std"))
