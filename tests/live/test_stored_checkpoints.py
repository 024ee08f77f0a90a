"""Checkpoints that a release wrote. Never write these files again.

Commit 9507ac7 wrote each of `version1` after 38 rows of `log.csv`. The table of the same name
holds the rows that it gave when it resumed.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.observers.registry import KINDS
from tests.live.support import assert_same, pipe

VERSION_1 = Path(__file__).with_name("stored") / "version1"
NAMES = sorted(path.stem for path in VERSION_1.glob("*.checkpoint"))


def test_every_kind_has_one():
    assert set(KINDS) <= set(NAMES)


@pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
@pytest.mark.parametrize("name", NAMES)
def test_it_resumes_with_the_rows_that_the_release_gave(tmp_path, name):
    state = Path(shutil.copy(VERSION_1 / f"{name}.checkpoint", tmp_path))
    study = fo.Study.load(VERSION_1 / f"{name}.toml")
    run = pipe(study, pd.read_csv(VERSION_1 / "log.csv")[38:], state)
    expected = pd.read_csv(VERSION_1 / f"{name}.csv")
    assert_same(run.rows[expected.columns], expected)


@pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
@pytest.mark.parametrize("name", ["bank", "high-gain", "high-gain-ekf"])
def test_one_without_theta_resumes_and_then_chooses_its_gain(tmp_path, name):
    """The same commit wrote these, when its default gains did not depend on the data."""
    folder, log = VERSION_1.with_name("version1-defaults"), pd.read_csv(VERSION_1 / "log.csv")
    state = Path(shutil.copy(folder / f"{name}.checkpoint", tmp_path))
    run = pipe(fo.Study.load(folder / f"{name}.toml"), log[38:], state)
    assert "Going on from" in run.said and "Chosen from the data so far: theta" in run.said
    assert list(run.rows["time"]) == list(log["time"][38:])
    ekf = pd.read_csv(VERSION_1 / "ekf.csv")
    assert (run.rows["a"] - ekf["a"]).abs().max() < 1
