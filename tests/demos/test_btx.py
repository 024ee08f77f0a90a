import numpy as np
import pandas as pd

from fmu_observers import demo


def test_compositions_and_feed_follow_from_tray_temperatures(tmp_path):
    result, truth = demo("column-btx", tmp_path), pd.read_csv(tmp_path / "truth.csv")
    fractions = [name for name in truth if name.startswith("x[")]
    errors = (result.to_pandas()[fractions] - truth[fractions])[60:]
    feed = (result.to_pandas()[["z[1]", "z[2]"]] - truth[["z[1]", "z[2]"]])[60:]
    assert len(fractions) == 22 and np.sqrt((errors**2).mean()).max() < 0.005
    assert np.sqrt((feed**2).mean()).max() < 0.015
    assert result.verdict.trusted
