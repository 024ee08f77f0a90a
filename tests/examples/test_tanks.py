import runpy
from pathlib import Path

import pandas as pd
import pytest

import fmu_observers as fo

FOLDER = Path(__file__).parents[2] / "examples" / "tanks"


@pytest.fixture
def data(measured_data):
    return measured_data / "tanks" / "dataBenchmark.csv"


@pytest.fixture
def score():
    return runpy.run_path(str(FOLDER / "score.py"))


def test_tuning_on_the_fitting_record_predicts_the_scoring_record(data, score, tmp_path):
    with pytest.warns(fo.ObserverWarning, match="overshoots"):
        tuning = fo.Study.load(FOLDER / "study.toml").tune(data, workers=1)
    assert score["study_error"](tuning.save(tmp_path / "tuned.toml"), pd.read_csv(data)) <= 0.075


def test_the_better_model_beats_the_arx_model(data, score):
    errors = score["main"](data)
    assert errors["ARX(5)"] == pytest.approx(0.053, abs=5e-4)
    assert errors["ARX(5), clipped"] == pytest.approx(0.051, abs=5e-4)
    assert errors["spilling-tuned.toml"] < errors["ARX(5), clipped"]
    assert errors["tuned.toml"] <= 0.075
