"""Reading and writing a fixed list of an FMU's variables as one vector of floats."""

import math
from collections.abc import Mapping, Sequence
from ctypes import c_char_p, c_size_t, c_uint32
from functools import partial

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing
from fmu_observers.fmi.files.description import ValueReference
from fmu_observers.fmi.instance import Instance, pointer
from fmu_observers.runtime import messages

_FMI2_TYPES = {"Real": "float64", "Integer": "int32", "Boolean": "int32"}


class _Block:
    """Variables of one type, moved by one call. FMI 3 moves an array only as a whole."""

    def __init__(self, instance: Instance, slots: Sequence[ValueReference]) -> None:
        sizes = {slot.reference: slot.size for slot in slots}
        offsets = dict(zip(sizes, np.cumsum([0, *sizes.values()]), strict=False))
        self.references = np.array(list(sizes), dtype=np.uint32)
        self.places = np.array([offsets[slot.reference] + slot.index for slot in slots])
        storage = slots[0].type
        dtype = _FMI2_TYPES[storage] if instance.major == 2 else storage.lower().removesuffix("ean")
        self.buffer = np.zeros(sum(sizes.values()), dtype=dtype)
        self.partial = len(set(slots)) < self.buffer.size
        self.whole_numbers = self.buffer.dtype.kind != "f"
        self.names = listing((slot.name for slot in slots), 6)
        arguments = [pointer(self.references), c_size_t(len(sizes)), pointer(self.buffer)]
        arguments += [c_size_t(self.buffer.size)] * (instance.major == 3)
        self.get = partial(instance.function(f"Get{storage}"), *arguments)
        self.set = partial(instance.function(f"Set{storage}"), *arguments)


class VariableGroup:
    """Numeric variables of any types."""

    def __init__(self, instance: Instance, slots: Sequence[ValueReference]) -> None:
        self.slots, self._instance = slots, instance
        self._blocks = []
        for storage in dict.fromkeys(slot.type for slot in slots):
            rows = np.array([i for i, slot in enumerate(slots) if slot.type == storage])
            self._blocks.append((rows, _Block(instance, [slots[i] for i in rows])))

    def read(self) -> Array:
        values = np.empty(len(self.slots))
        for rows, block in self._blocks:
            if status := block.get():
                self._instance.check(status, f"reading {block.names}")
            values[rows] = block.buffer[block.places]
        return values

    def read_finite(self) -> Array:
        values = self.read()
        require_finite(self._instance, values, self.slots)
        return values

    def write(self, values: Array) -> None:
        for rows, block in self._blocks:
            if block.partial:
                self._instance.check(block.get(), f"reading {block.names}")
            if block.whole_numbers:
                for row in rows:
                    check_whole(self.slots[row], float(values[row]))
            block.buffer[block.places] = values[rows]
            if status := block.set():
                self._instance.check(status, f"writing {block.names}")


class WrittenGroup:
    """The `chosen` ones of the variables of w."""

    def __init__(
        self, instance: Instance, slots: Sequence[ValueReference], chosen: Sequence[bool]
    ) -> None:
        self.rows = np.flatnonzero(chosen)
        self._group = VariableGroup(instance, [slots[row] for row in self.rows.tolist()])

    def write(self, w: Array) -> None:
        self._group.write(w[self.rows])

    def differs(self, w: Array, other: Array) -> bool:
        return bool(self.rows.size and (w[self.rows] != other[self.rows]).any())


def require_finite(instance: Instance, values: Array, slots: Sequence[ValueReference]) -> None:
    if not math.isfinite(sum(values.tolist())):
        names = [s.name for s, value in zip(slots, values, strict=True) if not abs(value) < 1e300]
        raise instance.failure(f"it gives no finite number for {listing(names, 6)}")


def whole_ranges(slot: ValueReference) -> tuple[list[tuple[int, int]], str]:
    """The ranges of whole numbers that a variable which is not real can hold, and their wording."""
    if slot.type == "Boolean":
        return [(0, 1)], "0 or 1"
    if slot.items:
        wanted = "one of " + listing(f"{number} ({name})" for name, number in slot.items.items())
        return [(number, number) for number in slot.items.values()], wanted
    limits = np.iinfo(_FMI2_TYPES.get(slot.type, slot.type.lower()))
    return [(limits.min, limits.max)], f"a whole number from {limits.min} to {limits.max}"


def check_whole(slot: ValueReference, value: float) -> None:
    """Refuse a value that a Boolean, an integer or an enumeration would silently change."""
    ranges, wanted = whole_ranges(slot)
    if not (value.is_integer() and any(low <= value <= high for low, high in ranges)):
        raise InputError(messages.NOT_WHOLE % (slot.name, value, wanted))


class Settings:
    """Constant values, strings among them."""

    def __init__(self, instance: Instance, values: Mapping[ValueReference, float | str]) -> None:
        self._instance = instance
        self._strings = {slot: v for slot, v in values.items() if isinstance(v, str)}
        numbers = {slot: v for slot, v in values.items() if not isinstance(v, str)}
        self._group = VariableGroup(instance, list(numbers))
        self._numbers = np.array([*numbers.values()])

    def write(self) -> None:
        self._group.write(self._numbers)
        one = c_size_t(1)
        for slot, text in self._strings.items():
            arguments = [(c_uint32 * 1)(slot.reference), one, (c_char_p * 1)(text.encode())]
            arguments += [one] * (self._instance.major == 3)
            status = self._instance.function("SetString")(*arguments)
            self._instance.check(status, f"writing {slot.name}")

    def verify(self) -> None:
        """Refuse the settings that initialisation has overwritten."""
        for slot, wanted, found in zip(
            self._group.slots, self._numbers, self._group.read(), strict=True
        ):
            if not math.isclose(wanted, found, rel_tol=1e-6):
                name = self._instance.description.name
                raise InputError(messages.VALUE_NOT_TAKEN % (name, wanted, slot.name, found))


class Directional:
    """The FMU's own derivative of some variables along a direction in others."""

    def __init__(
        self, instance: Instance, of: Sequence[ValueReference], along: Sequence[ValueReference]
    ) -> None:
        self._instance = instance
        self._rows, self._columns = _Block(instance, of), _Block(instance, along)
        self._seed = np.zeros(self._columns.buffer.size)
        self._result = np.zeros(self._rows.buffer.size)
        arguments: list[object] = []
        for array in (self._rows.references, self._columns.references):
            arguments += [pointer(array), c_size_t(array.size)]
        for buffer in (self._seed, self._result):
            arguments += [pointer(buffer)] + [c_size_t(buffer.size)] * (instance.major == 3)
        self._call = partial(instance.function("GetDirectionalDerivative"), *arguments)

    def products(self, seeds: Array) -> Array:
        """The derivative along each direction, one a row."""
        products = np.empty((len(seeds), self._result.size))
        for index, seed in enumerate(seeds):
            self._seed[self._columns.places] = seed
            if status := self._call():
                self._instance.check(status, "GetDirectionalDerivative")
            products[index] = self._result
        return products[:, self._rows.places]
