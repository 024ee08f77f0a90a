import warnings

import pandas as pd
import pytest

import fmu_observers as fo
from tests.observers import standard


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
