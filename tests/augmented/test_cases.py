"""Small plants whose right values come from filters and fits that were written for each."""

from pathlib import Path

import pytest

import fmu_observers as fo

CASES = Path(__file__).with_name("cases")
pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")


def load(case):
    return fo.Study.load(CASES / case / "study.toml")


@pytest.mark.parametrize(
    ("case", "expected", "digit"),
    [
        ("angle-wrap", {"w": 1.008, "std(w)": 0.019}, 1e-3),
        ("batch-restart", {"k": 0.0303}, 4e-4),  # by least squares, which knows no drift
        ("correlated-sensors", {"std(x)": 0.180}, 1e-3),
        ("dose-log", {"c": 0.846, "std(c)": 0.027}, 1e-3),
        ("frozen-sensor", {"x": 0.000, "std(x)": 0.224}, 1e-3),
        ("noise-per-row", {"x": 0.1534, "std(x)": 0.1513}, 1e-4),
        ("two-sensors-one-variable", {"x": 0.2278, "std(x)": 0.0198}, 1e-4),
    ],
)
def test_the_last_estimate_is_right_and_trusted(case, expected, digit):
    result = load(case).estimate()
    assert {name: result[name][-1] for name in expected} == pytest.approx(expected, abs=digit / 2)
    assert result.verdict.trusted


def test_an_interpolated_input_gives_the_time_constant():
    tuned = load("smooth-input-held").tune(workers=1).settings["tau.start"]
    assert tuned.value == pytest.approx(2.989, abs=0.005) and tuned.low < 3 < tuned.high


def test_the_noise_of_an_input_does_not_bias_a_tuned_gain():
    tuned = load("noisy-input").tune(workers=1).settings
    assert 1.96 < tuned["K.start"].low < 2 < tuned["K.start"].high < 2.04
    assert tuned["x.std"].low < 0.1 < tuned["x.std"].high


def test_a_gain_that_the_noise_of_an_input_biases_is_doubted():
    verdict = load("noisy-input").estimate().verdict
    assert [finding.code for finding in verdict.records if finding.doubts] == ["input-noise-bias"]
