"""The names under which the parts of an observer's state are stored in checkpoints.

A tag and its fields' names are part of the checkpoint format, so they never change. The class
that carries them may be renamed or moved freely. A field may be added with the default
`ADDED_LATER`: where a checkpoint lacks it, it takes the value that a run starts with.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)
ADDED_LATER: Any = None


@dataclass(frozen=True)
class StoredForm:
    """How a named tuple is written. `fields` maps each stored name to the field's own."""

    tag: str
    record: Any
    fields: Mapping[str, str]


BY_TAG: dict[str, StoredForm] = {}
BY_CLASS: dict[type, StoredForm] = {}


def stored_as(tag: str, **stored_names: str) -> Callable[[Class], Class]:
    """Let a named tuple be part of a checkpoint.

    Args:
        stored_names: for each field that has been renamed, the name that is stored.
    """

    def register(record: Class) -> Class:
        names = record._fields  # type: ignore[attr-defined]
        form = StoredForm(tag, record, {stored_names.get(name, name): name for name in names})
        if BY_TAG.setdefault(tag, form) is not form:
            raise TypeError(f"Two records have the tag {tag!r}.")
        BY_CLASS[record] = form
        return record

    return register
