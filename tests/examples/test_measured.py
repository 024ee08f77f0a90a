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


def test_fedbatch_biomass_from_three_files(measured_data):
    table = runpy.run_path(str(EXAMPLES / "fedbatch" / "run.py"))["main"](
        measured_data / "fedbatch"
    )
    assert len(table) == 22
    # The files settle the shape of the growth, but not its scale: see docs/examples.md.
    assert table["estimate"].corr(table["lab"]) > 0.98
    assert np.median(abs(table["estimate"] / table["lab"] - 1)) < 0.36
