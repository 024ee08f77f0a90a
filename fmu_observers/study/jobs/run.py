"""A study's loop, run and summed up."""

from dataclasses import replace

import numpy as np

from fmu_observers.analysis.diagnostics.checks import examine
from fmu_observers.analysis.diagnostics.examination import Stopwatch
from fmu_observers.common.errors import InputError, RunError, collecting_warnings, located
from fmu_observers.common.findings import collecting_findings
from fmu_observers.control.loop.assessment import LoopAssessment, assess
from fmu_observers.control.loop.closed_loop import Controllers, Loop
from fmu_observers.control.loop.record import Record
from fmu_observers.observers.records import Signals
from fmu_observers.observers.run import Run
from fmu_observers.observers.signals import side_by_side
from fmu_observers.report.loop import loop_sections
from fmu_observers.study.context import StudyContext
from fmu_observers.study.jobs.loop_blocks import OPEN_LOOP, loop_of
from fmu_observers.study.result import Outline, Result


def run(study: StudyContext, controller: Controllers = None) -> Result:
    scenario, table = study.content.scenario, study.content.controller or OPEN_LOOP
    if scenario is None:
        raise InputError(
            f"{study.path} has no [scenario]. Add one with the time to `stop` at; to run the "
            "observer over a log, use `estimate`."
        )
    with (
        collecting_warnings() as warnings,
        collecting_findings() as found,
        loop_of(study, controller) as loop,
    ):
        timing = scenario.stop, scenario.step or table.period
        kind = table.kind if controller is None else "your own"
        stopwatch = Stopwatch.start()
        try:
            with located(study.path):
                record = loop.run(*timing, seed=scenario.seed)
        except RunError as error:
            if error.partial is not None:
                partial = _result(study, loop, LoopAssessment(error.partial), kind)
                error.partial = replace(
                    partial, warnings=warnings, announced=found, failure=str(error)
                )
            raise
        observed = Run.of(loop.observer, record.table, _signals(record))
        support = examine(loop.observer, observed, stopwatch.seconds)
        compared = table.true_state_run and kind != "none"
        outcome = assess(loop, record, *timing, seed=scenario.seed, compared=compared)
        found += outcome.records
        result = _result(study, loop, outcome, kind)
        return replace(result, warnings=warnings, announced=found, support=support)


def _result(study: StudyContext, loop: Loop, outcome: LoopAssessment, kind: str) -> Result:
    content, problem = study.content, loop.task.problem
    run = _observer_run(loop, outcome.record, f"time [{content.time_unit}]")
    facts = {
        "model": content.model,
        "plant": content.plant.model or content.model,
        "observer": content.observer.kind,
        "controller": kind,
        "path": loop.observer.path,
        "seed": str(content.scenario.seed if content.scenario else 0),
    }
    title = f"{problem.model.name}: {study.path.name}"
    outline = Outline(title, loop_sections(outcome, run.time_label))
    return Result(run, outline, study.files(), facts=facts, loop=outcome)


def _signals(record: Record) -> Signals:
    """What the observer was given."""
    inputs = [record[name] for name in record.task.inputs]
    samples = [record[f"measured({name})"] for name in record.task.problem.sensors]
    return Signals(record["time"], side_by_side(inputs, len(record)), np.column_stack(samples))


def _observer_run(loop: Loop, record: Record, label: str) -> Run:
    problem, times = loop.task.problem, record["time"]
    names = [variable.name for variable in problem.reported]
    return Run(
        record.table,
        replace(loop.observer.columns, names=tuple(record.columns)),
        problem.reported,
        (),  # the loop's own sections draw the inputs
        problem.sensors,
        replace(_signals(record), inputs=np.empty((len(times), 0))),
        label,
        {n: (times, record[f"plant({n})"]) for n in names if f"plant({n})" in record},
        augmentation=problem.augmentation,
    )
