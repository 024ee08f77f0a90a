import re

import numpy as np
import pandas as pd
from pytest import approx


def test_the_feedback_s_time_tends_to_the_optimum_as_theta_grows(tmp_path, command):
    done = command("demo", "batch-optimal", "-o", tmp_path)
    assert done.status == 0, done.err
    optimum = float(re.search(r"direct optimum +(\S+)", done.out)[1])
    assert optimum == approx(221.066, abs=0.005)
    delays = np.array(re.findall(r"θ = \S+ +(\S+)", done.out), dtype=float) - optimum
    assert len(delays) >= 5 and (np.diff(delays) <= 0).all()
    assert delays[0] > 0.5 and abs(delays[-1]) < 0.01
    assert "past the optimum" in (tmp_path / "report.html").read_text(encoding="utf-8")

    estimates, truth = (pd.read_csv(tmp_path / name) for name in ("estimates.csv", "truth.csv"))
    error = (estimates["A"] - truth["A"]).abs()
    assert error.iloc[0] > 0.5 and error[truth["time"] > 120].max() < 0.005
    assert "A" not in pd.read_csv(tmp_path / "data.csv")
    assert command("estimate", tmp_path / "study.toml", "-o", tmp_path / "again.csv").status == 0
    assert pd.read_csv(tmp_path / "again.csv").equals(estimates)
