"""Batches whose time starts again, laid end to end as in a log."""

import math

from fmu_observers.live.sensor import LiveSensor

MAX_BATCHES = 1000


def in_turn(sensor: LiveSensor, t: float, batch: float) -> float:
    """The study's time of a row that gives `t` and a batch, which is NaN where it is not named.

    The checkpoint keeps each batch's shift, so a row that is sent again finds its old time.
    """
    notes, newest = sensor.notes, sensor.history.newest
    shifts = notes.setdefault("shifts", {})
    key = notes.get("batch") if math.isnan(batch) else repr(float(batch))
    if key is None:
        return t
    if key not in shifts:
        first = notes.setdefault("first", t)
        if len(shifts) == 1:  # a batch that starts in the first half of the first has started again
            notes["early"] = (first + newest) / 2
        starts_again = bool(shifts) and t <= notes["early"]
        shifts[key] = newest + (sensor.scans.usual_step() or 1.0) - t if starts_again else 0.0
        if len(shifts) > MAX_BATCHES:
            del shifts[next(iter(shifts))]
        if starts_again:
            sensor.messages.warn(
                "batches", "The time starts again with a batch, which is moved to follow the last."
            )
    notes["batch"] = key
    return float(t + shifts[key])
