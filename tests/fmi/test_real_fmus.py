"""Each FMU in the folder that FMU_OBSERVERS_FMUS names, held to a simulation by FMPy."""

import os
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.fmi.files.description import TITLES

FOLDER = os.environ.get("FMU_OBSERVERS_FMUS")
ROWS = 20
pytestmark = [
    pytest.mark.skipif(not FOLDER, reason="FMU_OBSERVERS_FMUS does not name a folder of FMUs"),
    pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning"),
]


def by_fmpy(model, names):
    """The first half of its default experiment, at the start values of its inputs."""
    start, step = model.description.start_time, (model.description.duration or 1.0) / 2 / ROWS
    # A Co-Simulation FMU may take one crude step per call.
    parts = 200 if "OpenModelica" in model.description.tool and model.interface == "cs" else 1
    try:
        rows = fmpy.simulate_fmu(
            model.path,
            validate=False,
            fmi_type=TITLES[model.interface].replace(" ", "").replace("-", ""),
            stop_time=start + (ROWS + 1) * step,
            output_interval=step / parts,
            relative_tolerance=1e-8,
            output=names,
        )
    except Exception as error:
        pytest.skip(f"FMPy does not simulate it: {error}")
    times = start + step * np.arange(ROWS)
    places = np.searchsorted(rows["time"], times + 1e-6 * step) - 1
    return pd.DataFrame({"time": times} | {name: rows[name][places] for name in names})


@pytest.mark.parametrize(
    "path", sorted(Path(FOLDER).glob("*.fmu")) if FOLDER else [None], ids=lambda p: p and p.stem
)
def test_the_drafted_study_is_right_or_doubted_or_refused_with_a_cause(path, tmp_path, command):
    with fo.load(path) as model:
        facts, states = model.describe(), [state.name for state in model.states]
        if not (facts["correctable"] and states):
            assert facts["findings"]
            return
        measured = next((v.name for v in model.outputs if v.type == "real"), states[0])
        truth = by_fmpy(model, list({measured, *states}))
    noise = 0.01 * (np.ptp(truth[measured]) + 1e-3) * np.random.default_rng(0).normal(size=ROWS)
    log = truth[["time"]].assign(**{measured: truth[measured] + noise})
    log.to_csv(tmp_path / "log.csv", index=False)
    assert command("init", path, tmp_path / "log.csv", "-o", tmp_path / "study.toml").status == 0
    result = fo.Study.load(tmp_path / "study.toml").estimate()
    table = result.to_pandas()
    for name in states if result.verdict.trusted is not False else ():
        allowed = 3.5 * table[f"std({name})"] + 1e-4 * truth[name].abs().max()
        # At a row next to a jump, the estimate may lie on its other side.
        assert (abs(table[name] - truth[name]) > allowed).sum() <= 1, name
