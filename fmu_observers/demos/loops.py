"""Closed loops on estimates. Each study is run as `run` does, and its log is kept."""

from pathlib import Path

from fmu_observers.demos.recording import write_logs
from fmu_observers.report.loop import comparison_section
from fmu_observers.study.result import Result, with_opening
from fmu_observers.study.study import Study


def fcc(folder: Path) -> Result:
    return _compared(
        folder,
        "The feed turns 10 K colder, and no sensor shows it. Left alone, the regenerator blows "
        "out. LQR and MPC see the two temperatures, and bring back the reactor's temperature and "
        "the coke that nobody measures.",
        {"open loop": "none", "LQR": "lqr", "MPC": "mpc"},
    )


def column(folder: Path) -> Result:
    text = "The feed's light fraction steps up, and no sensor shows it."
    return _compared(folder, text, {"open loop": "none", "LQR": "lqr"})


def column_a(folder: Path) -> Result:
    return _logged(folder, Study.load(folder / "study.toml").run())


def chemostat(folder: Path) -> Result:
    return _compared(
        folder,
        "Past the peak of Haldane's law, more substrate slows the growth. At a constant dilution "
        "the biomass then washes out. LQR holds it there, measuring the biomass alone.",
        {"open loop": "none", "LQR": "lqr"},
    )


def _compared(folder: Path, text: str, kinds: dict[str, str]) -> Result:
    """The study's own run, opened by the same study under each of the `kinds`."""
    study = Study.load(folder / "study.toml")
    result = _logged(folder, study.run())
    runs = {
        label: result if kind == result.facts["controller"] else _under(study, kind).run()
        for label, kind in kinds.items()
    }
    outcomes = {label: run.loop for label, run in runs.items() if run.loop}
    section = comparison_section("With and without control", text, outcomes, result.run.time_label)
    return with_opening(result, section)


def _under(study: Study, kind: str) -> Study:
    content = study.context.content
    assert content.controller is not None
    table = content.controller.model_copy(update={"kind": kind, "true_state_run": False})
    return Study(study.context.changed(controller=table))


def _logged(folder: Path, result: Result) -> Result:
    """Write what the sensors gave and what was true, so that `estimate` runs on the study too."""
    assert result.loop is not None
    table, task = result.to_pandas(), result.loop.record.task
    true = {name: name[len("plant(") : -1] for name in table if name.startswith("plant(")}
    truth = table[["time", *true, *task.inputs]].rename(columns=true)
    samples = {name: result[f"measured({name})"] for name in task.problem.sensors}
    write_logs(folder, truth, tuple(task.inputs), samples)
    return result
