"""The linear plant as a live study, and ways to feed it."""

import io
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd

import fmu_observers as fo
from fmu_observers.live.csv.stream import follow_stream
from fmu_observers.live.sensor import soft_sensor
from tests import linear


def write_study(folder, model, extra="", text=linear.STUDY):
    folder.mkdir(exist_ok=True)
    shutil.copy(model, folder / "linear.mo")
    (folder / "study.toml").write_text(text + extra)
    return fo.Study.load(folder / "study.toml")


def log(rows=60, seed=0, gaps=0.25):
    """Samples every half second."""
    run = linear.record(rows, seed, gaps)
    columns = {"u": run.u, "y1": run.y[:, 0], "y2": run.y[:, 1]}
    return pd.DataFrame({"time": 0.5 * np.arange(rows), **columns})


def table(text):
    return pd.read_csv(io.StringIO(text))


def pipe(study, data, checkpoint=None, take_over=False):
    """Run the sensor over a DataFrame, text or bytes."""
    data = data.to_csv(index=False) if isinstance(data, pd.DataFrame) else data
    read = io.BytesIO(data.encode() if isinstance(data, str) else data).read
    output, said = io.StringIO(), []
    with soft_sensor(study.context, checkpoint, said.append, take_over) as sensor:
        follow_stream(sensor, output, lambda: False, read)
    return SimpleNamespace(
        rows=table(output.getvalue()), said="\n".join(said), counts=sensor.health.counts
    )


def assert_same(rows, expected, tolerance=1e-6):
    """The tolerance is the integrator's, which picks other steps after a replay."""
    rows, expected = (t.drop(columns="timestamp", errors="ignore") for t in (rows, expected))
    assert list(rows.columns) == list(expected.columns)
    np.testing.assert_allclose(rows, expected, rtol=10 * tolerance, atol=tolerance)
