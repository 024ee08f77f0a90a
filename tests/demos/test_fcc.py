import numpy as np
import pandas as pd


def test_the_default_demo_finds_the_coke(tmp_path, command):
    done = command("demo", "-o", tmp_path)
    assert done.status == 0, done.err
    assert "is consistent" in done.out
    assert "Path: C." in done.out
    names = {"study.toml", "data.csv", "truth.csv", "estimates.csv", "report.html"}
    assert {path.name for path in tmp_path.iterdir()} == names
    estimates, truth = (pd.read_csv(tmp_path / name) for name in ("estimates.csv", "truth.csv"))
    hours = truth["time"] / 3600
    error = estimates[["C_rc", "F_cf"]] - truth[["C_rc", "F_cf"]]
    assert np.sqrt(np.mean(error["C_rc"][hours >= 2] ** 2)) <= 0.005
    assert np.sqrt(np.mean(error["F_cf"][hours >= 15] ** 2)) <= 6e-5
    assert "C_rc" not in pd.read_csv(tmp_path / "data.csv")
