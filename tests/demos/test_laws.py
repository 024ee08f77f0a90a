import re
import shutil

import numpy as np
import pytest

import fmu_observers as fo
from fmu_observers.demos import laws
from fmu_observers.demos.catalogue import STUDIES
from tests.analysis.identification.chemostat import errors, haldane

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
