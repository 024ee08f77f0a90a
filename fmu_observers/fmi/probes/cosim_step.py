"""How a Co-Simulation FMU runs when left to itself: its time scale and the steps it needs."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.fmi.capabilities import CoSimulationCapabilities
from fmu_observers.fmi.cosim import CoSimulationInstance, Snapshot
from fmu_observers.fmi.probes.context import ProbeContext, nearby
from fmu_observers.fmi.probes.counted import CountedInstance
from fmu_observers.fmi.probes.start import probe_start
from fmu_observers.fmi.variables import VariableGroup

# Durations of the experiments, in time scales.
HORIZONS = tuple(8**k for k in range(8))
MAX_HALVINGS = 13
VISIBLE = 0.02
ACCURACY = 5e-4
# In nominals. A state that has gone this far, like a cart under a steady force, never comes back.
ESCAPED = 1e3
# What a step costs inside the FMU cannot be counted, so experiments are also kept short: in the
# steps that it declares, and in its time, if nothing moves and it declares no default experiment.
MAX_INNER_STEPS = 2**16
LONGEST_AT_REST = 2.0**12
# An experiment of more steps times states than this is not followed by a longer one.
COSTLY = 50_000
FEW_STATES = 10


class ProbeSpan(NamedTuple):
    """A duration that the FMU can run in so many `steps`, repeating to within `noise`.

    `periods` counts, roughly, how often its motion could have been repeated in that time.
    """

    duration: float
    steps: int
    noise: float
    periods: float = 0.0


class FreeRun:
    """Runs from the FMU's own start, under inputs a little away from their start values."""

    def __init__(self, context: ProbeContext, capabilities: CoSimulationCapabilities) -> None:
        self.context, self.capabilities = context, capabilities
        context.instance.resets = False  # until a reset is seen to work
        probe_start(context, capabilities)
        self.index_map = index_map = context.index_map()
        self.cosim = self.new_cosim()
        self.t, u = context.description.start_time, index_map.start_inputs()
        try:
            self.cosim.begin(self.t, u)
        except RunError:  # an input that starts at zero may be a divisor
            self.cosim.begin(self.t, nearby(u, index_map.inputs, 1))
        self.x = self.cosim.states.read_finite()
        index_map.adopt_starts(self.x)
        self.inputs = [nearby(u, index_map.inputs, seed, 0.1) for seed in (1, 2)]
        self.inputs[1] = (self.inputs[1] + 3 * u) / 4
        self.outputs = VariableGroup(context.instance, index_map.output_slots)
        shown = [slot for slot in index_map.output_slots if slot.causality == "output"]
        moving = index_map.state_slots or shown or index_map.output_slots
        self._moving = VariableGroup(context.instance, moving)
        self._scale = (
            index_map.scale if index_map.n else np.maximum(np.abs(self._moving.read()), 1e-3)
        )
        self._kicked = False
        self._start: Snapshot | None = None

    def new_cosim(self) -> CoSimulationInstance:
        return CountedInstance(self.context, self.index_map, self.capabilities)

    def begin(self) -> None:
        index_map, start = self.index_map, self._start
        if start and start.saved.valid and self.context.instance.owner is self.cosim:
            self.cosim.resume(start)  # some FMUs take seconds to start
            return
        kick = zip(index_map.state_slots, nearby(self.x, index_map.states, 3), strict=True)
        starts = {slot: value for slot, value in kick if slot.has_start and self._kicked}
        self.cosim.begin(self.t, self.inputs[0], starts, ("before", "during"))

    def position(self) -> Array:
        return self._moving.read_finite() / self._scale

    def after(self, duration: float, count: int = 1) -> Array:
        self.begin()
        self.cosim.advance(duration, count)
        return self.position()

    def find_time_scale(self) -> None:
        capabilities, interface = self.capabilities, self.context.instance.interface
        declared = self.context.description.step_size
        capabilities.fixed_step = interface.internal_step or (
            None if interface.variable_step else declared
        )
        capabilities.lags = bool(capabilities.fixed_step and interface.variable_step)
        try:
            motion = self._motion()
        except RunError as error:
            if not (capabilities.fixed_step or declared):
                if interface.variable_step:
                    raise
                raise RunError(
                    f"{error} It allows steps of one size only, and names none: export it with "
                    "a variable step, or with a default step size."
                ) from error
            capabilities.fixed_step, capabilities.lags = capabilities.fixed_step or declared, False
            motion = self._motion()
        if not any(motion.values()):
            self._kicked = True
            with suppress(RunError):
                motion = self._motion()
            self._kicked = any(motion.values())
        enough = min(VISIBLE, 0.1 * max(motion.values()))
        visible = [elapsed for elapsed, size in motion.items() if size and size >= enough]
        capabilities.time_scale = min(visible, default=capabilities.fixed_step or declared or 1.0)
        capabilities.resets = self.context.instance.resets = self._resets()
        if visible and not capabilities.fixed_step:
            self._find_quantum(next(elapsed for elapsed, size in motion.items() if size))
        with suppress(RunError):
            capabilities.restores = self.context.may_restore and self._restores()

    def _restores(self) -> bool:
        """Whether runs from a saved state repeat, whatever came between. If so, they begin so."""
        cosim, duration = self.cosim, 8 * self.capabilities.time_scale
        self.begin()
        saved = []
        for _ in range(2):  # a state saved before any step may be a special case
            saved.append(cosim.snapshot(cosim.clock))
            cosim.advance(duration, 8)
        wanted = self.position()
        for index, snapshot in enumerate(saved):
            cosim.write(self.inputs[1])
            cosim.advance(duration, 8)
            cosim.resume(snapshot)
            for _ in range(len(saved) - index):
                cosim.advance(duration, 8)
            if not np.allclose(self.position(), wanted, rtol=1e-4, atol=1e-4):
                return False
        self._start = saved[0]
        return True

    def _resets(self) -> bool:
        duration = 8 * self.capabilities.time_scale
        try:
            fresh = self.after(duration, 8)
        except RunError:
            duration /= 8
            fresh = self.after(duration, 8)
        self.context.instance.resets = True
        with suppress(RunError):
            return bool(np.allclose(self.after(duration, 8), fresh, rtol=1e-6, atol=1e-7))
        return False

    def _motion(self) -> dict[float, float]:
        """How far it has moved at doubling times, until that is visible or stops growing."""
        self.begin()
        elapsed = self.capabilities.fixed_step or max(2.0**-20, 1e4 * math.ulp(self.t))
        self.cosim.advance(elapsed)
        start, motion = self.position(), {elapsed: 0.0}
        description = self.context.description
        patience = max(description.duration or LONGEST_AT_REST, 64 * (description.step_size or 0))
        while elapsed < 1e7:
            previous = motion[elapsed]
            try:
                self.cosim.advance(elapsed)
                size = _size(self.position() - start)
            except RunError:
                if len(motion) < 4:
                    raise
                break
            elapsed *= 2
            motion[elapsed] = size
            if size > VISIBLE or 1e-6 < size < 1.1 * previous:
                break
            if elapsed > patience and size <= 1.1 * previous:
                break
        return motion

    def _find_quantum(self, first: float) -> None:
        """Notice an FMU that takes any step, but moves only when a whole one of its own fits."""
        low, high = first / 2, first
        rest = self.after(low)
        if not np.array_equal(rest, self.after(low / 2)) or _size(self.after(high) - rest) < 1e-12:
            return
        one = self._next_move(low, high, rest)
        moved = self.after(1.1 * one)
        # The first move may come early by the FMU's tolerance, but so does the second.
        two = self._next_move(1.1 * one, 3.3 * one, moved)
        if 1.9 * one < two < 3.1 * one:
            rounded = (float(f"{two - one:.{digits}g}") for digits in range(1, 8))
            step = next(value for value in rounded if abs(value - (two - one)) < 1e-5 * value)
            self.capabilities.fixed_step, self.capabilities.lags = step, True
            self.capabilities.time_scale = step * math.ceil(self.capabilities.time_scale / step)

    def _next_move(self, low: float, high: float, position: Array) -> float:
        """The duration between those two after which it has left `position`."""
        for _ in range(22):
            middle = (low + high) / 2
            stays = np.array_equal(self.after(middle), position)
            low, high = (middle, high) if stays else (low, middle)
        return high

    def find_horizons(self) -> list[ProbeSpan]:
        """Halve the step over each duration until the result settles."""
        horizons: list[ProbeSpan] = []
        steps, crude, reach, periods = [], False, 0.0, 0.0
        self.begin()
        start = self.position()
        for multiple in HORIZONS:
            duration, spent = (
                multiple * self.capabilities.time_scale,
                self.index_map.counts["steps"],
            )
            try:
                horizon, step, error = self._settle(duration, start)
            except RunError:
                if not horizons:
                    raise
                break
            motion = _size(self.position() - start)
            periods, reach = 0.0 if motion > 3 * reach else 8 * periods or 0.5, max(reach, motion)
            horizons.append(horizon._replace(periods=periods))
            crude |= error > 2 * ACCURACY
            steps.append([duration, step])
            enough = (periods or reach > ESCAPED) and len(horizons) >= (4 if crude else 5)
            work = (self.index_map.counts["steps"] - spent) * (1 + self.index_map.n)
            if enough or work > COSTLY or self._too_long(8 * duration, len(horizons), error):
                break
        self.capabilities.internal_steps = steps if crude else []
        return horizons

    def _too_long(self, duration: float, done: int, error: float) -> bool:
        """Whether to spare the FMU a run, after `done` shorter ones. `error` is the last one's."""
        description = self.context.description
        step = self.capabilities.fixed_step or description.step_size
        # A result that does not depend on our steps may come from the declared ones.
        if step and done >= 2 and error < ACCURACY and duration > MAX_INNER_STEPS * step:
            return True
        large = description.switches or self.index_map.n > FEW_STATES
        return done >= (4 if large else 6) and duration > 4 * (description.duration or math.inf)

    def _settle(self, duration: float, start: Array) -> tuple[ProbeSpan, float, float]:
        """The horizon, the step that is accurate over it, and the error of a single step."""
        if self.capabilities.fixed_step:
            self.after(duration)
            return ProbeSpan(duration, 1, 0.0), duration, 0.0
        ends: list[Array] = []
        changes: list[float] = []
        for halvings in range(MAX_HALVINGS + 1):
            try:
                ends.append(self.after(duration, 2**halvings))
            except RunError:
                ends.append(np.full_like(start, math.nan))
            if halvings:
                change = _size(ends[-1] - ends[-2]) / max(_size(ends[-1] - start), 1e-4)
                changes.append(change if math.isfinite(change) else math.inf)
                if found := _settled(changes, duration):
                    return found
        self.after(duration, 2**MAX_HALVINGS)  # for the FMU's own error, if it has one
        raise self.context.instance.failure("its result keeps changing as its steps are halved")

    def find_start_and_refresh(self, horizon: ProbeSpan) -> None:
        """Whether it starts at any time, and shows new inputs without a step."""
        capabilities = self.capabilities
        capabilities.any_start = self._starts_late(horizon)
        tick = 0.0 if capabilities.fixed_step else 1e-7 * capabilities.time_scale
        self.after(horizon.duration, horizon.steps)
        old = self.outputs.read()
        self.cosim.write(self.inputs[1])
        try:
            at_once = self.outputs.read()
            self._moving.read()
        except RunError:  # FMI asks for a step between a write and a read
            capabilities.reads_at_once, capabilities.refresh_step = False, tick
            return
        if not tick:
            return
        with suppress(RunError):
            self.cosim.advance(tick)
            jump = np.abs(self.outputs.read() - at_once) > 1e-4 * np.abs(old) + 1e-7
            capabilities.refresh_step = tick if (jump & (at_once == old)).any() else 0.0

    def _starts_late(self, horizon: ProbeSpan) -> bool:
        """Some FMUs refuse a later start; others accept it, then catch up in their first step."""
        reached, jumps = self.after(horizon.duration, horizon.steps), []
        tick = self.capabilities.fixed_step or 1e-4 * self.capabilities.time_scale
        try:
            for t in (self.t + horizon.duration, self.t):
                self.cosim.begin(t, self.inputs[0])
                start = self._moving.read() / self._scale
                self.cosim.advance(tick)
                jumps.append(_size(self.position() - start))
        except RunError:
            return False
        return not jumps[0] > 2 * jumps[1] + 0.2 * _size(reached - start) + 1e-4


def _settled(changes: list[float], duration: float) -> tuple[ProbeSpan, float, float] | None:
    """Judge the relative changes that each halving of the step has made so far."""
    last, count = changes[-1], 2 ** (len(changes) - 1)
    stable = 2 ** next((k for k in range(len(changes)) if max(changes[k:]) < 0.05), 0)
    if last < ACCURACY / 2:
        if count == 1:
            return ProbeSpan(duration, 1, last), duration, last
        # The margin keeps a step that is just stable here stable at other operating points.
        return ProbeSpan(duration, stable, 0.0), duration / count / 4, changes[0]
    if len(changes) < 3 or not last < 0.05:
        return None
    ratios = [changes[-3] / changes[-2], changes[-2] / last]
    if all(1.8 < ratio < 2.3 for ratio in ratios):  # first order: the rest can be foreseen
        return ProbeSpan(duration, count, 0.0), duration / count * ACCURACY / (2 * last), math.inf
    if len(changes) >= 5 and max(changes) < min(0.05, 8 * max(changes[-2:])):
        return ProbeSpan(duration, 1, max(changes)), duration, 0.0  # the noise of its own solver
    return None


def _size(vector: Array) -> float:
    return float(np.abs(vector).max(initial=0.0))
