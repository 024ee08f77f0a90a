import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import fmu_observers as fo
from fmu_observers.demos import laws
from fmu_observers.demos.catalogue import STUDIES
from tests.analysis.identification.chemostat import errors, haldane
from tests.live.support import pipe

pytestmark = pytest.mark.filterwarnings("error::fmu_observers.ObserverWarning")


def study(folder, name):
    return fo.Study.load(shutil.copy(STUDIES / f"{name}.toml", folder / "study.toml"))


@pytest.mark.parametrize(("name", "unknown"), [("fcc", "K_or"), ("chemostat", "mu")])
def test_the_study_reproduces_the_demo(tmp_path, command, name, unknown):
    done = command("demo", f"{name}-identify", "-o", tmp_path)
    assert done.status == 0, done.err
    medians = re.findall(r"(?:the study|the cascade|s and x|s alone) +([\d.]+)", done.out)
    assert len(medians) == 2 and max(map(float, medians)) < 5
    files = [tmp_path / name for name in ("estimates.csv", f"law_{unknown}.csv")]
    before = [file.read_bytes() for file in files]
    for file in files:
        file.unlink()
    assert command("estimate", tmp_path / "study.toml").status == 0
    assert [file.read_bytes() for file in files] == before


@pytest.mark.parametrize("seed", [2, 3])
def test_the_combustion_law(tmp_path, seed):
    laws.record_fcc(tmp_path, seed)
    loaded, T = study(tmp_path, "fcc-identify"), np.linspace(975, 1000, 26)
    true = 1.16e-5 * np.exp(1.47e5 / 8.314 * (1 / 866.7 - 1 / T))
    for law in (loaded.estimate().laws["K_or"], laws.fcc_cascade(loaded, tmp_path)):
        assert np.median(np.abs(law(T) / true - 1)) < 0.1
        assert (np.abs(law(T) - true) < 3 * law.std(T)).all()


def test_the_growth_law_and_its_band_over_several_seeds(tmp_path):
    loaded, scores = study(tmp_path, "chemostat-identify"), []
    for seed in range(2, 6):
        laws.record_chemostat(tmp_path, seed)
        for variant in (loaded, laws.substrate_alone(loaded)):
            law = variant.estimate().laws["mu"]
            assert errors(law)[0] < 0.05 and law.range[0] < 0.2 and law.range[1] > 4
            scores.append((law.values - haldane(law.grid)) / law.stds)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_the_cascade_as_two_studies_offline_and_through_a_pipe(tmp_path):
    result, T = fo.demo("fcc-cascade", tmp_path), np.linspace(975, 1000, 26)
    true = 1.16e-5 * np.exp(1.47e5 / 8.314 * (1 / 866.7 - 1 / T))
    assert np.median(np.abs(result.laws["K_or"](T) / true - 1)) < 0.05
    first, log = fo.Study.load(tmp_path / "regenerator.toml"), pd.read_csv(tmp_path / "data.csv")
    rows = pipe(first, log).rows
    np.testing.assert_allclose(rows["R_cb"], third_order_filter(log), atol=2e-4)
    np.testing.assert_allclose(result["predicted(R_cb)"] + result["innovation(R_cb)"], rows["R_cb"])
    pipe(fo.Study.load(tmp_path / "study.toml"), rows)
    law = pd.read_csv(tmp_path / "law_K_or_live.csv").dropna()
    assert np.median(np.abs(np.interp(T, law["T_rg"], law["K_or"]) / true - 1)) < 0.1


def third_order_filter(log):
    """R_cb by the linear Kalman filter of the thesis's system Σ₂, in minutes."""
    x, P = np.array([970.0, 2, 0, 0]), np.diag([5, 0.5, 60e-4, 3600e-7]) ** 2
    Q, rates = 60 * np.diag([1e-4, 0, 0, 3600e-7]) ** 2, []
    for row in log.itertuples():
        gain = P[0] / (P[0, 0] + 0.01)
        x, P = x + gain * (row.T_rg - x[0]), P - np.outer(gain, P[0])
        rates.append(x[1])
        catalyst, air, heat = (
            60 * np.array([1047 * row.R_c, 1130 * row.R_ai, 3.02e7]) / 1047 / 1.53e5
        )
        A = np.diag([heat, 1, 1, 0], 1)
        A[0, [0, 4]] = -catalyst - air, catalyst * row.T_ra + air * 394
        blocks = expm(np.block([[-A[:4, :4], Q], [0 * Q, A[:4, :4].T]]))
        step = blocks[4:, 4:].T
        x, P = expm(A)[:4] @ [*x, 1], step @ P @ step.T + step @ blocks[:4, 4:]
    return rates


@pytest.mark.parametrize(
    ("first", "message"),
    [("first_stage = 'study.toml'", "a first stage of its own"), ("time_unit = 'h'", "another")],
)
def test_a_first_stage_that_cannot_serve(tmp_path, first, message):
    (tmp_path / "regenerator.toml").write_text(f"model = 'fcc'\n{first}")
    with pytest.raises(fo.InputError, match=f"first_stage: regenerator.toml has {message}"):
        study(tmp_path, "fcc-cascade").estimate()
