"""`init` sets what a log proves, remarks on what it suggests, and leaves a plain log alone."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import fmu_observers as fo

CASES = Path(__file__).with_name("cases")
pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")


@pytest.fixture
def drafted(command, tmp_path):
    def draft(model, log, *options):
        path = tmp_path / "drafted.toml"
        if isinstance(log, pd.DataFrame):
            log.to_csv(tmp_path / "log.csv", index=False)
            log = tmp_path / "log.csv"
        assert command("init", model, log, "-o", path, "--force", *options).status == 0
        return path.read_text(encoding="utf-8"), fo.Study.load(path)

    return draft


@pytest.mark.parametrize(
    ("case", "options", "words"),
    [
        ("angle-wrap", [], "wrap = 6.283185307"),
        ("batch-restart", [], '\nbatch = "batch"'),
        ("correlated-sensors", [], '# "a, b" = 0.'),
        ("dose-log", ["--column", "F=dose"], '# c = "dose"'),
        ("frozen-sensor", [], 'repeats = "ignore"'),
        ("noise-per-row", [], 'std = { column = "x_std" }'),
        ("noisy-input", [], "add std = 0.3"),
        ("smooth-input-held", [], 'add interpolate = "linear"'),
    ],
)
def test_each_case_gets_its_key_and_the_draft_runs(drafted, case, options, words):
    text, study = drafted(CASES / case / "model.mo", CASES / case / "log.csv", *options)
    assert words in text
    assert len(study.estimate().to_pandas()) > 50


def wandering(seed, rows=600):
    random = np.random.default_rng(seed)
    return lfilter([0.1], [1, -0.995], random.normal(size=rows)), random.normal(size=(2, rows))


def test_saturation_a_share_and_a_second_sensor_are_seen(drafted, linear_file):
    level, noise = wandering(0)
    growing = np.exp(np.linspace(0, 4, 600)) * (1 + 0.05 * noise[1])
    columns = {"u": 0.0, "y1": np.minimum(level + 0.1 * noise[0], 0.0), "y2": growing}
    log = pd.DataFrame({"time": np.arange(600), **columns, "y1 lab": level})
    text, _ = drafted(linear_file, log)
    y1 = tomllib.loads(text)["measurements"]["y1"]
    assert y1.keys() == {"column", "std", "range"} and y1["range"] == [-np.inf, 0]
    assert y1["std"] == pytest.approx(0.1, rel=0.3)
    assert 'try std = "5' in text or 'try std = "4.' in text
    assert '# "y1 lab" = { variable = "y1"' in text


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("digits", [1, 6])
def test_a_plain_log_gets_none(drafted, linear_file, seed, digits):
    level, noise = wandering(seed)
    columns = {"u": noise[0, :30].repeat(20), "y1": 3 + level + 0.1 * noise[0], "y2": noise[1]}
    log = pd.DataFrame({"time": np.arange(600), **columns, "run": np.arange(600) > 99})
    text, _ = drafted(linear_file, log.round(digits))
    study = tomllib.loads(text)
    assert "batch" not in study and study["inputs"] == {"u": "u"}
    assert all(entry.keys() == {"column", "std"} for entry in study["measurements"].values())
    assert not any(word in text for word in ("[doses]", "[correlations]", "add std", "try std"))
