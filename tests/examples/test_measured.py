"""The main job on measured logs, read as they were published."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo

EXAMPLES = Path(__file__).parents[2] / "examples"
pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")

TANKS = """
model = "tanks"
data = { file = "dataBenchmark.csv", period = 4 }
inputs.u = "uVal"
measurements.y = { column = "yVal", std = 0.02 }
states.x1 = { std = 2, drift = 0.05 }
states.x2 = { std = 1, drift = 0.01 }
"""


def test_tanks_one_step_ahead(measured_data, tmp_path):
    (tmp_path / "study.toml").write_text(TANKS)
    file = measured_data / "tanks" / "dataBenchmark.csv"
    result = fo.Study.load(tmp_path / "study.toml").estimate(file)
    error = (result["predicted(y)"] - pd.read_csv(file)["yVal"])[50:]
    assert np.sqrt(np.mean(error**2)) < 0.089


def test_tclab_heater_and_loss_from_the_sensor_alone(measured_data):
    study = fo.Study.load(EXAMPLES / "tclab" / "study.toml")
    result = study.estimate(measured_data / "tclab" / "tclab_sine_test_5min_period.csv")
    assert result["Ua"][-1] == pytest.approx(0.0417, rel=0.05)
    # The published fit, run open loop, is an independent view of the heater.
    log = pd.read_csv(measured_data / "tclab" / "tclab_sine_test_5min_period.csv")
    fitted = fo.simulate("tclab", 900, 1, inputs=log[["Time", "Q1"]])
    error = np.interp(fitted["time"], result["time"], result["TH"]) - fitted["TH"]
    assert np.sqrt(np.mean(error[100:] ** 2)) < 0.5 < np.std(fitted["TH"] - fitted["TS"])


@pytest.mark.parametrize(("run", "samples"), [("F4", 20), (".", 22)])
def test_fedbatch_biomass_from_three_files(measured_data, run, samples):
    main = runpy.run_path(str(EXAMPLES / "fedbatch" / "run.py"))["main"]
    table = main(measured_data / "fedbatch" / run)
    error = table["estimate"] - table["lab"]
    assert len(table) == samples
    assert np.sqrt(np.mean(error**2)) < 0.6 and np.mean(abs(error) <= 2 * table["std"]) >= 0.8


def test_fedbatch_calibrated_on_one_run_holds_on_the_other(measured_data, tmp_path):
    script, folder = (
        runpy.run_path(str(EXAMPLES / "fedbatch" / "calibrate.py")),
        measured_data / "fedbatch",
    )
    study = script["main"](tmp_path / "study.toml", [folder])
    scores = study.validate([folder / "F4" / name for name in script["FILES"]]).to_dict()["scores"]
    by_horizon = {score["horizon"]: score for score in scores if score["name"] == "cX"}
    assert by_horizon[0]["rmse"] <= min(1.6, by_horizon["free"]["rmse"])
    assert by_horizon[0]["in_band"] >= 0.8


def test_office_six_hours_ahead(measured_data):
    study = fo.Study.load(EXAMPLES / "office" / "study.toml")
    log = measured_data / "building" / "dataset_simulation.csv"
    tuning = study.tune(log, horizon=21600, holdout=0.43, starts=1, workers=1)
    assert tuning.after.ahead["TZon", 21600] <= 0.45
    assert tuning.settings["qOcc.start"].std > 2000
