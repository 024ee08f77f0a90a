"""The building blocks of a study's schema."""

from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict

Number = Annotated[float, Strict(), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
# An end of a range, which may be inf.
Limit = Annotated[float, Strict()]


class StudyTable(BaseModel):
    """A table of a study: a key that it does not have is refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", protected_namespaces=())


def one_or_many(entries: object) -> Any:
    return entries if isinstance(entries, list | tuple) else [entries]


def by_name(entry: type[BaseModel] | None, shorthand: bool = False) -> BeforeValidator:
    """For a table keyed by variable names. TOML splits an unquoted `tank.level`; this joins it.

    With `shorthand`, a plain value can stand for an `entry`.
    """
    settings = entry.model_fields if entry else {}

    def is_prefix(value: object) -> bool:
        if not isinstance(value, dict) or not value:
            return False
        if not settings or any(isinstance(v, dict) for v in value.values()):
            return True
        return shorthand and not any(get_close_matches(key.lower(), settings) for key in value)

    def flatten(table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        flat: dict[str, Any] = {}
        for key, value in table.items():
            if is_prefix(value):
                flat |= {f"{key}.{rest}": inner for rest, inner in flatten(value).items()}
            else:
                flat[key] = value
        return flat

    return BeforeValidator(flatten)
