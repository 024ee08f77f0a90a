"""The sections that show a closed loop."""

import math
from collections.abc import Mapping

import numpy as np

from fmu_observers.common.variables import Variable
from fmu_observers.control.controllers.base import FAILED
from fmu_observers.control.loop.assessment import LoopAssessment
from fmu_observers.control.loop.record import Record
from fmu_observers.control.loop.stability import Stability
from fmu_observers.control.task import setpoint_name
from fmu_observers.report.charts import BLACK, BLUE, GREEN, PALETTE, PURPLE, RED, Chart, Trace
from fmu_observers.report.estimation import MAX_CHARTS, titled
from fmu_observers.report.page import Cell, Section, Table

POLES_SHOWN = 6


def loop_sections(outcome: LoopAssessment, label: str) -> list[Section]:
    """Controlled variables, inputs, the cost of estimating, and poles."""
    record, task = outcome.record, outcome.record.task
    watched = list(dict.fromkeys([*task.setpoints, *task.constraints]))
    priced = [name for name in task.cost_variables if name in record and name not in task.inputs]
    drawn = list(dict.fromkeys(watched + priced))[:MAX_CHARTS]
    inputs = list(dict.fromkeys([*task.actuators, *task.inputs]))[:MAX_CHARTS]
    sections = [
        Section(
            "Set points and constraints",
            "Errors and excesses are the true plant's. The controller sees only the estimates.",
            table=_control_table(outcome) if watched else None,
            charts=[_watched_chart(outcome, name, label) for name in drawn],
        ),
        Section(
            "Inputs and disturbances",
            charts=[_input_chart(outcome, name, label) for name in inputs]
            + [_disturbance_chart(record, name, label) for name in record.disturbances],
        ),
        _cost_section(outcome),
    ]
    if outcome.stability:
        sections.append(_stability_section(outcome.stability, label.removeprefix("time ")))
    return [s for s in sections if s.charts or s.table or s.points]


def comparison_section(
    title: str, text: str, runs: Mapping[str, LoopAssessment], label: str
) -> Section:
    """One plant and scenario under several controllers."""
    first = next(iter(runs.values())).record
    task = first.task
    names, coloured = [*task.setpoints, *task.actuators], list(zip(runs, PALETTE, strict=False))
    rows: list[list[Cell]] = [
        [kind, *(float(run.record.true(name)[-1]) for name in names), run.record.cost]
        for kind, run in runs.items()
    ]
    charts = []
    for name in names:
        layers = [
            Trace(kind, runs[kind].record["time"], runs[kind].record.true(name), colour=colour)
            for kind, colour in coloured
        ]
        variable = _variable(first, name)
        charts.append(Chart(titled(variable), layers, label, variable.description))
    header = ["controller", *(f"last {name}" for name in names), "cost"]
    return Section(title, text, table=Table(header, rows), charts=charts)


def _variable(record: Record, name: str) -> Variable:
    problem = record.task.problem
    reported = {variable.name: variable for variable in problem.reported}
    return problem.model.variables.get(name) or reported.get(name) or Variable(name, "input")


def _control_table(outcome: LoopAssessment) -> Table:
    record, task = outcome.record, outcome.record.task
    rows: list[list[Cell]] = []
    worst = {excursion.name: excursion.beyond for excursion in outcome.excursions}
    for name in dict.fromkeys([*task.setpoints, *task.constraints]):
        wanted: list[Cell] = [None] * 3
        if name in task.setpoints:
            last = float(record[setpoint_name(name)][-1])
            wanted = [last, outcome.final_error(name), float(np.abs(record.error(name)).max())]
        excess = outcome.excess(name) if name in task.constraints else None
        values = float(record.true(name)[-1]), float(record[name][-1])
        rows.append([name, *values, *wanted, worst.get(name), excess, _variable(record, name).unit])
    errors = ["RMS error, last tenth", "largest error", "worst excursion", "largest excess"]
    return Table(["variable", "plant", "estimate", "set point", *errors, "unit"], rows)


def _limit_traces(record: Record, label: str, low: float, high: float) -> list[Trace]:
    ends = record["time"][[0, -1]]
    return [
        Trace(f"{side} {label}", ends, np.full(2, limit), "dashed", RED)
        for side, limit in (("lower", low), ("upper", high))
        if math.isfinite(limit)
    ]


