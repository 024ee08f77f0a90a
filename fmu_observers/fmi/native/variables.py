"""A list of an FMU's variables, as the data of a `VariableGroup` in runtime/importer/fmu.h."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fmu_observers.common.errors import listing
from fmu_observers.fmi.files.description import ValueReference
from fmu_observers.fmi.variables import whole_ranges
from fmu_observers.runtime.constants import STORAGES

_FMI2_TYPES = {"Real": "Float64", "Integer": "Int32", "Boolean": "Flag"}


def group(
    name: str, major: int, slots: Sequence[ValueReference], rows: Iterable[int] | None = None
) -> dict[str, Any]:
    """`rows` says where each variable is in the vector that is written; by default, in order."""
    types = list(dict.fromkeys(slot.type for slot in slots))
    blocks, references, listings, offsets = [], [], [], {}
    for kind in types:
        members = [slot for slot in slots if slot.type == kind]
        sizes, total = {slot.reference: slot.size for slot in members}, 0
        for reference, size in sizes.items():
            offsets[kind, reference], total = total, total + size
        storage = STORAGES.index(_FMI2_TYPES[kind] if major == 2 else kind)
        blocks.append((storage, len(sizes), total, len(set(members)) < total))
        references += list(sizes)
        listings.append(listing((slot.name for slot in members), 6))
    limits = [
        ([], "") if slot.type.startswith(("Real", "Float")) else whole_ranges(slot)
        for slot in slots
    ]
    parts = {
        "names": [slot.name for slot in slots],
        "listings": listings,
        "blocks": blocks,
        "references": references,
        "block_of": [types.index(slot.type) for slot in slots],
        "places": [offsets[slot.type, slot.reference] + slot.index for slot in slots],
        "rows": list(range(len(slots)) if rows is None else rows),
        "wanted": [wanted for _, wanted in limits],
        "ranges": [
            (i, low, _not_above(high)) for i, (pairs, _) in enumerate(limits) for low, high in pairs
        ],
    }
    return {f"{name}.{part}": values for part, values in parts.items()}


def constants(
    name: str, major: int, values: Mapping[ValueReference, float | str]
) -> dict[str, Any]:
    """A group that brings its constant numbers along."""
    numbers = {slot: value for slot, value in values.items() if not isinstance(value, str)}
    return group(name, major, list(numbers)) | {f"{name}.values": list(numbers.values())}


def _not_above(limit: int) -> float:
    """The largest 64-bit integers round up to a double that they cannot hold."""
    return math.nextafter(limit, 0) if float(limit) > limit else float(limit)
