"""How a loop did: set points, constraints, stability, and the cost of running on estimates."""

from dataclasses import dataclass

import numpy as np

from fmu_observers.common.errors import RunError, listing
from fmu_observers.control.controllers.base import FAILED
from fmu_observers.control.loop.closed_loop import Loop
from fmu_observers.control.loop.record import Record
from fmu_observers.control.loop.stability import Stability
from fmu_observers.control.task import setpoint_name

# The share of a run, at its end, over which it is judged.
LAST_PART = 0.1


@dataclass(frozen=True, eq=False)
class LoopAssessment:
    """A run on estimates, and what goes with it.

    Attributes:
        on_true_state: the same run with the plant's own values given to the controller.
        not_compared: why there is no such run, though one was asked for.
    """

    record: Record
    stability: Stability | None = None
    on_true_state: Record | None = None
    not_compared: str = ""

    @property
    def last_rows(self) -> slice:
        times = self.record["time"]
        return slice(int(np.searchsorted(times, (1 - LAST_PART) * times[-1])), None)

    def final_error(self, name: str) -> float:
        """The plant's RMS error over the last tenth of the run."""
        return float(np.sqrt(np.mean(self.record.error(name)[self.last_rows] ** 2)))

    def excess(self, name: str) -> float:
        """The most by which the plant broke a constraint."""
        values, bounds = self.record.true(name), self.record.task.constraints[name]
        return float(max(bounds.min - values.min(), values.max() - bounds.max, 0.0))

    @property
    def findings(self) -> list[str]:
        """What went wrong, in plain words."""
        task, findings = self.record.task, []
        for name, setpoint in task.setpoints.items():
            if self.final_error(name) > (setpoint.scale or 0.0):
                findings.append(self._missed(name, setpoint.scale or 0.0))
        for name, constraint in task.constraints.items():
            if self.excess(name) > (constraint.scale or 0.0):
                findings.append(f"{name} passes its constraint by {self.excess(name):.3g}.")
        if FAILED in self.record and (rows := int(self.record[FAILED].sum())):
            findings.append(f"MPC had no plan in {rows:,} rows, and applied a safe input there.")
        if self.stability and self.stability.stable is False:
            findings.append("The loop is unstable where the run ends: see its poles.")
        return findings

    @property
    def summary(self) -> str:
        if self.findings:
            return "The loop does not do all that is asked of it."
        if not self.record.task.setpoints:
            return "The loop ran to its end. It has no set points to judge it by."
        found = self.stability
        verdicts = {found.verdict(found.controller), found.verdict(found.observer)} if found else ()
        stable = " The loop is locally stable." if verdicts == {"stable"} else ""
        return (
            f"The plant ends at its set points for {listing(self.record.task.setpoints)}.{stable}"
        )

    def __str__(self) -> str:
        return "\n".join([self.summary, *(f"- {finding}" for finding in self.findings)])

    def _missed(self, name: str, scale: float) -> str:
        record, last = self.record, self.last_rows
        text = f"{name} ends {self.final_error(name):.3g} from its set point."
        if abs(np.mean((record[name] - record[setpoint_name(name)])[last])) < scale / 2:
            if abs(np.mean(record.error(name)[last])) > scale:
                return f"{text} Its estimate is there: add what the model misses to `unknowns`."
            return f"{text} It swings about it."
        actuators = record.task.actuators.items()
        limited = [n for n, a in actuators if np.isclose(record[n][-1], [a.min, a.max]).any()]
        for other, bounds in record.task.constraints.items():
            room = np.abs(record.true(other)[-1] - np.array([bounds.min, bounds.max])).min()
            limited += [other] if room < (bounds.scale or 0.0) else []
        return f"{text} At a limit: {listing(limited)}." if limited else text


def assess(
    loop: Loop,
    record: Record,
    stop: float,
    step: float | None = None,
    *,
    seed: int = 0,
    compared: bool = True,
) -> LoopAssessment:
    """The outcome of the run that `loop` has just made with these arguments."""
    stability = loop.stability()
    if not compared:
        return LoopAssessment(record, stability)
    if loop.hidden_states:
        return LoopAssessment(
            record, stability, None, f"the plant has no {listing(loop.hidden_states)}."
        )
    try:
        return LoopAssessment(record, stability, loop.run(stop, step, seed=seed, true_state=True))
    except RunError as error:
        return LoopAssessment(record, stability, None, f"it failed. {error}")
