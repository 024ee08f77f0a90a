import warnings

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from tests.analysis.studies import study
from tests.observers import standard

NOISE = np.random.default_rng(0).normal(0, 0.1, 31)


@pytest.mark.parametrize(
    ("kind", "A", "stuck"),
    [("ekf", "0.1, std = 6", True), ("ukf", "0.1, std = 6", False), ("ekf", "0, std = 0", False)],
)
def test_an_estimate_stuck_on_a_bound_is_named(tmp_path, kind, A, stuck):
    signals, _ = standard.reaction()
    (tmp_path / "model.mo").write_text(standard.REACTION)
    (tmp_path / "study.toml").write_text(
        f"model = 'model.mo'\nmeasurements.P = 0.1\nobserver.kind = '{kind}'\n[states]\n"
        f"A = {{ start = {A}, min = 0 }}\nB = {{ start = 4.5, std = 6, min = 0 }}\n"
    )
    log = pd.DataFrame({"time": signals.times, "P": signals.measurements[:, 0]})
    with warnings.catch_warnings(action="ignore"):
        result = fo.Study.load(tmp_path / "study.toml").estimate(log)
    assert any("A sits on its `min`" in text for text in result.warnings) == stuck


DIPPING = """
model Dipping
  Real x(start = 0, min = 0), seen(start = 1);
equation
  der(x) = time - 1;
  der(seen) = -seen;
end Dipping;
"""


@pytest.mark.parametrize("kind", ["ekf", "ukf", "mhe", "ensemble"])
def test_a_bound_of_the_model_that_cuts_its_own_run_is_named(tmp_path, kind):
    (tmp_path / "model.mo").write_text(DIPPING)
    times = np.linspace(0, 3, 31)
    log = pd.DataFrame({"time": times, "seen": np.exp(-times) + NOISE})

    def estimate(bound):
        body = (
            f"measurements.seen = 0.1\nobserver.kind = '{kind}'\nstates.x = {{ std = 0.01{bound} }}"
        )
        with warnings.catch_warnings(action="ignore"):
            return study(tmp_path, "model.mo", body).estimate(log)

    (record,) = estimate("").verdict.records
    assert (record.code, record.place, record.doubts) == ("clipped-prediction", "x", True)
    assert "`min = -inf`" in record.remedy
    lifted = estimate(", min = -inf")
    assert lifted.verdict.trusted and lifted["x"][-1] == pytest.approx(1.5, abs=0.01)
    assert "clipped-prediction" not in [r.code for r in estimate(", min = 0").verdict.records]


def test_a_cut_that_only_a_wrong_start_causes_is_forgotten(tmp_path):
    (tmp_path / "model.mo").write_text(
        "model Pulled Real x(start = 0, min = 0), pull(start = 0), seen(start = 0); equation "
        "der(x) = 20*(1 - x - pull); der(pull) = -10*pull; der(seen) = 0; end Pulled;"
    )
    body = "measurements.seen = 0.1\nstates.pull = { start = 9, std = 0.1 }\nstates.x.std = 0.01"
    log = pd.DataFrame({"time": np.linspace(0, 3, 31), "seen": NOISE})
    result = study(tmp_path, "model.mo", body).estimate(log)
    assert result["x"][1] == 0
    assert result.verdict.trusted
