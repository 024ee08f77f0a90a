"""What an FMU shows to an importer, whatever computes it and whichever FMI version it has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from fmu_observers.common.variables import Variable
from fmu_observers.fmu_builder.layout import model_identifier

Causality = Literal["independent", "parameter", "calculatedParameter", "input", "output", "local"]
Variability = Literal["fixed", "tunable", "discrete", "continuous"]

TIME = Variable("time", "computed", unit="s", description="Time")


@dataclass(frozen=True)
class FmuVariable:
    """A variable as the FMU offers it. Other variables are named by their value references.

    Attributes:
        initial: None where the standard's default applies.
        derivative_of: the state whose derivative this is.
        depends_on: the knowns that it depends on while running; None for all of them.
        initially_depends_on: the same during initialisation.
    """

    variable: Variable
    reference: int
    causality: Causality
    variability: Variability
    initial: Literal["exact", "approx", "calculated"] | None = None
    derivative_of: int | None = None
    depends_on: Sequence[int] | None = None
    initially_depends_on: Sequence[int] | None = None

    @property
    def has_start(self) -> bool:
        return self.causality in ("parameter", "input") or self.initial in ("exact", "approx")


@dataclass(frozen=True)
class FmuSpec:
    """An FMU's interface. Co-Simulation is always offered.

    Attributes:
        ports: in the order to list them. References count from 0, which is time.
        hidden: the references between those of the ports, each with its start value.
        indicators: the references of the event indicators, which FMI 3 wants among the ports.
        token: changes with the FMU's content; the binary holds it too.
        rate_units: for the units of derivatives, the unit that each is a rate of.
        saves_state: whether its state can be saved, restored and serialised.
        needs_tool: whether it runs only where some tool is installed.
        step_size: the step that it is meant for, in seconds.
    """

    name: str
    description: str
    ports: Sequence[FmuVariable]
    token: str
    model_exchange: bool = False
    partial_derivatives: bool = False
    rate_units: Mapping[str, str] = field(default_factory=dict)
    saves_state: bool = True
    needs_tool: bool = False
    step_size: float | None = None
    hidden: Mapping[int, float] = field(default_factory=dict)
    indicators: Sequence[int] = ()

    @property
    def identifier(self) -> str:
        return model_identifier(self.name)
