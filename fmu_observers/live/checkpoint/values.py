"""An observer's state as plain JSON data, and back. Reading it runs and imports nothing."""

import base64
from typing import Any

import numpy as np

from fmu_observers.observers.stored import BY_CLASS, BY_TAG, StoredForm

_DTYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}


class UnknownRecord(ValueError):
    """A stored named tuple that this release does not have."""


def encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        dtype = _DTYPES[value.dtype.kind]
        data = base64.b64encode(value.astype(dtype).tobytes()).decode()
        return {"array": dtype, "shape": value.shape, "data": data}
    if hasattr(value, "_fields"):
        form = BY_CLASS[type(value)]
        fields = {stored: encode(getattr(value, name)) for stored, name in form.fields.items()}
        return {"record": form.tag, "fields": fields}
    if isinstance(value, tuple | list):
        return [encode(entry) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(data: Any) -> Any:
    match data:
        case {"array": str(dtype), "shape": [*shape], "data": str(text)} if (
            dtype in _DTYPES.values()
        ):
            return np.frombuffer(base64.b64decode(text, validate=True), dtype).reshape(shape).copy()
        case {"record": str(tag), "fields": dict(fields)}:
            form = BY_TAG.get(tag)
            if form is None or not _required(form) <= fields.keys() <= form.fields.keys():
                raise UnknownRecord(tag)
            return form.record(**{form.fields[key]: decode(part) for key, part in fields.items()})
        case list():
            return tuple(decode(entry) for entry in data)
        case None | int() | float():
            return data
    raise ValueError("an entry of unknown type")


def _required(form: StoredForm) -> set[str]:
    """A field that was added after a release has the default None, which `completed` replaces."""
    return {key for key, name in form.fields.items() if name not in form.record._field_defaults}


def completed(value: Any, pattern: Any) -> Any:
    """`value`, with that of `pattern` in each field that its release did not have."""
    if value is None:
        return pattern
    if not isinstance(value, tuple) or type(value) is not type(pattern):
        return value
    parts = (*map(completed, value, pattern), *value[len(pattern) :])
    return type(value)(*parts) if hasattr(value, "_fields") else parts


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
