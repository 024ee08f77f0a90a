"""The interval observer: bounds that the true state cannot leave."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from fmu_observers.common import checks
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, suggest, warn
from fmu_observers.observers.base import Observer, as_vector
from fmu_observers.observers.interval import contractors
from fmu_observers.observers.interval.arithmetic import HUGE
from fmu_observers.observers.interval.assumptions import Gain, gain_matrix, read_assumptions
from fmu_observers.observers.interval.combinations import Combinations
from fmu_observers.observers.interval.convergence import Convergence, convergence
from fmu_observers.observers.interval.enclosure import Enclosure
from fmu_observers.observers.interval.injection import Injection
from fmu_observers.observers.interval.kernel import Kernel
from fmu_observers.observers.interval.ranges import STEEPEST, ranges
from fmu_observers.observers.kalman.gaussian import without_noise
from fmu_observers.observers.options import ObserverOptions, explained
from fmu_observers.observers.records import Correction
from fmu_observers.observers.stored import stored_as
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import OUTWARD_ROUNDING


@stored_as("Box", step_size="pace")
class Box(NamedTuple):
    """Bounds on x, the next step size, and the time since each sensor's last sample.

    `combined` has the lower bounds of the combinations, then their upper bounds.
    """

    lower: Array
    upper: Array
    step_size: float
    waited: Array
    combined: Array = None  # type: ignore[assignment]


@explained
@dataclass(eq=False, repr=False, kw_only=True)
class IntervalObserver(Observer[Box], ObserverOptions):
    """Guaranteed lower and upper bounds; the estimate is their midpoint.

    After Meslem, Ramdani and Candau, "Interval Observers for Uncertain Nonlinear Systems". The
    bounds hold if the equations are right, each state starts within `start = (low, high)`, each
    unknown stays within `min` and `max`, and no sample errs by more than its sensor's `bound`.
    A sample that no state in the box explains raises `RunError`.

    The model must have equations. Each sensor needs a `bound`, and a `covariance` is not used.

    Args:
        Those of every `Observer`, which `help` lists.
        gain: the paper's K, a row per state. Without it a sample cuts away all it rules out.
        slack: the share of a state's width that one step of integration may add to it.
        combinations: whether to find and bound linear combinations of the states too, such as
            reaction invariants, which narrow the hidden states. By default it does,
            unless there is a `gain`.

    Attributes:
        enclosure, contractors, relations, output_ranges: the programs of a step, of each sensor's
            sample, of the combinations and of the outputs, which the C runtime runs too.

    Example:
        >>> import fmu_observers as fo
        >>> log = fo.simulate("tclab", 300, 10, values={"Q1": 50})
        >>> options = {"parameters": {"Q1": 50}, "states": {"*": fo.Prior((15, 30))}}
        >>> with fo.load("tclab") as model:
        ...     table = fo.IntervalObserver(model, {"TS": fo.Sensor(bound=0.2)}, **options).run(log)
        >>> print(log["TH"].between(table["lower(TH)"], table["upper(TH)"]).all())
        True
    """

    uncertainty_columns = ("lower", "upper")

    gain: Gain | None = None
    slack: float = 0.002
    combinations: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        slack = checks.number("slack", self.slack, least=1e-6)
        if slack > 0.1:
            raise InputError(f"`slack` must be at most 0.1, not {slack:g}.")
        self.assumptions = given = read_assumptions(self.problem)
        equations, moving = given.equations, given.moving
        self._gain = None if self.gain is None else gain_matrix(self.gain, self.problem, moving)
        states, combined = self.system.states, Combinations(len(self.system.states))
        if self._gain is None if self.combinations is None else self.combinations:
            scale, inputs = [v.scale for v in states], [v.start for v in self.system.inputs]
            combined = Combinations.find(given, np.array(scale), np.array(inputs, dtype=float))
        self._unbounded = np.repeat([-HUGE, HUGE], len(combined))
        self.enclosure = Enclosure(equations, states, given.limits, given.held, slack, combined)
        self.relations = contractors.by_combinations(len(states), combined)
        outputs = ranges(equations.h, ca.vertcat(equations.x, equations.t), equations.u)
        self.contractors = [
            contractors.automatic(equations, channel, outputs[channel], moving)
            if self._gain is None
            else contractors.by_gain(equations, channel, self._gain[:, channel], moving)
            for channel in range(len(given.bounds))
        ]
        lower, upper = (ca.SX.sym(name, equations.x.numel()) for name in ("lower", "upper"))
        u, t = equations.u, equations.t
        seen = [output(ca.vertcat(lower, t), ca.vertcat(upper, t), u) for output in outputs]
        ends = ca.vertcat(*(y.low for y in seen), *(y.high for y in seen))
        self.output_ranges = Kernel("outputs", [lower, upper, u, t], ends)

    def initial(self, u: Array, t: float) -> Box:
        return Box(*self.assumptions.start, HUGE, np.zeros(len(self.contractors)), self._unbounded)

    def predict(self, state: Box, u: Array, t: float, dt: float) -> Box:
        lower, upper, step_size, combined = self.enclosure.advance(
            (*state[:3], state.combined), u, t, dt
        )
        return Box(lower, upper, step_size, state.waited + dt, combined)

    def correct(self, state: Box, u: Array, t: float, y: Array) -> tuple[Box, Correction]:
        lower, upper, step_size, waited, combined = state
        expected = self.output_ranges(lower, upper, u, t).reshape(2, -1)[:, : len(y)]
        for channel in np.flatnonzero(~np.isnan(y)).tolist():
            sample, bound = float(y[channel]), self.assumptions.bounds[channel]
            reach = bound + 4 * OUTWARD_ROUNDING * (abs(sample) + bound)
            low, high = sample - reach, sample + reach
            box = self.contractors[channel](lower, upper, u, (t, low, high, waited[channel]))
            box, combined = np.split(self.relations(box, combined), [len(box)])
            lower, upper = box.reshape(2, -1)
            least, most = self.output_ranges(lower, upper, u, t).reshape(2, -1)[:, channel]
            if (lower > upper).any() or least > high or most < low:
                raise self._contradiction(channel, t, sample, expected[:, channel])
        predicted = expected[0] / 2 + expected[1] / 2
        box_after = Box(lower, upper, step_size, np.where(np.isnan(y), waited, 0.0), combined)
        return box_after, without_noise(predicted, y)

    def summarize(self, state: Box, u: Array, t: float) -> Array:
        outputs = self.output_ranges(state.lower, state.upper, u, t).reshape(2, -1)
        ends = np.hstack(((state.lower, state.upper), outputs[:, len(self.contractors) :]))
        if np.abs(ends).max() > STEEPEST:
            sizes = zip(self.problem.reported, np.abs(ends).max(axis=0), strict=True)
            warn(messages.BOX_UNBOUNDED % (listing(v.name for v, size in sizes if size > STEEPEST)))
        return np.concatenate((ends[0] / 2 + ends[1] / 2, ends.ravel()))

    def convergence(
        self, box: Mapping[str, tuple[float, float]], inputs: Mapping[str, float] | None = None
    ) -> Convergence:
        """Whether the model is cooperative in a region, and how narrow its bounds must become.

        This is the paper's analysis of the states' own bounds under continuous measurement. The
        combinations, which it leaves out, can only make the bounds narrower.

        Args:
            box: (low, high) of states by name; the others keep the range of their start.
            inputs: their values by name; the others keep the model's start.

        Returns:
            A record of `cooperative`, `opposing`, `rate`, `widths` and `radius`. Print it for
            plain words.
        """
        ends = np.array(self.assumptions.start)
        names = [variable.name for variable in self.system.states]
        for name, sides in box.items():
            if name not in names:
                raise InputError(f"This observer has no state '{name}'. {suggest(name, names)}")
            ends[:, names.index(name)] = sorted(checks.number(name, side) for side in sides)
        u = as_vector(inputs, self._input_index, "input")
        u = np.where(np.isnan(u), [variable.start for variable in self.system.inputs], u)
        return convergence(self.assumptions, names, self._gain, ends, u)

    @cached_property
    def _injection(self) -> Injection:
        """The equations of the bounds under continuous measurements."""
        return Injection(self.problem, self.assumptions, self._gain, self.slack)

    def _contradiction(self, channel: int, t: float, sample: float, expected: Array) -> RunError:
        name, bound = list(self.problem.sensors)[channel], self.assumptions.bounds[channel]
        return RunError(messages.BOX_EMPTY % (t, name, sample, bound, *expected))
