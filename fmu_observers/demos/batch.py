"""The batch reactor in least time: the optimum, and its feedback on an observer's estimates."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmu_observers.common.errors import RunError
from fmu_observers.control.optimal.problem import OptimalControl
from fmu_observers.control.optimal.trajectory import Solution
from fmu_observers.demos.recording import write_logs
from fmu_observers.models.model import Layout, Model
from fmu_observers.observers.base import Observer
from fmu_observers.report.charts import BLACK, PALETTE, Chart, Trace
from fmu_observers.report.page import Section, Table
from fmu_observers.study.result import Result, with_opening
from fmu_observers.study.study import Study

SELECTIVITY = 5
PERIOD = 0.5
LONGEST = 1000
THETAS = (0.005, 0.01, 0.02, 0.04, 0.08, 0.16)
STATES = ("A", "B", "T")
Feedback = Callable[[float, Mapping[str, float]], Mapping[str, float]]


def optimal(folder: Path) -> Result:
    study = Study.load(folder / "study.toml")
    with study.context.open() as (model, config):
        problem = OptimalControl(
            model, duration=(0, LONGEST), final_cost="time", target=f"B/A >= {SELECTIVITY}"
        )
        optimum, feedback = problem.solve(), problem.feedback(PERIOD)
        batches = {}
        for theta in THETAS:
            observer = replace(config, settings={**config.settings, "theta": theta}).build(model)
            batches[f"observer, θ = {theta:g}/s"] = run_batch(model, feedback, observer)
        batches["true state"] = run_batch(model, feedback)
        noise = {name: sensor.std or 0.0 for name, sensor in config.sensors.items()}
        logged = run_batch(model, feedback, config.build(model), noise)
    samples = {name: logged[f"measured({name})"].to_numpy() for name in noise}
    write_logs(folder, logged[["time", *STATES, "u"]], ("u",), samples)
    return with_opening(study.estimate(), _section(optimum, batches))


def run_batch(
    model: Model,
    feedback: Feedback,
    observer: Observer[Any] | None = None,
    noise: Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """The plant under the feedback, up to the first sample past the target."""
    random, rows, inputs = np.random.default_rng(1), [], {"u": 0.0}
    with model.simulation(Layout(["u"], reported=STATES, tolerance=1e-9), np.zeros(1)) as plant:
        for t in np.arange(0, LONGEST, PERIOD).tolist():
            state = dict(zip(STATES, plant.read(np.array([inputs["u"]])).tolist(), strict=True))
            samples = {n: state[n] + random.normal(0, (noise or {}).get(n, 0)) for n in ("B", "T")}
            inputs = dict(feedback(t, observer.step(t, inputs, samples) if observer else state))
            if observer:
                observer.step(t, inputs)  # the new input holds from the same instant
            measured = {f"measured({name})": value for name, value in samples.items()}
            rows.append({"time": t, **state, **inputs, **measured})
            if state["B"] >= SELECTIVITY * state["A"]:
                return pd.DataFrame(rows)
            plant.advance(np.array([inputs["u"]]), PERIOD)
    raise RunError(f"The batch did not reach B/A = {SELECTIVITY} in {LONGEST} s.")


def _arrival(batch: pd.DataFrame) -> float:
    last = batch.tail(2)
    return float(np.interp(SELECTIVITY, last["B"] / last["A"], last["time"]))


def _section(optimum: Solution, batches: Mapping[str, pd.DataFrame]) -> Section:
    arrivals = {label: _arrival(batch) for label, batch in batches.items()}
    arrivals["direct optimum"] = optimum.duration
    rows = [(k, f"{t:.3f}", f"{t - optimum.duration:z.3f}") for k, t in arrivals.items()]

    def chart(name: str, title: str, caption: str) -> Chart:
        observed = zip(list(batches.items())[: len(THETAS)], PALETTE, strict=False)
        layers = [
            Trace(label, batch["time"].to_numpy(), batch[name].to_numpy(), colour=colour)
            for (label, batch), colour in observed
        ]
        best = Trace("optimum", optimum["time"], optimum[name], "dashed", BLACK)
        return Chart(title, [*layers, best], "time [s]", caption)

    return Section(
        f"Time to reach B/A = {SELECTIVITY}",
        "The optimum heats fully, then cools along a singular arc. The bang-singular feedback does "
        "the same from the state. Here it is fed by a high-gain observer that measures B and T "
        "without noise, and starts with a wrong A. As θ grows the time tends to the optimum, which "
        "is theorem 25 of Busvelle's habilitation thesis. The estimates below are of one more "
        "batch, with noise.",
        table=Table(["inputs from", "time [s]", "past the optimum [s]"], rows),
        charts=[chart("T", "T [K]", "Temperature"), chart("u", "u", "Heating")],
    )
