"""Tests of one way to set the state of a Co-Simulation FMU.

Reading a written state back proves nothing, so every test steps afterwards and compares.
"""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.fmi.cosim import CoSimulationInstance
from fmu_observers.fmi.probes.context import nearby
from fmu_observers.fmi.probes.cosim_step import FreeRun, ProbeSpan
from fmu_observers.fmi.variables import VariableGroup

# How closely, relative to the scales, a run must continue from a written state.
REPLAY = 5e-4
# At how many times of the default experiment an FMU is checked for a use of the time.
TIMES_TRIED = 16
NUDGE = 1e-6


class StateResetTests:
    """Tests of `capabilities.state_reset`.

    Attributes:
        strayed: the state that was furthest off when a run first did not continue.
    """

    def __init__(self, run: FreeRun, horizons: list[ProbeSpan]) -> None:
        self._run, self._horizons, self._capabilities = run, horizons, run.capabilities
        self._index_map, self._instance = run.index_map, run.context.instance
        self._points = [nearby(run.x, run.index_map.states, seed) for seed in (1, 2)]
        self._points[1] = (self._points[1] + 3 * run.x) / 4
        self._discrete = VariableGroup(self._instance, run.context.description.computed("discrete"))
        self.strayed, self._worst = "", 0.0
        self._sizes = np.array([output.nominal or 1e-9 for output in run.index_map.outputs])

    def _step(
        self, cosim: CoSimulationInstance, x: Array, t: float, duration: float, count: int
    ) -> Array:
        cosim.place(x, self._run.inputs[0], t)
        cosim.advance(duration, count)
        return cosim.states.read_finite() / self._index_map.scale

    def clock_rewinds(self) -> bool:
        run, clock = self._run, self._run.context.description.clock
        if clock is None:
            return False
        self._capabilities.state_reset = "rewind"
        cosim, (duration, count, *_) = run.new_cosim(), self._horizons[0]
        with suppress(RunError):
            for start in (run.t, run.t + duration, run.t):
                self._step(cosim, run.x, start, duration, count)
            shown = VariableGroup(self._instance, [clock]).read()[0]
            return abs(shown - run.t - duration) < 1e-3 * duration
        return False

    def ignored_states(self) -> list[str]:
        """The states whose written value has no effect on the step that follows."""
        cosim, index_map, x = self._run.new_cosim(), self._index_map, self._points[0]
        duration, count, *_ = self._horizons[0]
        t = self._run.t + duration
        self._step(cosim, x, self._run.t, duration, count)
        cosim.remember(t, keep=True)
        moved, ignored = nearby(x, index_map.states, 4, 0.02), list(range(index_map.n))
        # A fast state forgets its value, so shorter steps get their turn.
        fixed = self._capabilities.fixed_step
        for step in [fixed] if fixed else [duration / 32**k for k in range(5)]:
            ends = [self._step(cosim, x, t, step, count)] if ignored else []
            for index in list(ignored):
                point = np.where(np.arange(index_map.n) == index, moved, x)
                # The FMU's own motion shows in both differences; only the write changes sign.
                ends = [ends[-1], *(self._step(cosim, p, t, step, count) for p in (point, x))]
                response = np.abs(2 * ends[1] - ends[0] - ends[2]).max() / 2
                shift = abs(moved[index] - x[index]) / index_map.scale[index]
                if response > (0.01 if fixed else 0.3) * shift + np.abs(ends[0] - ends[2]).max():
                    ignored.remove(index)
        return [index_map.states[index].name for index in ignored]

    def continues(self) -> bool:
        """Whether a run goes on from its written states just as it did by itself.

        Some solvers begin a step with the rates that they stored at the end of the last. A tiny
        step after each write is kept if it brings the runs far closer.
        """
        capabilities = self._capabilities
        plainly, error = self._continues(), self._worst
        if capabilities.fixed_step or (plainly and error < 1e-7):
            return plainly
        plain = capabilities.refresh_step, capabilities.hidden
        capabilities.stale_rates = True
        capabilities.refresh_step = capabilities.refresh_step or 1e-7 * capabilities.time_scale
        with suppress(RunError):
            if self._continues() and (not plainly or self._worst < error / 30):
                return True
        capabilities.stale_rates = False
        capabilities.refresh_step, capabilities.hidden = plain
        return plainly

    def _continues(self) -> bool:
        self._worst = 0.0
        hidden = np.zeros(len(self._index_map.outputs), dtype=bool)
        for index, horizon in enumerate(self._horizons):
            try:
                outputs = self._continue(horizon)
            except RunError:
                if not index:
                    raise
                break
            if outputs is None:
                return False
            hidden |= outputs
        names = (slot.name for slot in self._index_map.output_slots)
        self._capabilities.hidden = [name for name, bad in zip(names, hidden, strict=True) if bad]
        return True

    def ignores_the_time(self) -> bool:
        """Whether pieces of its default experiment repeat, whatever its clock shows."""
        run, whole = self._run, self._run.context.description.duration or 0.0
        duration, count, noise, _ = self._horizons[min(1, len(self._horizons) - 1)]
        between = math.floor(whole / TIMES_TRIED / duration)
        pieces = []
        run.begin()
        with suppress(RunError):
            for _ in range(TIMES_TRIED if between else 0):
                gap = between * duration
                run.cosim.advance(gap, math.ceil(gap / self._capabilities.internal_step(gap)))
                t, x = run.cosim.clock, run.cosim.states.read_finite()
                run.cosim.advance(duration, count)
                pieces.append((t, x, run.position()))
        cosim = run.new_cosim()
        return not any(
            self._strays(self._step(cosim, x, t, duration, count), end, REPLAY + 5 * noise)
            for t, x, end in pieces
        )

    def _strays(self, found: Array, wanted: Array, allowed: float) -> bool:
        errors = _errors(found, wanted)
        self._worst = max(self._worst, errors.max())
        if errors.max() <= allowed:
            return False
        self.strayed = self.strayed or self._index_map.states[errors.argmax()].name
        return True

    def _continue(self, horizon: ProbeSpan) -> NDArray[np.bool_] | None:
        """Which outputs depend on the past, or None if the states do."""
        run, cosim, scale = self._run, self._run.new_cosim(), self._index_map.scale
        duration, count, noise, periods = horizon
        allowed = REPLAY * max(1.0, periods) + 5 * noise
        middle = self._step(cosim, self._points[0], run.t, duration, count) * scale
        wanted, switches = [run.outputs.read()], self._discrete.read()
        cosim.advance(duration, count)
        end = cosim.states.read_finite() / scale
        wanted.append(run.outputs.read())

        cosim.place(self._points[1], run.inputs[1], run.t)
        cosim.advance(duration, count)
        cosim.remember(run.t + duration, keep=True)
        self._sizes = np.fmax.reduce([self._sizes, *np.abs(wanted), np.abs(run.outputs.read())])
        differs = np.zeros(len(self._sizes), dtype=bool)
        capabilities = self._capabilities
        if capabilities.state_reset == "restore" and (self._discrete.read() != switches).any():
            return differs  # a memory that the saved states hold rightly

        def off(index: int) -> NDArray[np.bool_]:
            return np.abs(run.outputs.read() - wanted[index]) > 4 * allowed * self._sizes

        for _ in range(2):
            again = self._step(cosim, middle, run.t + duration, duration, count)
            if _errors(again, end).max() > allowed and self._is_chaotic(middle, horizon, allowed):
                del self._horizons[self._horizons.index(horizon) + 1 :]  # longer runs say no more
                return differs
            if self._strays(again, end, allowed):
                return None
            differs |= off(1)
        cosim.place(middle, run.inputs[0], run.t + duration)
        cosim.refresh()
        stale = off(0)
        if stale.any() and not (capabilities.fixed_step or capabilities.refresh_step):
            tick = 1e-7 * capabilities.time_scale
            # Again, since a read before the next step can undo a write, as in Dymola 2021x.
            cosim.place(middle, run.inputs[0], run.t + duration)
            cosim.advance(tick)
            capabilities.refresh_step = tick if (stale & ~off(0)).any() else 0.0
            stale = off(0)
        return differs | stale

    def _is_chaotic(self, x: Array, horizon: ProbeSpan, allowed: float) -> bool:
        """Whether runs repeat in any order, yet not from a start as near as a solver's error."""
        cosim, (duration, count, *_) = self._run.new_cosim(), horizon
        points = x, x + NUDGE * np.maximum(np.abs(x), self._index_map.scale)
        order = [0, 1, 1, 0, 0, 1]
        t = self._run.t + duration
        ends = np.array([self._step(cosim, points[k], t, duration, count) for k in order])
        return bool(_errors(ends, ends[order]).max() < allowed < _errors(ends[1], ends[0]).max())

    def measure_noise(self) -> None:
        """Fourth differences along a line leave only the roughness of the FMU's solver."""
        cosim, x = self._run.new_cosim(), self._points[0]
        direction = (self._run.x - x) / 40
        for duration, count, *_ in self._horizons[:3]:
            with suppress(RunError):
                points = (x + k * direction for k in range(10))
                ends = [self._step(cosim, p, self._run.t, duration, count) for p in points]
                # The median ignores the one jump that a switch makes.
                rough = np.median(np.abs(np.diff(ends, 4, axis=0)), axis=0).max() / 4
                self._capabilities.noise = max(self._capabilities.noise, min(float(rough), 1e-3))
        self._capabilities.perturbation = min(max(self._capabilities.noise ** (1 / 3), 3e-5), 3e-2)


def _errors(found: Array, wanted: Array) -> Array:
    return np.abs(found - wanted) / np.maximum(np.abs(wanted), 1.0)
