"""The sensor's state in Prometheus' text format, version 0.0.4."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from fmu_observers.live.health import COUNTS
from fmu_observers.live.page.state import current
from fmu_observers.live.sensor import LiveSensor

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
Series = Iterable[tuple[Mapping[str, str], float]]
_GROUPS = {
    "value": ("estimate", "The newest estimate, in the model's unit."),
    "std": ("estimate_std", "Its standard deviation."),
    "lower": ("estimate_lower", "Its guaranteed lower bound."),
    "upper": ("estimate_upper", "Its guaranteed upper bound."),
}


def metrics_text(sensor: LiveSensor) -> str:
    return "".join(f"{line}\n" for family in _families(sensor) for line in _lines(*family))


def _families(sensor: LiveSensor) -> Iterator[tuple[str, str, Series]]:
    assessment, columns = current(sensor), sensor.observer.columns
    yield "status", "0 is good, 1 uncertain and 2 no estimate.", [({}, assessment.status)]
    channels = [({"channel": name}, word == "good") for name, word in assessment.conditions.items()]
    yield "channel_good", "Whether an input or a measurement is good.", channels
    found = Counter((finding.code, finding.place) for finding in sensor.watch.current)
    findings = [({"code": code, "place": place}, count) for (code, place), count in found.items()]
    yield "findings", "The findings that cast doubt on the estimate now.", findings
    for key, count in assessment.counts.items():
        yield f"{key}_total", f"{COUNTS[key].capitalize()}.", [({}, count)]
    if (row := assessment.row) is None:
        return
    if (origin := sensor.clock.origin) and origin.tzinfo:
        stamp = sensor.clock.stamp(row[0]).timestamp()
        yield "row_timestamp_seconds", "The date of the newest row.", [({}, stamp)]
    units = {variable.name: variable.unit for variable in sensor.observer.problem.reported}
    for group, (name, about) in _GROUPS.items():
        places = columns.groups.get(group, {}).items()
        yield name, about, [({"variable": n, "unit": units[n]}, row[i]) for n, i in places]
        if places := sensor.forecast.groups.get(group, {}).items():
            series = [({"variable": n, "unit": units[n]}, row[i]) for n, i in places]
            yield name.replace("estimate", "forecast"), "The same for the forecast.", series
    names = sensor.control.names if sensor.control else []
    own = list(zip(names, row[len(columns.names) :], strict=False))
    yield "control", "The controller's result columns.", [({"column": n}, v) for n, v in own]


def _lines(name: str, about: str, series: Series) -> Iterator[str]:
    name = f"fmu_observers_{name}"
    yield f"# HELP {name} {about}"
    yield f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}"
    for labels, value in series:
        pairs = ",".join(f'{key}="{_escaped(text)}"' for key, text in labels.items())
        yield f"{name}{{{pairs}}} {_number(value)}" if pairs else f"{name} {_number(value)}"


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")


def _number(value: float) -> str:
    if math.isfinite(value):
        return repr(float(value))
    return "NaN" if math.isnan(value) else "+Inf" if value > 0 else "-Inf"
