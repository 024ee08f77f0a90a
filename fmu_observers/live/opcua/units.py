"""The engineering units of the plant's nodes, held against the study's."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from fmu_observers.common.errors import InputError, listing
from fmu_observers.common.units import conversion, difference_unit, is_unit
from fmu_observers.live.control import move_name
from fmu_observers.live.opcua.nodes import Address
from fmu_observers.live.sensor import LiveSensor

_IGNORE = "If the node's unit is wrong, set `engineering_units = false` under [live]."


def checked_scalings(
    sensor: LiveSensor,
    reads: Sequence[Address],
    writes: Mapping[str, Address],
    units: Mapping[str, str],
) -> list[tuple[float, float]]:
    """Each channel's (factor, offset), given the `units` of nodes by their address.

    A node's unit is taken as a log's is where the study gives none. One that contradicts the
    study makes the status uncertain, since either may be the wrong one.
    """
    scalings, expected = [], _result_units(sensor)
    pairs: list[tuple[Address, str]] = []
    for channel, address in zip(sensor.channels, reads, strict=True):
        stated = "" if channel.role == "batch" or channel.unit else units.get(address.text, "")
        try:
            scalings.append(channel.scaling(stated, address.text))
        except InputError as error:
            raise InputError(f"{error} {_IGNORE}") from None
        pairs.append((address, channel.unit or ""))
        expected[move_name(channel.name)] = channel.unit or stated or channel.variable.unit
    pairs += [(address, expected.get(name, "")) for name, address in writes.items()]
    wrong = [(a.text, unit) for a, unit in pairs if _contradicts(units.get(a.text, ""), unit)]
    for node, unit in wrong:
        sensor.messages.warn(
            f"unit {node}",
            f"{node} has the engineering unit {units[node]}, but its values are taken to be in "
            f"{unit}. Correct the study's `unit`, or name another node. {_IGNORE}",
        )
    if wrong:
        nodes = listing(node for node, _ in wrong)
        sensor.health.troubles["units"] = f"the unit of {nodes} is not the study's"
    else:
        sensor.health.troubles.pop("units", None)
    return scalings


def _result_units(sensor: LiveSensor) -> dict[str, str]:
    units = {variable.name: variable.unit for variable in sensor.observer.problem.reported}
    return units | {f"std({name})": difference_unit(unit) for name, unit in units.items()}


def _contradicts(stated: str, unit: str) -> bool:
    # OPC UA's table of units has no gauge pressures.
    if not (is_unit(stated) and is_unit(unit)) or re.fullmatch(
        rf"{re.escape(stated)}\s*\(?g\)?", unit, re.IGNORECASE
    ):
        return False
    try:
        return not np.allclose(conversion(stated, unit), (1.0, 0.0))
    except InputError:
        return True
