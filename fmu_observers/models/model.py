"""A loaded model: its variables by name, and the systems that can be made of it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.common.variables import Variable
from fmu_observers.models.system import System

if TYPE_CHECKING:
    from fmu_observers.modelica.equations import Equations

DEFAULT_TOLERANCE = 1e-7
Value = float | bool | str


@dataclass(frozen=True)
class Layout:
    """Which variables make up a system's vectors.

    Attributes:
        inputs: the entries of u: inputs, or parameters that change from step to step.
        measured: the first entries of y.
        sensors: the name of each, by which `bias(NAME)` finds it; by default the variable's.
        reported: the further entries of y.
        unknowns: what joins the state, with the number of its derivatives that do too (named
            `der(NAME)`, `der(NAME,2)`). An unknown is a parameter, an input, `bias(NAME)` for
            a measured variable, or a computed variable of a model with equations, whose
            equation it replaces.
        values: settings of parameters, and of inputs that stay constant. For an entry of
            `inputs` it is a typical value, used where the FMU does not run at its own start.
        bounds: (low, high) of states and unknowns, in place of the model's own.
        nominals: typical sizes of states and unknowns, likewise.
        time_unit: the unit of t, dt and every rate.
        tolerance: relative tolerance of integration.
    """

    inputs: Sequence[str] = ()
    measured: Sequence[str] = ()
    reported: Sequence[str] = ()
    unknowns: Mapping[str, int] = field(default_factory=dict)
    values: Mapping[str, Value] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    time_unit: str = "s"
    tolerance: float = DEFAULT_TOLERANCE
    nominals: Mapping[str, float] = field(default_factory=dict)
    sensors: Sequence[str] = ()


class Simulation(ABC):
    """A model run forward from its start, as a co-simulation master runs it.

    It never writes a state after initialisation, so it works on every FMU. It has an FMU
    instance of its own, apart from the one behind the model's systems.
    """

    time: float

    @abstractmethod
    def read(self, u: Array) -> Array:
        """The measured, then the reported variables now, under inputs `u`."""

    @abstractmethod
    def advance(self, u: Array, dt: float) -> None:
        """Step to `time + dt` with `u` held."""

    @abstractmethod
    def close(self) -> None:
        """Give the instance back."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Model(ABC):
    """A loaded model, as `load` returns it. Close it, or use it in a `with` block.

    Attributes:
        name: the model's own name.
        path: the FMU archive.
        variables: every variable by name, aliases included.
        states: the continuous states, in the order of the state vector.
        time_unit: the unit of the model's own time.

    Example:
        >>> import fmu_observers as fo
        >>> with fo.load("tclab") as model:
        ...     [v.name for v in model.inputs], model.variable("Ua").unit
        (['Q1'], 'W/K')
    """

    name: str
    path: Path
    variables: Mapping[str, Variable]
    states: tuple[Variable, ...]
    time_unit: str

    @property
    def equations(self) -> "Equations | None":
        """The explicit equations that the FMU carries, or None."""
        return None

    @property
    def why_no_equations(self) -> str:
        """What follows the model's name in a refusal for want of `equations`; else empty."""
        return "is an opaque FMU, which carries no equations"

    @property
    def has_events(self) -> bool:
        """Whether it may remember things outside its state, such as a relay's position."""
        return False

    @property
    def inputs(self) -> tuple[Variable, ...]:
        """The variables that are given from outside, and may change at any time."""
        return tuple(v for v in self.variables.values() if v.role == "input")

    @property
    def parameters(self) -> tuple[Variable, ...]:
        """The constants that may be set or estimated."""
        return tuple(v for v in self.variables.values() if v.role == "parameter")

    @property
    def outputs(self) -> tuple[Variable, ...]:
        """The variables that the model declares as outputs."""
        return tuple(v for v in self.variables.values() if v.is_output)

    def variable(self, name: str) -> Variable:
        """Look a variable up. The error for a misspelt name suggests the nearest one.

        Args:
            name: its name in the model.

        Returns:
            The variable, with its `unit`, `start`, `min`, `max` and `description`.
        """
        if name not in self.variables:
            raise InputError(
                f"The model {self.name} has no variable '{name}'. {suggest(name, self.variables)}"
            )
        return self.variables[name]

    def canonical(self, name: str) -> str:
        """Resolve an alias.

        Args:
            name: any name of a variable.

        Returns:
            The name under which `states`, `inputs` or `parameters` list it.
        """
        return self.variable(name).name

    @abstractmethod
    def system(self, layout: Layout) -> System:
        """Turn the model into vectors and maps, as observers see it.

        Args:
            layout: which variables make up the vectors.

        Returns:
            A new system. All systems of a model share one FMU instance.
        """

    @abstractmethod
    def simulation(self, layout: Layout, u: Array, t: float = 0.0) -> Simulation:
        """Start a run of the model, to advance step by step.

        Args:
            layout: its `values` may also hold start values of states; it has no `unknowns`.
            u, t: the first inputs and the first time.

        Returns:
            The initialised run, for a `with` block.
        """

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Find out what the model can do, which runs its code.

        Returns:
            What the command `inspect` shows, as plain data: capabilities and findings.
        """

    @abstractmethod
    def close(self) -> None:
        """Free the instances and the unpacked files."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
