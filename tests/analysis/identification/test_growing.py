"""Laws while samples come."""

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.observers.laws.graph import MAX_KEPT, GrowingLaws
from tests.analysis.identification.chemostat import haldane, record, study
from tests.live.support import pipe
from tests.observers.structured import follow

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")


def median_error(arguments, values):
    return np.nanmedian(np.abs(values / haldane(arguments) - 1))


def test_the_curve_grows_with_each_step(tmp_path):
    log, ranges = record(tmp_path, stop=120, step=0.25), []
    with fo.Study.load(study(tmp_path)).observer() as observer:
        follow(observer, log[:12])
        assert observer.laws == {}
        for first, end in [(12, 60), (60, 160), (160, 480)]:
            follow(observer, log[first:end])
            law, seen = observer.laws["mu"], log["s"][:end]
            assert seen.min() - 0.05 < law.range[0] and law.range[1] == pytest.approx(
                seen.max(), abs=0.05
            )
            assert median_error(law.grid, law(law.grid)) < 0.06
            ranges.append(np.ptp(law.range))
        observer.reset()
        assert observer.laws == {}
    assert ranges[0] < ranges[1] < ranges[2]


def test_live_writes_the_law_and_keeps_it_over_a_restart(tmp_path):
    log = record(tmp_path, stop=120, step=0.25)
    loaded, tables = fo.Study.load(study(tmp_path, more="[live]\nhistory = 5")), []
    (folder := tmp_path / "state").mkdir()
    for rows in (log[:160], log[160:]):
        assert "law_mu_live.csv" in pipe(loaded, rows, folder / "checkpoint").said
        tables.append(pd.read_csv(folder / "law_mu_live.csv"))
    pipe(loaded, log)
    np.testing.assert_allclose(tables[1], pd.read_csv(tmp_path / "law_mu_live.csv"), rtol=1e-3)
    assert np.ptp(tables[0]["s"]) < np.ptp(tables[1]["s"])
    assert median_error(tables[1]["s"], tables[1]["mu"]) < 0.06


def test_a_long_rest_neither_fills_memory_nor_crowds_out_the_range(tmp_path):
    with fo.Study.load(study(tmp_path)).observer() as observer:
        growing, columns = GrowingLaws(observer.problem, observer.columns), observer.columns
        places = [0, *(columns.groups["value"][name] for name in ("s", "mu"))]
        random = np.random.default_rng(0)
        for t, s in enumerate(np.r_[np.full(100, 4.0), np.linspace(4, 1, 400), np.ones(6000)]):
            row = np.zeros(len(columns.names))
            row[places] = t, s + random.normal(0, 0.01), haldane(s) + random.normal(0, 3e-4)
            growing.add(row)
        law = growing.laws()["mu"]
    assert len(growing.points["mu"]) < MAX_KEPT
    assert law([1.2, 2.5, 3.8]) == pytest.approx(haldane(np.array([1.2, 2.5, 3.8])), rel=0.01)
