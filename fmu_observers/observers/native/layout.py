"""C's blocks of numbers as Python's records, checked field by field against C's own `Layout`."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.observers.records import Columns
from fmu_observers.observers.timeline import Node
from fmu_observers.runtime.library import BoundaryError, Fields


class NodeLayout:
    """Converts between a `Node` whose states have the class `state`, and its block."""

    def __init__(self, state: type, state_fields: Fields, node_fields: Fields) -> None:
        self._state, self._fields = state, []
        for name, shape in node_fields:
            inner = [(f"{name}.{part}", size) for part, size in state_fields]
            self._fields += inner if name in ("before", "after") else [(name, shape)]
        self._left, self.size = deque(self._fields), 0
        self.unpack: Callable[[Array], Node[Any]] = self._reader(Node, "")
        if self._left:
            raise BoundaryError(f"C has the field {self._left[0][0]}, which Python lacks.")

    def pack(self, node: Node[Any]) -> Array:
        leaves = list(_leaves(node))
        if [(name, np.shape(value)) for name, value in leaves] != self._fields:
            raise InputError("That state belongs to an observer of another kind or size.")
        return np.concatenate([np.ravel(value) for _, value in leaves], dtype=float)

    def _reader(self, hint: Any, name: str) -> Callable[[Array], Any]:
        """Take the next of C's fields for a value of the type `hint`."""
        hint = self._state if isinstance(hint, TypeVar) else hint
        if hasattr(hint, "_fields"):
            hints = get_type_hints(hint)
            parts = [self._reader(hints[f], f"{name}.{f}".lstrip(".")) for f in hint._fields]
            return lambda block: hint(*[part(block) for part in parts])
        if get_origin(hint) is tuple:
            parts = []
            while self._left and self._left[0][0].startswith(f"{name}."):
                parts.append(self._reader(get_args(hint)[0], name))
            return lambda block: tuple(part(block) for part in parts)
        found, shape = self._left.popleft() if self._left else ("nothing", ())
        if found != name or (hint in (int, float)) != (shape == ()):
            raise BoundaryError(
                f"Python has the field {name} where C has {found}, of shape {shape}."
            )
        start, self.size = self.size, self.size + int(np.prod(shape))
        place = slice(start, self.size)
        if hint == NDArray[np.bool_]:
            return lambda block: block[place] > 0
        return lambda block: block[place].reshape(shape) if shape else hint(block[start])


def check_row(columns: Columns, fields: Fields) -> None:
    """Refuse a result row whose groups C lays out otherwise than `columns`."""
    groups = {i: group for group, members in columns.groups.items() for i in members.values()}
    groups |= {0: "time", columns.groups["extra"]["log_likelihood"]: "log_likelihood"}
    ours = [(group, len(list(run))) for group, run in groupby(groups[i] for i in sorted(groups))]
    theirs = [(name, int(np.prod(shape))) for name, shape in fields if 0 not in shape]
    if ours != theirs:
        raise BoundaryError(f"A result row is {ours} in Python, and {theirs} in C.")


def flattened(record: Any) -> Array:
    """The numbers of a named tuple, in order."""
    return np.concatenate([np.ravel(value) for _, value in _leaves(record)], dtype=float)


def _leaves(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if not isinstance(value, tuple):
        yield name.lstrip("."), value
        return
    for field, part in zip(getattr(value, "_fields", [""] * len(value)), value, strict=True):
        yield from _leaves(part, f"{name}.{field}" if field else name)
