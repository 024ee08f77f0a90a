"""An observer's state as plain JSON data, and back. Reading it runs and imports nothing."""

import base64
import sys
from typing import Any

import numpy as np

from fmu_observers.observers.base import Observer

_DTYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}
Records = dict[tuple[str, frozenset[str]], type]


class UnknownRecord(ValueError):
    """A stored named tuple that this release does not have."""


def encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        dtype = _DTYPES[value.dtype.kind]
        data = base64.b64encode(value.astype(dtype).tobytes()).decode()
        return {"array": dtype, "shape": value.shape, "data": data}
    if hasattr(value, "_fields"):
        fields = {name: encode(field) for name, field in value._asdict().items()}
        return {"record": type(value).__name__, "fields": fields}
    if isinstance(value, tuple | list):
        return [encode(entry) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(data: Any, records: Records) -> Any:
    match data:
        case {"array": str(dtype), "shape": [*shape], "data": str(text)} if (
            dtype in _DTYPES.values()
        ):
            return np.frombuffer(base64.b64decode(text, validate=True), dtype).reshape(shape).copy()
        case {"record": str(name), "fields": dict(fields)}:
            if (record := records.get((name, frozenset(fields)))) is None:
                raise UnknownRecord(name)
            return record(**{key: decode(field, records) for key, field in fields.items()})
        case list():
            return tuple(decode(entry, records) for entry in data)
        case None | int() | float():
            return data
    raise ValueError("an entry of unknown type")


def records_of(observer: Observer[Any]) -> Records:
    """The named tuples that a state may hold, by name and fields, so that they may move house."""
    package = Observer.__module__.rpartition(".")[0]
    names = [name for name in list(sys.modules) if name.startswith(package)]
    return {
        (member.__name__, frozenset(member._fields)): member
        for name in [*names, type(observer).__module__]
        for member in vars(sys.modules[name]).values()
        if isinstance(member, type) and issubclass(member, tuple) and hasattr(member, "_fields")
    }


def is_like(value: Any, pattern: Any) -> bool:
    """Whether `value` has the build of `pattern`. Plain tuples may differ in length."""
    if isinstance(pattern, np.ndarray):
        return isinstance(value, np.ndarray) and (value.ndim, value.shape[:1]) == (
            pattern.ndim,
            pattern.shape[:1],
        )
    if hasattr(pattern, "_fields"):
        return type(value) is type(pattern) and all(map(is_like, value, pattern))
    if isinstance(pattern, tuple):
        return isinstance(value, tuple) and all(map(is_like, value, pattern))
    return pattern is None or isinstance(value, int | float)
