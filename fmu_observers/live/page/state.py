"""What the page shows, as JSON data. Any thread may ask for it."""

import math
from collections.abc import Mapping
from typing import Any

from fmu_observers.live.health import COUNTS, Assessment
from fmu_observers.live.sensor import LiveSensor

BAND_STDS = 2.0
MAX_CHARTS = 24


def current(sensor: LiveSensor) -> Assessment:
    return sensor.assessment.at(sensor.wall.monotonic())


def page_state(sensor: LiveSensor) -> dict[str, Any]:
    assessment, rows = current(sensor), list(sensor.recent)
    newest, control = assessment.row, sensor.control
    problem, watch = sensor.observer.problem, sensor.watch
    measured = {entry.variable or name for name, entry in problem.sensors.items()}
    variables = [v for v in problem.reported if v.name not in problem.added_states]
    estimates = []
    for place, variable in enumerate(sorted(variables, key=lambda v: v.name in measured)):
        band = _band(sensor.observer.columns.groups, variable.name)
        ahead = sensor.forecast.groups and _band(sensor.forecast.groups, variable.name)
        estimates.append(
            {
                "name": variable.name,
                "unit": variable.unit,
                "description": variable.description,
                "now": [None] * 3 if newest is None else band(newest),
                "forecast": ahead(newest) if ahead and newest is not None else None,
                "history": [band(row) for row in rows] if place < MAX_CHARTS else None,
            }
        )
    own = len(sensor.observer.columns.names)
    moved = control.names[:-1] if control else []
    moves = {} if newest is None else dict(zip(moved, newest[own:], strict=False))
    return {
        "title": sensor.study.path.name,
        "status": assessment.status.name.lower(),
        "message": assessment.message,
        "time": None if newest is None else sensor.clock.text(newest[0]),
        "times": [row[0] for row in rows],
        "span": [sensor.clock.text(row[0]) for row in rows[:1] + rows[-1:]],
        "estimates": estimates,
        "horizon": f"{sensor.forecast.horizon:g} {sensor.study.content.time_unit}",
        "channels": assessment.conditions,
        "findings": [
            {"code": finding.code, "text": finding.text, "current": finding in watch.current}
            for finding in (*watch.standing, *watch.findings)
        ],
        "counts": {COUNTS[key]: count for key, count in assessment.counts.items()},
        "control": control
        and {"text": control.text, "values": {n: _json(moves[n]) for n in moves}},
    }


def _band(groups: Mapping[str, Mapping[str, int]], name: str) -> Any:
    """A function from a result row to the variable's estimate and the two ends of its band."""
    value, std, lower, upper = (
        groups.get(group, {}).get(name) for group in ("value", "std", "lower", "upper")
    )

    def band(row: Any) -> list[float | None]:
        if std is not None:
            ends = row[value] - BAND_STDS * row[std], row[value] + BAND_STDS * row[std]
        else:
            ends = (math.nan, math.nan) if lower is None else (row[lower], row[upper])
        return [_json(number) for number in (row[value], *ends)]

    return band


def _json(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