def _watched_chart(outcome: LoopAssessment, name: str, label: str) -> Chart:
    record, other, variable = outcome.record, outcome.on_true_state, _variable(outcome.record, name)
    times = record["time"]
    layers = [Trace("estimate", times, record[name])]
    if other:
        layers.append(Trace("on the true state", other["time"], other.true(name), "dashed", PURPLE))
    if f"plant({name})" in record:
        layers.append(Trace("plant", times, record.true(name), colour=BLACK))
    if name in record.task.setpoints:
        layers.append(Trace("set point", times, record[setpoint_name(name)], "steps", GREEN))
    if bounds := record.task.constraints.get(name):
        layers += _limit_traces(record, "constraint", bounds.min, bounds.max)
    return Chart(titled(variable), layers, label, variable.description)


def _input_chart(outcome: LoopAssessment, name: str, label: str) -> Chart:
    record, other, variable = outcome.record, outcome.on_true_state, _variable(outcome.record, name)
    times, values = record["time"], record[name]
    layers = [Trace("input", times, values, "steps", BLUE)]
    if actuator := record.task.actuators.get(name):
        if other:
            layers.append(Trace("on the true state", other["time"], other[name], "dashed", PURPLE))
        # A distant limit would flatten the curve.
        reach = 2 * float(np.ptp(values))
        low = actuator.min if values.min() - actuator.min <= reach else -math.inf
        high = actuator.max if actuator.max - values.max() <= reach else math.inf
        layers += _limit_traces(record, "limit", low, high)
        if FAILED in record and (failed := record[FAILED] == 1).any():
            layers.append(Trace("solve failed", times[failed], values[failed], "marks", RED))
    return Chart(titled(variable), layers, label, variable.description)


def _disturbance_chart(record: Record, name: str, label: str) -> Chart:
    layers = [Trace("plant", record["time"], record[f"plant({name})"], "steps", BLACK)]
    if name in record:
        layers.insert(0, Trace("estimate", record["time"], record[name]))
    return Chart(titled(_variable(record, name)), layers, label, "Not measured")


def _cost_section(outcome: LoopAssessment) -> Section:
    title, record, other = "Cost of running on estimates", outcome.record, outcome.on_true_state
    if other is None:
        reason = f"There is no run on the true state to compare with: {outcome.not_compared}"
        return Section(title, points=[reason] if outcome.not_compared else [])
    both = record, other
    rows: list[list[Cell]] = [
        [f"RMS error of {name}", *(run.rms_errors[name] for run in both)]
        for name in record.task.setpoints
    ]
    rows += [
        [f"travel of {name}", *(float(np.abs(np.diff(run[name])).sum()) for run in both)]
        for name in record.task.actuators
    ]
    if FAILED in record:
        rows.append(["rows without a plan", *(int(run[FAILED].sum()) for run in both)])
    if record.task.setpoints:
        rows.append(["cost", record.cost, other.cost])
    if record.economic_cost is not None:
        rows.append(["economic cost", record.economic_cost, other.economic_cost])
    return Section(
        title,
        "The scenario was run again with the plant's own state and unknowns given to the "
        "controller. The cost is the mean over time of Σ (error/scale)².",
        table=Table(["measure", "on estimates", "on the true state"], rows) if rows else None,
    )


def _stability_section(stability: Stability, unit: str) -> Section:
    parts = {
        "plant, open loop": stability.plant,
        "controller": stability.controller,
        "observer": stability.observer,
    }
    rows: list[list[Cell]] = []
    for part, poles in parts.items():
        upper = [] if poles is None else poles[poles.imag >= 0].tolist()
        verdict = stability.verdict(poles)
        slowest = 1 / abs(upper[0].real) if upper and verdict != "neutral" else None
        shown = ", ".join(map(_pole, upper[:POLES_SHOWN])) + ", ..." * (len(upper) > POLES_SHOWN)
        rows.append([part, verdict, slowest, shown])
    return Section(
        "Local stability",
        "The observer's model is linearised at the last estimate. If that is a steady state and "
        "the model is right, the loop's poles are the controller's and the observer's together.",
        stability.notes,
        Table(["poles of", "verdict", f"slowest time {unit}", f"poles per {unit[1:-1]}"], rows),
    )


def _pole(pole: complex) -> str:
    return f"{pole.real:.3g} ± {pole.imag:.3g}i" if pole.imag else f"{pole.real:.3g}"
