"""How a loop did: set points, constraints, stability, and the cost of running on estimates."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError, listing
from fmu_observers.common.findings import Finding, FindingKind
from fmu_observers.control.controllers.base import FAILED
from fmu_observers.control.loop.closed_loop import Loop
from fmu_observers.control.loop.excursions import Excursion, excursions
from fmu_observers.control.loop.record import Record
from fmu_observers.control.loop.stability import Stability
from fmu_observers.control.task import setpoint_name

# The share of a run, at its end, over which it is judged.
LAST_PART = 0.1
# In the set point's scale.
LARGE_EXCURSION = 10
# As a share of the economic cost.
LARGE_LOSS = 0.1

# These are faults of the control. They cast no doubt on the estimates.
EXCURSION = FindingKind(
    "large-excursion",
    "A simulated plant strayed from a set point by more than ten times its `scale`.",
    "Give the controller more room or a shorter `period`, or make it act harder by its `scale`s.",
    doubts=False,
)
BROKEN = FindingKind(
    "constraint-broken",
    "A simulated plant passed a constraint by more than its `scale`.",
    "Only MPC keeps constraints. Give it a longer `horizon`, or the constraint a `back_off`.",
    doubts=False,
)
NO_PLAN = FindingKind(
    "solve-failed",
    "MPC found no plan, or none in time, and applied a safe input.",
    f"The column `{FAILED}` marks the rows, and a warning gives the first cause.",
    doubts=False,
)
MISSED = FindingKind(
    "setpoint-missed",
    "A simulated plant ended further from a set point than its `scale`.",
    "Check that the set point can be reached, and in the time of the run.",
    doubts=False,
)
LOSS = FindingKind(
    "economic-loss",
    "Beside a constraint, MPC's economic cost was over a tenth worse than on the true state.",
    "MPC gives up any gain to avoid an excess of more than the constraint's `scale`. Raise that to "
    "about three times the estimate's `std`, and move the bound inward if it must not be passed.",
    doubts=False,
)
UNSTABLE = FindingKind(
    "loop-unstable",
    "The linearised loop has a pole that grows.",
    "See its poles in the report.",
    doubts=False,
)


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
        return float(self._excesses(name).max())

    @cached_property
    def excursions(self) -> list[Excursion]:
        """The worst one from each set point, the largest in its `scale` first."""
        record, found = self.record, []
        for name in record.task.setpoints:
            beyond = excursions(record.error(name), record[setpoint_name(name)])
            row = int(np.argmax(np.abs(beyond)))
            numbers = record["time"][row], record.true(name)[row], beyond[row]
            found.append(Excursion(name, *map(float, numbers)))
        return sorted(found, key=lambda one: -abs(one.beyond) / self._scale(one.name))

    @cached_property
    def records(self) -> list[Finding]:
        """What went wrong, the gravest first."""
        return list(self._check())

    @property
    def findings(self) -> list[str]:
        """What went wrong, in plain words."""
        return [finding.text for finding in self.records]

    @property
    def summary(self) -> str:
        """The worst excursion and any broken constraint, then the verdict."""
        task, cost = self.record.task, self.record.economic_cost
        parts = [
            f"The worst excursion is {worst.name} = {_strayed(worst)}"
            for worst in self.excursions[:1]
            if worst.beyond
        ]
        parts += [
            f"{found.place} breaks its constraint by {self.excess(found.place):.3g}."
            for found in self.records
            if found.code == BROKEN.code
        ]
        parts += [] if cost is None else [f"The economic cost is {cost:.6g}."]
        if self.records:
            parts.append("The loop does not do all that is asked of it.")
        elif task.setpoints:
            parts.append(f"The plant ends at its set points for {listing(task.setpoints)}.")
            found = self.stability
            if (
                found
                and found.verdict(found.controller) == found.verdict(found.observer) == "stable"
            ):
                parts.append("The loop is locally stable.")
        elif not task.economic:
            parts.append("The loop ran to its end. It has no set points to judge it by.")
        return " ".join(parts) or "The loop ran to its end."

    def __str__(self) -> str:
        return "\n".join([self.summary, *(f"- {finding}" for finding in self.findings)])

    def _scale(self, name: str) -> float:
        return self.record.task.setpoints[name].scale or 1.0

    def _excesses(self, name: str) -> Array:
        """By row. What comes after a batch does not count."""
        record = self.record
        values, bounds = record.true(name)[: record.batch_rows], record.task.constraints[name]
        excesses = np.maximum(np.maximum(bounds.min - values, values - bounds.max), 0)
        if bounds.at_end:
            excesses[:-1] = 0
        return np.asarray(excesses)

    def _check(self) -> Iterator[Finding]:
        record, task, times = self.record, self.record.task, self.record["time"]

        def span(rows: NDArray[np.bool_]) -> tuple[float, float]:
            first, last = times[np.flatnonzero(rows)[[0, -1]]].tolist()
            return first, last

        for worst in self.excursions:
            if abs(worst.beyond) > LARGE_EXCURSION * self._scale(worst.name):
                cause = f"It strays to {_strayed(worst)}"
                yield EXCURSION.found(worst.name, cause, span=(worst.time, worst.time))
        for name, constraint in task.constraints.items():
            excesses = self._excesses(name)
            if (broken := excesses > (constraint.scale or 0.0)).any():
                when = times[np.argmax(excesses)]
                cause = f"It passes its constraint by {excesses.max():.3g}, at time {when:g}."
                yield BROKEN.found(name, cause, span=span(broken))
        if FAILED in record and (failed := record[FAILED] == 1).any():
            cause = f"MPC had no plan in {failed.sum():,} rows, and applied a safe input there."
            yield NO_PLAN.found("", cause, span=span(failed))
        for name in task.setpoints:
            if self.final_error(name) > self._scale(name):
                cause = f"It ends {self.final_error(name):.3g} from its set point."
                yield MISSED.found(name, cause, self._why_missed(name))
        yield from self._check_loss()
        if self.stability and self.stability.stable is False:
            yield UNSTABLE.found("", "The loop is unstable where the run ends.")

    def _check_loss(self) -> Iterator[Finding]:
        ideal, cost = self.on_true_state, self.record.economic_cost
        if ideal is None or cost is None or FAILED not in ideal:
            return
        best = ideal.economic_cost
        if best is None or cost - best <= LARGE_LOSS * max(abs(cost), abs(best)):
            return
        for name, bounds in ideal.task.constraints.items():
            values = ideal.true(name)[: ideal.batch_rows]
            if np.minimum(values - bounds.min, bounds.max - values).min() < (bounds.scale or 0.0):
                cause = (
                    f"The economic cost is {cost:.6g}, against {best:.6g} on the true state, where "
                    "the plant rests on this constraint."
                )
                yield LOSS.found(name, cause)

    def _why_missed(self, name: str) -> str:
        record, last, scale = self.record, self.last_rows, self._scale(name)
        if abs(np.mean((record[name] - record[setpoint_name(name)])[last])) < scale / 2:
            if abs(np.mean(record.error(name)[last])) > scale:
                return "Its estimate is there: add what the model misses to `unknowns`."
            return "It swings about it."
        actuators = record.task.actuators.items()
        limited = [n for n, a in actuators if np.isclose(record[n][-1], [a.min, a.max]).any()]
        for other, bounds in record.task.constraints.items():
            room = np.abs(record.true(other)[-1] - np.array([bounds.min, bounds.max])).min()
            limited += [other] if room < (bounds.scale or 0.0) else []
        return f"At a limit: {listing(limited)}." if limited else ""


def _strayed(excursion: Excursion) -> str:
    _, time, value, beyond = excursion
    side = "high" if beyond > 0 else "low"
    return f"{value:.5g} at time {time:g}, which is {abs(beyond):.3g} too {side}."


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
    # Poles describe a steady state, which a batch does not have.
    stability = loop.stability() if loop.task.batch_end is None else None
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
