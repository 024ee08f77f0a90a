import numpy as np
import pandas as pd

import fmu_observers as fo
from fmu_observers.export.package import package_sensor
from fmu_observers.export.soft_sensor import ExportedSensor
from fmu_observers.fmu_builder.archive import choose_platforms, write_fmu
from tests.export.support import TANKS, tanks_log, unpacked


def test_an_export_starts_from_the_whole_covariance(tmp_path):
    (tmp_path / "tanks.mo").write_text(TANKS)
    log, path, platforms = tanks_log(5), tmp_path / "observer.fmu", choose_platforms((), 2)
    covariance = pd.DataFrame([[0.09, 0.05], [0.05, 0.04]], ["x1", "x2"], ["x1", "x2"])
    log.loc[0, "y"] += 0.4
    with fo.load(tmp_path / "tanks.mo") as model:
        observer = fo.EKF(model, {"y": 0.01}, covariance=covariance, time_unit="h")
        expected = observer.run(log)["x1"]
        sensor = ExportedSensor(observer, np.ones(1))
        write_fmu(*package_sensor(sensor, 2, platforms), path, 2, platforms)
    with unpacked(path) as make:
        outputs = make(3600 * log["time"][0]).replay(log, 3600)
    assert expected[0] > 1.2  # only the correlation lets the first sample move x1
    np.testing.assert_allclose(outputs["corrected(x1)"], expected, atol=1e-5)
