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
