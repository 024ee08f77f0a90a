"""An exported observer of a model with sparse factors."""

import pandas as pd
import pytest

from tests.export.support import distance, exported, replayed, write_study
from tests.fmi.test_large_models import PLATE, plate

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.common.errors.ObserverWarning")


@pytest.mark.parametrize("declared", ["built", "none"])
def test_it_agrees_with_estimate(tmp_path, declared):
    (tmp_path / "Plate.mo").write_text(PLATE)
    with plate(tmp_path, declared) as model:
        path = str(model.path)
    study = write_study(
        tmp_path,
        pd.DataFrame({"time": [0, 0.1, 0.2], "corner": [2, 1.7, 1.5]}),
        model=path,
        measurements={"corner": 0.01},
        states={"*": {"std": 0.1, "drift": 0.01}},
    )
    assert distance(study, replayed(study, exported(study))) < 1e-6
