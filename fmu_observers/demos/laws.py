"""Laws from noisy logs: the cracker's combustion, and a chemostat's growth."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fmu_observers.analysis.identification.files import law_paths, write_laws
from fmu_observers.common.arrays import Array
from fmu_observers.common.files import write_text
from fmu_observers.common.noise import OrnsteinUhlenbeck
from fmu_observers.demos import fcc as cracker
from fmu_observers.demos.recording import steps, true_run, write_logs
from fmu_observers.observers.cascade import Cascade
from fmu_observers.observers.kalman.ekf import EKF
from fmu_observers.observers.laws.law import Law
from fmu_observers.observers.laws.rebuild import submodel
from fmu_observers.observers.priors import Prior, Sensor
from fmu_observers.report.charts import BLACK, PALETTE, Chart, Trace
from fmu_observers.report.estimation import titled
from fmu_observers.report.page import Cell, Section, Table
from fmu_observers.study.result import Result, with_opening
from fmu_observers.study.study import Study

INHIBITION = 0.5
FCC_INPUTS = ("R_c", "R_ai", "T_tf")
FCC_RANGE = (975, 1000)
STUDIES = Path(__file__).with_name("studies")
MODEL = Path(__file__).with_name("regenerator.mo")


def record_fcc(folder: Path, seed: int = 1) -> pd.DataFrame:
    """The scenario of the demo fcc, with other noise."""
    cracker.record(folder)
    truth = pd.read_csv(folder / "truth.csv")
    _write(folder, truth, FCC_INPUTS, {"T_ra": 0.1, "T_rg": 0.1}, 30, seed)
    return truth


def record_chemostat(folder: Path, seed: int = 1) -> pd.DataFrame:
    hours = np.arange(0, 300.1, 0.5)
    dilution = steps(hours, {0: 0.01, 25: 0.08, 75: 0.01, 160: 0.08, 210: 0.01})
    values = {"inhibition": INHIBITION}
    truth = true_run(
        "chemostat", hours, {"D": dilution}, values=values, outputs=("mu",), time_unit="h"
    )
    _write(folder, truth, ("D",), {"s": 0.02, "x": 0.02}, 0.25, seed)
    return truth


def fcc(folder: Path) -> Result:
    truth, study = record_fcc(folder), Study.load(folder / "study.toml")
    result = study.estimate()
    laws = {"the study": result.laws["K_or"], "the cascade": fcc_cascade(study, folder)}
    text = (
        "The study fits K_or(T_rg) to the whole log. The cascade of Busvelle's habilitation thesis "
        "works sample by sample: a linear Kalman filter on T_rg gives R_cb, and feeds the bank."
    )
    return _finished(folder, result, _comparison(laws, truth, np.linspace(*FCC_RANGE, 51), text))


def fcc_cascade(study: Study, folder: Path) -> Law:
    """K_or(T_rg) by the thesis's two stages, sample by sample, on the study's model and priors."""
    log = pd.read_csv(folder / "data.csv").to_dict("records")
    with (
        study.context.open() as (model, config),
        submodel(model, ["T_rg"], ["R_cb"]) as regenerator,
    ):
        slopes = {"der(R_cb)": Prior(std=1e-4), "der(R_cb,2)": Prior(std=1e-7)}
        heat_balance = EKF(
            regenerator,
            {"T_rg": config.sensors["T_rg"]},
            states={"T_rg": config.options["states"]["T_rg"], **slopes},
            unknowns={"R_cb": Prior(2, std=0.5, drift=1e-7, order=2)},
        )
        settings = {"theta": 3, "decay": 7.5e-5, "members": 3, "lifetime": 54000}
        sensors = {**config.sensors, "R_cb": Sensor(0.02)}
        bank = replace(config, sensors=sensors, kind="bank", settings=settings).build(model)
        cascade = Cascade(heat_balance, bank, links={"R_cb": "R_cb"})
        for row in log:
            inputs = {name: row[name] for name in (*FCC_INPUTS, "T_ra")}
            cascade.step(row["time"], inputs, {name: row[name] for name in config.sensors})
        return bank.laws["K_or"]


def fcc_in_stages(folder: Path) -> Result:
    """The cascade as two studies."""
    truth = record_fcc(folder)
    for source, name in (
        (STUDIES / "regenerator.toml", "regenerator.toml"),
        (MODEL, "Regenerator.mo"),
    ):
        if not (folder / name).exists():  # which may hold a user's changes
            write_text(folder / name, source.read_text(encoding="utf-8"))
    result = Study.load(folder / "study.toml").estimate()
    text = "A linear Kalman filter on T_rg, in regenerator.toml, gives R_cb to the bank."
    laws = {"the cascade": result.laws["K_or"]}
    return _finished(folder, result, _comparison(laws, truth, np.linspace(*FCC_RANGE, 51), text))


def chemostat(folder: Path) -> Result:
    truth, study = record_chemostat(folder), Study.load(folder / "study.toml")
    result = study.estimate()
    laws = {"s and x": result.laws["mu"], "s alone": substrate_alone(study).estimate().laws["mu"]}
    text = (
        "The model has Monod's law and the plant Haldane's. With the substrate alone, the law is "
        "known because s comes back to values that it had before."
    )
    grid = laws["s and x"].grid
    monod = Trace("Monod's guess", grid, 0.15 * grid / (2 + grid), "dashed", PALETTE[3])
    return _finished(folder, result, _comparison(laws, truth, grid, text, monod))


def substrate_alone(study: Study) -> Study:
    context = study.context
    return Study(context.changed(measurements={"s": context.content.measurements["s"]}))


def _write(
    folder: Path,
    truth: pd.DataFrame,
    inputs: tuple[str, ...],
    stds: Mapping[str, float],
    correlation_time: float,
    seed: int,
) -> None:
    noise = OrnsteinUhlenbeck(list(stds.values()), correlation_time, seed)
    samples = truth[list(stds)].to_numpy() + noise.samples(truth["time"].to_numpy())
    write_logs(folder, truth, inputs, dict(zip(stds, samples.T, strict=True)))


def _comparison(
    laws: Mapping[str, Law], truth: pd.DataFrame, grid: Array, text: str, *others: Trace
) -> Section:
    first = next(iter(laws.values()))
    graph = truth.sort_values(first.argument.name)[[first.argument.name, first.variable.name]]
    true = np.interp(grid, *graph.to_numpy().T)
    errors = {label: 100 * np.abs(law(grid) / true - 1) for label, law in laws.items()}
    rows: list[list[Cell]] = [
        [label, f"{np.nanmedian(error):.2f}", f"{np.nanmax(error):.2f}"]
        for label, error in errors.items()
    ]
    layers = [
        Trace(label, grid, law(grid), colour=colour)
        for (label, law), colour in zip(laws.items(), PALETTE, strict=False)
    ]
    layers += [*others, Trace("truth", grid, true, "dashed", BLACK)]
    return Section(
        f"Error in {first.variable.name}, for {titled(first.argument)} from {grid[0]:.4g} to "
        f"{grid[-1]:.4g}",
        text,
        table=Table(["from", "median [%]", "largest [%]"], rows),
        charts=[Chart(titled(first.variable), layers, titled(first.argument))],
    )


def _finished(folder: Path, result: Result, opening: Section) -> Result:
    write_laws(result.laws, law_paths(result.laws, folder / "estimates.csv"))
    return with_opening(result, opening)
