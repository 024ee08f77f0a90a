"""The naming of result columns."""

from collections.abc import Mapping, Sequence

from fmu_observers.common.errors import InputError
from fmu_observers.observers.priors import Sensor
from fmu_observers.observers.records import Columns


def name_columns(
    variables: Sequence[str],
    spreads: Sequence[str],
    extras: Sequence[str],
    sensors: Mapping[str, Sensor],
) -> Columns:
    """Lay out a result row as `Columns` describes it."""
    names = ["time"]
    groups: dict[str, dict[str, int]] = {}

    def add(group: str, members: Sequence[str], template: str) -> None:
        for member in members:
            groups.setdefault(group, {})[member] = len(names)
            names.append(template.format(member))

    def add_own(name: str) -> None:
        # A model's variable keeps its name: a pendulum has a `theta` too.
        add("extra", [name], "observer({})" if name in variables else "{}")

    add("value", variables, "{}")
    for spread in spreads:
        add(spread, variables, spread + "({})")
    for name in extras:
        add_own(name)
    add("predicted", list(sensors), "predicted({})")
    add("innovation", list(sensors), "innovation({})")
    add("innovation_std", list(sensors), "std(innovation({}))")
    add("outlier", [name for name, sensor in sensors.items() if sensor.gate], "outlier({})")
    add_own("log_likelihood")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(
            f"The model's variable '{twice}' has the name of a result column. Leave it out of "
            "`outputs`, or rename it in the model."
        )
    return Columns(tuple(names), groups)
