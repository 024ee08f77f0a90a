"""A Co-Simulation instance: started, stepped, and set to a state by the method that works."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.common.instants import time_slack
from fmu_observers.fmi.capabilities import CoSimulationCapabilities, Phase
from fmu_observers.fmi.files.description import ValueReference
from fmu_observers.fmi.index_map import IndexMap
from fmu_observers.fmi.initialisation import Initialiser
from fmu_observers.fmi.instance import Instance, Saved
from fmu_observers.fmi.snapshots import MAX_KEPT, SnapshotHistory
from fmu_observers.fmi.variables import VariableGroup, WrittenGroup
from fmu_observers.models.watchdog import watchdog
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import MAX_COSIM_STEPS


class Snapshot(NamedTuple):
    """A saved FMU state for the caller's time `t`, with what goes with it."""

    t: float
    clock: float
    w: Array
    saved: Saved


class CoSimulationInstance:
    """Steps on from where `begin` or `place` left the instance.

    Attributes:
        clock: the FMU's own time, which is not the caller's if it cannot start at any time.
    """

    def __init__(
        self, instance: Instance, index_map: IndexMap, capabilities: CoSimulationCapabilities
    ) -> None:
        self.instance, self.index_map, self.capabilities = instance, index_map, capabilities
        self._initialiser = Initialiser(instance, index_map, capabilities)
        self.states = VariableGroup(instance, index_map.state_slots)
        fixed = [write == "restart" for write in index_map.writes]
        self.fixed = WrittenGroup(instance, index_map.written, fixed)
        self._free = WrittenGroup(instance, index_map.written, [not f for f in fixed])
        self._snapshots: SnapshotHistory[Snapshot] = SnapshotHistory(
            MAX_KEPT if instance.description.switches else 4
        )
        self._scratch: Snapshot | None = None
        self.clock = 0.0
        self.w = np.zeros(len(fixed))

    def begin(
        self,
        t: float,
        w: Array,
        states: Mapping[ValueReference, float] | None = None,
        phases: Sequence[Phase] = (),
    ) -> None:
        self.clock = t if self.capabilities.any_start else self.instance.description.start_time
        self._initialiser.run(self.clock, w, states, phases)
        self.instance.owner, self.w = self, w

    def begin_at_start_values(self, t: float, w: Array) -> None:
        """Initialise with the layout's start values of states."""
        starts, phases = self.index_map.starts, list(self.capabilities.start_phases)
        if all(slot.has_start for slot in starts):
            phases.append("before")
        self.begin(t, w, starts, phases)

    def place(self, x: Array, w: Array, t: float) -> None:
        method = self.capabilities.state_reset
        if method in ("before", "during", "after"):
            states = dict(zip(self.index_map.state_slots, x.tolist(), strict=True))
            self.begin(t, w, states, (method,))
        else:
            self._overwrite(x, w, t)
        if self.capabilities.stale_rates:
            self.refresh()

    def _overwrite(self, x: Array, w: Array, t: float) -> None:
        method = self.capabilities.state_reset
        if method == "restore":
            self._restore(w, t)
        elif self.instance.owner is not self or self.fixed.differs(w, self.w):
            self.begin(t, w)
        if method == "rewind":
            self.clock = t
        self.write(w)
        self.states.write(x)

    def _restore(self, w: Array, t: float) -> None:
        for snapshot in (self._snapshots.before(t), self._scratch):
            if (
                snapshot
                and abs(snapshot.t - t) <= time_slack(t)
                and snapshot.saved.valid
                and not self.fixed.differs(w, snapshot.w)
            ):
                if self.instance.owner is not self:
                    self.begin(t, w)
                self.resume(snapshot)
                return
        self.begin(t, w)
        self.remember(t, keep=False)

    def remember(self, t: float, *, keep: bool) -> None:
        """Let steps from `t` start from all that the FMU holds now; for good, if `keep`."""
        if self.capabilities.state_reset == "restore":
            snapshot = self.snapshot(t)
            if keep:
                self._snapshots.keep(t, snapshot)
            else:
                self._scratch = snapshot

    def snapshot(self, t: float) -> Snapshot:
        return Snapshot(t, self.clock, self.w, self.instance.save())

    def resume(self, snapshot: Snapshot) -> None:
        self.instance.restore(snapshot.saved)
        self.clock, self.w = snapshot.clock, snapshot.w

    def write(self, w: Array) -> None:
        self._free.write(w)
        self.w = w

    def advance(self, dt: float, count: int = 1) -> None:
        """Step on in `count` equal steps, or in the FMU's own where it has a fixed one."""
        if self.capabilities.fixed_step and not self.capabilities.lags:
            count = self.fixed_steps(dt)
        if count > MAX_COSIM_STEPS:
            name, unit = self.instance.description.name, self.instance.time_unit
            raise InputError(messages.TOO_MANY_COSIM_STEPS % (dt, unit, name))
        watchdog.get()()
        end = self.clock + dt
        self.index_map.counts["steps"] += count
        self.instance.do_steps(self.clock, end, count)
        self.clock = end

    def fixed_steps(self, dt: float) -> int:
        """How many of the FMU's fixed steps make `dt`."""
        step, unit = self.capabilities.fixed_step, self.instance.time_unit
        assert step
        count = round(dt / step)
        if not count or abs(count * step - dt) > 1e-4 * dt + time_slack(self.clock):
            name = self.instance.description.name
            raise InputError(messages.FIXED_STEP_MISFITS % (name, step, unit, dt, unit))
        return count

    def refresh(self) -> None:
        """Make the outputs follow what was written."""
        if self.capabilities.refresh_step:
            self.advance(max(self.capabilities.refresh_step, 100 * math.ulp(self.clock)))
