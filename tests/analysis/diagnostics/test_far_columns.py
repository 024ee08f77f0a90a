"""Columns in a wrong unit, and wrong starts that must not be taken for them."""

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
MODEL = """model Vessel
  input Real T_amb(unit = "K", start = 293.15);
  parameter Real p_feed(unit = "Pa") = 3e5;
  Real T(unit = "K", start = 300, fixed = true);
  Real p(unit = "Pa", start = 3e5, fixed = true);
equation
  der(T) = (T_amb - T) / 200;
  der(p) = (p_feed - p) / 50;
end Vessel;
"""
STUDY = """model = "vessel.mo"
data = "log.csv"
[measurements]
T = 0.1
p = 100
[states]
T = { std = 5, drift = 0.01 }
p = { std = 3e4, drift = 30 }
"""


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    folder = tmp_path_factory.mktemp("far")
    (folder / "vessel.mo").write_text(MODEL)
    (folder / "study.toml").write_text(STUDY)
    study, t, noise = (
        fo.Study.load(folder / "study.toml"),
        np.arange(80.0),
        np.random.default_rng(0),
    )

    def run(first=300.0, **changes):
        temperature = 293.15 + (first - 293.15) * np.exp(-t / 200) + noise.normal(0, 0.1, len(t))
        pressure = 3e5 + noise.normal(0, 100, len(t))
        log = pd.DataFrame({"time": t, "T_amb": 293.15, "T": temperature, "p": pressure})
        verdict = study.estimate(log.assign(**changes)).verdict
        found = {r.place: r.text for r in verdict.records if r.code == "far-column"}
        assert not found or verdict.trusted is False
        return found

    return run


@pytest.mark.parametrize(
    ("name", "change", "unit"),
    [
        ("T", lambda log: log["T"] - 273.15, "degC"),
        ("T", lambda log: 1.8 * log["T"] - 459.67, "degF"),
        ("T_amb", 20.0, "degC"),
        ("p", lambda log: log["p"] / 1e5, "bar"),
        ("p", lambda log: log["p"] / 1e3, "kPa"),
        ("p", lambda log: log["p"] / 6894.76, "psi"),
    ],
)
def test_a_wrong_unit_is_named(far, name, change, unit):
    found = far(**{name: change})
    assert list(found) == [name]
    assert f'`unit = "{unit}"`' in found[name]


def test_a_column_that_no_unit_explains_is_doubted_too(far):
    assert "would fit" not in far(p=lambda log: log["p"] * 1e4)["p"]


@pytest.mark.parametrize("first", [300, 260, 380])
def test_a_wrong_start_is_no_wrong_unit(far, first):
    assert far(first) == {}
