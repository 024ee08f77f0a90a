"""The table of a study that `optimize` reads."""

import math
from typing import Annotated

from pydantic import BeforeValidator, StrictInt, model_validator

from fmu_observers.study.file.tables import (
    Limit,
    Number,
    Positive,
    StudyTable,
    by_name,
    one_or_many,
)

Texts = Annotated[tuple[str, ...], BeforeValidator(one_or_many)]


class FreeInputEntry(StudyTable):
    """The bounds of an optimised input, within the model's own; also as `[min, max]`."""

    min: Limit = -math.inf
    max: Limit = math.inf

    @model_validator(mode="before")
    @classmethod
    def _pair(cls, entry: object) -> object:
        is_pair = isinstance(entry, list) and len(entry) == 2
        return dict(zip(("min", "max"), entry, strict=True)) if is_pair else entry  # type: ignore[call-overload]


def _named(inputs: object) -> object:
    """A list of names stands for a table without bounds."""
    names = one_or_many(inputs)
    return {name: {} for name in names} if all(isinstance(n, str) for n in names) else inputs


class OptimizeTable(StudyTable):
    """An open-loop optimal control problem. Costs and constraints are formulas.

    Attributes:
        duration: a number, or [shortest, longest].
        running_cost, final_cost: integrated over time, and taken at the end.
        path, target: constraints that hold all the time, and at the end.
        inputs: those to optimise; by default all that the study gives no constant.
        guess: constant inputs from which the search starts.
        intervals: over which inputs are held; by default as many as the cost needs.
        iterations, time_limit: IPOPT's most from one guess, and the seconds of the whole search.
    """

    duration: Positive | tuple[Number, Number]
    running_cost: str = "0"
    final_cost: str = "0"
    path: Texts = ()
    target: Texts = ()
    inputs: Annotated[
        dict[str, FreeInputEntry], by_name(FreeInputEntry), BeforeValidator(_named)
    ] = {}
    guess: Annotated[dict[str, Number], by_name(None)] | None = None
    intervals: StrictInt | None = None
    iterations: StrictInt | None = None
    time_limit: Positive | None = None
