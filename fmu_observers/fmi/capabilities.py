"""What the probes found, as plain data that is cached by the content of the archive."""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Literal

import fmpy

from fmu_observers.common.cache import digest

# How an input or a parameter is changed during a run: at once, in event mode, or by
# initialising again.
WriteMode = Literal["direct", "event", "restart"]

# When states are written: before, during or after initialisation mode.
Phase = Literal["before", "during", "after"]

# How the state of a Co-Simulation FMU is set to x at time t.
StateResetMethod = Literal["restore", "rewind", "before", "during", "after", "running"]
STATE_RESET_METHODS: dict[str, str] = {
    "restore": "by restoring a saved FMU state and writing the states",
    "rewind": "by writing the states between steps",
    "before": "by initialising again, with the states written before initialisation mode",
    "during": "by initialising again, with the states written in initialisation mode",
    "after": "by initialising again, then writing the states",
    "running": "by writing the states between steps, while the FMU's own clock runs on",
}


# What a Model Exchange FMU must be told before its other variables follow a new state.
OutputUpdate = Literal["nothing", "derivatives", "step"]


@dataclass
class Capabilities:
    """What both interfaces have. The defaults are the safe choices where probing fails.

    Attributes:
        trouble: why it could not be probed.
        resets: whether a reset gives the same run as a new instance.
        restores: whether a saved FMU state restores it.
        forgets_parameters: whether entering initialisation mode undoes what was written before.
        needs_own_inputs: whether initialisation may fail unless the inputs have their start values.
        hidden: the variables that depend on more than the states, inputs and time.
    """

    trouble: str = ""
    resets: bool = True
    restores: bool = False
    forgets_parameters: bool = False
    needs_own_inputs: bool = False
    hidden: list[str] = field(default_factory=list)

    def solver_tolerance(self, tolerance: float) -> float:
        """What to ask of the FMU's own solvers: well below the differences through them."""
        return max(0.01 * tolerance, 1e-12)


@dataclass
class ModelExchangeCapabilities(Capabilities):
    """Model Exchange.

    Attributes:
        directional: whether its directional derivatives agree with differences.
        sparse: whether the declared dependencies cover what the derivatives depend on.
        sparse_outputs: the same for the outputs. Only a large model's are checked.
        probed: where a large model without such dependencies was seen to have nonzeros in its
            Jacobian, as rows and columns.
        events: whether it has events or discrete variables.
        output_update: the call after which its outputs follow a written state.
    """

    directional: bool = False
    sparse: bool = False
    sparse_outputs: bool = False
    probed: list[list[int]] = field(default_factory=list)
    events: bool = True
    output_update: OutputUpdate = "nothing"


@dataclass
class CoSimulationCapabilities(Capabilities):
    """Co-Simulation. Times are in the model's unit.

    Attributes:
        state_reset: how its state can be set, or None with the `cause`.
        start_phases: when to write start values of states so that they take effect.
        knows_time: whether the FMU was seen to follow the time that `state_reset` gives it.
        any_start: whether it starts at times other than its default.
        time_scale: the time in which it moves visibly.
        fixed_step: the step that all steps must be multiples of, if there is one.
        lags: whether it takes other steps all the same, and stops short of their end.
        internal_steps: pairs of a duration and the step that is accurate over it; empty if
            the FMU controls its own error.
        refresh_step: the tiny step after which its outputs follow what was written, or 0.
        stale_rates: whether a step starts from the rates before a write, so that the tiny step
            must follow each new state.
        reads_at_once: whether it can be read between a write and the next step.
        noise: the roughness of a step's result, relative to the states' scales.
        perturbation: the relative size of differences through a step.
    """

    state_reset: StateResetMethod | None = None
    cause: str = ""
    start_phases: list[Phase] = field(default_factory=list)
    knows_time: bool = False
    any_start: bool = True
    time_scale: float = 1.0
    fixed_step: float | None = None
    lags: bool = False
    internal_steps: list[list[float]] = field(default_factory=list)
    refresh_step: float = 0.0
    stale_rates: bool = False
    reads_at_once: bool = True
    noise: float = 0.0
    perturbation: float = 1e-4

    def solver_tolerance(self, tolerance: float) -> float:
        """Asking for far less than its noise gains nothing, and may make its solver give up."""
        return super().solver_tolerance(max(tolerance, self.noise))

    def internal_step(self, dt: float) -> float:
        """The longest accurate `doStep` within a sample period `dt`."""
        if not self.internal_steps:
            return dt
        steps = [step for duration, step in self.internal_steps if duration >= dt / 8]
        return min(steps, default=self.internal_steps[-1][1])


@dataclass
class ParameterCapabilities:
    """One parameter.

    Attributes:
        write: how it can be changed during a run, or None if it cannot.
        effect: whether changing it was seen to change a derivative or a computed variable.
        starts: whether it was seen to change the start of a state.
    """

    write: WriteMode | None = "restart"
    effect: bool = True
    starts: bool = False


InterfaceCapabilities = ModelExchangeCapabilities | CoSimulationCapabilities


@cache
def code_version() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return digest(fmpy.platform_tuple, *(path.read_bytes() for path in sources))
