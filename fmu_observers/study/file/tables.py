"""The building blocks of a study's schema."""

from abc import abstractmethod
from collections.abc import Callable, Collection
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict, model_validator

Number = Annotated[float, Strict(), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
# An end of a range, which may be inf.
Limit = Annotated[float, Strict()]


class StudyTable(BaseModel):
    """A table of a study: a key that it does not have is refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", protected_namespaces=())


class BlockTable(StudyTable):
    """A table that stands for an object of the Python interface, whose checks are its own."""

    @abstractmethod
    def build(self) -> object: ...

    @model_validator(mode="after")
    def _builds(self) -> Self:
        self.build()
        return self


class ShorthandTable(StudyTable):
    """A table that can be written as a plain number, which is then its `shorthand_key`."""

    shorthand_key: ClassVar[str]

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, entry: object) -> object:
        return {cls.shorthand_key: entry} if isinstance(entry, int | float) else entry


def one_or_many(entries: object) -> Any:
    return entries if isinstance(entries, list | tuple) else [entries]


def by_name(
    entry: type[BaseModel] | None, shorthand: bool = False, tables: Collection[str] = ()
) -> BeforeValidator:
    """For a table keyed by variable names. TOML splits an unquoted `tank.level`; this joins it.

    With `shorthand`, a plain value can stand for an `entry`. Its keys in `tables` may hold one.
    """
    settings = entry.model_fields if entry else {}

    def is_prefix(value: dict[str, Any]) -> bool:
        if not settings or any(isinstance(v, dict) and k not in tables for k, v in value.items()):
            return True
        return shorthand and not any(get_close_matches(key.lower(), settings) for key in value)

    return joining_names(is_prefix)


def joining_names(is_prefix: Callable[[dict[str, Any]], bool]) -> BeforeValidator:
    """Joins the key of each inner table that `is_prefix` picks to the keys in it, with a dot."""

    def flatten(table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        flat: dict[str, Any] = {}
        for key, value in table.items():
            if isinstance(value, dict) and value and is_prefix(value):
                flat |= {f"{key}.{rest}": inner for rest, inner in flatten(value).items()}
            else:
                flat[key] = value
        return flat

    return BeforeValidator(flatten)
