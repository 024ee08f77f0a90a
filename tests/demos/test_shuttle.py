import re

import numpy as np
import pandas as pd
from pytest import approx


def test_the_shuttle_s_switches_limits_and_published_optimum(tmp_path, command):
    done = command("demo", "shuttle", "-o", tmp_path)
    assert done.status == 0 and "warning" not in done.err, done.err

    def numbers(label):
        return [float(cell) for cell in re.search(rf"(?m)^{label} +(\d.*)", done.out)[1].split()]

    found, printed = zip(*map(numbers, "123"), strict=True)
    assert found == approx([232.7, 324.3, 384.8], abs=0.06)
    assert printed == (227, 333.3, 413.7)
    assert numbers(r"latitude \[deg\]")[0] == approx(34.1412, abs=1e-3)
    assert numbers(r"duration \[s\]")[0] == approx(2008.59, abs=0.05)

    estimates, truth = (pd.read_csv(tmp_path / name) for name in ("estimates.csv", "truth.csv"))
    assert truth[["heat_flux", "load"]].max().tolist() == approx([8e4, 60], rel=2e-4)
    assert truth["v"].iloc[-1] == approx(2000) and truth["h"].min() >= 40e3
    heat = np.sum(np.diff(truth["time"]) * truth["heat_flux"].rolling(2).mean()[1:]) / 1e6
    assert numbers("without")[0] < numbers("with limits")[0] == approx(heat, rel=1e-4)

    assert "is consistent" in done.out
    assert ((estimates["gamma"] - truth["gamma"]).abs() < 4 * estimates["std(gamma)"]).all()
    assert command("estimate", tmp_path / "study.toml", "-o", tmp_path / "again.csv").status == 0
    assert pd.read_csv(tmp_path / "again.csv").equals(estimates)
