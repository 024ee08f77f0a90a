"""The layout of an observer, which also knows how uncertain things are."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from fmu_observers.models.model import Layout


@dataclass(frozen=True)
class NoisyLayout(Layout):
    """Re-simulation tells from the noises how far back it has to go.

    Attributes:
        drifts: of the unknowns that have one.
        noise: the standard deviation of each measured variable that has a constant one.
    """

    drifts: Mapping[str, float] = field(default_factory=dict)
    noise: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, layout: Layout) -> Self:
        """Any layout as one of these; of a plain one, no noise is known."""
        return cls(**vars(layout))
