"""Variable names with `*` in them. Brackets are part of a name, unlike in file patterns."""

from collections.abc import Collection
from fnmatch import fnmatchcase

from fmu_observers.common.errors import InputError, suggest


def matches(pattern: str, name: str) -> bool:
    """Whether `name` is `pattern` with any text in place of each `*`."""
    if "*" not in pattern:
        return name == pattern
    return fnmatchcase(name, pattern.replace("[", "[[]").replace("?", "[?]"))


def expand(pattern: str, names: Collection[str], noun: str) -> list[str]:
    """The names that `pattern` stands for; none is an error."""
    found = [pattern] if pattern in names else [name for name in names if matches(pattern, name)]
    if not found:
        raise InputError(f"'{pattern}' names no {noun}. {suggest(pattern, names)}")
    return found
