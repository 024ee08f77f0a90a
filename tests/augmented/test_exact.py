"""Each feature, alone and with all the others, against the exact solution."""

import numpy as np
import pandas as pd
import pytest

from fmu_observers.observers.native import timeline
from tests.augmented.exact import ESTIMATED, FEATURES, distance, solve, study_with, untidy_log
from tests.export.support import exported, unpacked
from tests.live.support import assert_same, pipe
from tests.runtime.support import native

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
ALL = tuple(FEATURES)
LATE_AVERAGE = {"measurements": {"mean": {"delay": 0.4}}}
EXACT = 1e-6


def in_python(monkeypatch):
    monkeypatch.setattr(timeline, "native_kind_of", lambda observer: None)


@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_alone_is_exact_on_both_paths(study_of, monkeypatch, feature):
    content, log = study_with(feature), untidy_log()
    study, exact = study_of(content, log), solve(content, log)
    with study.observer() as observer:
        assert observer.path == "C"
        fast = observer.run(log)
        in_python(monkeypatch)
        assert observer.path != "C"
        plain = observer.run(log)
    assert distance(fast, exact.filtered) < EXACT
    pd.testing.assert_frame_equal(fast, plain, rtol=0, atol=1e-9)
    if feature != "late":  # the rows after a late sample's instant were scored without it
        assert fast["log_likelihood"].sum() == pytest.approx(exact.log_likelihood, abs=1e-5)


@pytest.mark.parametrize(("in_c", "seed"), [(False, 1), (True, 0), (True, 1), (True, 2)])
def test_all_together_are_exact(study_of, in_c, seed):
    content, log = study_with(*ALL, *[LATE_AVERAGE] * (seed % 2)), untidy_log(seed)
    content["measurements"]["mean"]["overlap"] = 4
    with native(in_c):
        table = study_of(content, log).estimate().to_pandas()
    assert distance(table, solve(content, log).filtered) < EXACT


@pytest.mark.parametrize("interpolate", ["hold", "linear"])
def test_a_noisy_input_with_gaps_has_one_error_for_each_of_its_samples(study_of, interpolate):
    more = {"inputs": {"u": {"interpolate": interpolate}}}
    content = study_with("input noise", "input delay", "late", more)
    log = untidy_log(input_gaps=True)
    table = study_of(content, log).estimate().to_pandas()
    assert distance(table, solve(content, log).filtered) < EXACT


@pytest.mark.parametrize(
    "observer",
    [{"kind": "ukf"}, {"kind": "mhe", "horizon": 3}, {"kind": "high-gain-ekf", "theta": 1}],
    ids=lambda observer: observer["kind"],
)
def test_other_kinds_need_no_code_of_their_own(study_of, observer):
    content, log = study_with(*ALL, {"observer": observer}), untidy_log()
    table = study_of(content, log).estimate().to_pandas()
    assert distance(table, solve(content, log).filtered) < EXACT


@pytest.mark.parametrize("kind", ["ekf", "mhe"])
def test_smoothing_is_exact(study_of, kind):
    features = [feature for feature in ALL if kind == "ekf" or feature != "average"]
    content, log = study_with(*features, {"observer": {"kind": kind}}), untidy_log()
    table = study_of(content, log).estimate(smooth=True).to_pandas()
    assert distance(table, solve(content, log).smoothed) < EXACT


def test_steps_from_python_are_exact(study_of):
    content, log = study_with(*ALL), untidy_log()
    log["lot"] = log["lot"].map({7: "A-7", 3: "A-3"})
    with study_of(content, log).observer() as observer:
        rows = []
        for row in log.to_dict("records"):
            inputs = {name: row.pop(name) for name in ("u", "dose", "lot")}
            rows.append(observer.step(row.pop("time"), inputs, row).to_dict())
        pd.testing.assert_frame_equal(observer.run(log), pd.DataFrame(rows))
    assert distance(pd.DataFrame(rows), solve(content, untidy_log()).filtered) < EXACT


def test_an_export_is_exact(study_of):
    content, log = study_with(*ALL), untidy_log()
    path = exported(study_of(content, log))
    ports = {"dose(b)": log["dose"].fillna(0), "batch": log["lot"]}
    ports |= {f"std(measured({name}))": log["sigma"] for name in ("y2", "slow")}
    with unpacked(path) as make:
        outputs = make(log["time"][0]).replay(
            log.drop(columns=["dose", "lot", "sigma"]).assign(**ports)
        )
    assert distance(outputs, solve(content, log).filtered, "corrected({})") < EXACT
    # A step within the input's delay needs no later input, so it ends at the next prediction.
    plain = (log["time"].diff() < 0.7) & log["slow"].isna() & (log["lot"].diff() == 0)
    assert (plain & log["dose"].shift().notna()).any()
    np.testing.assert_allclose(outputs["y2"].shift()[plain], outputs["predicted(y2)"][plain])


def test_live_is_exact_and_goes_on_from_a_checkpoint(study_of, tmp_path):
    content = study_with(*ALL, {"live": {"history": 1}, "measurements": {"mean": {"overlap": 4}}})
    logs = [untidy_log(seed) for seed in range(4)]
    log = pd.concat([part.assign(time=part["time"] + 15 * k) for k, part in enumerate(logs)])
    log["lot"] = log["lot"].map({7: "vessel A", 3: "vessel B"})
    study = study_of(content, log)
    rows = pd.concat(pipe(study, part, tmp_path / "saved").rows for part in (log[:75], log[75:]))
    assert distance(rows[: len(logs[0])], solve(content, logs[0]).filtered) < EXACT
    assert_same(rows, study.estimate().to_pandas())


def test_analyze_gives_the_exact_precision(study_of):
    content, log = study_with(*ALL), untidy_log()
    found, exact = study_of(content, log).analyze().to_dict(), solve(content, log).filtered
    assert found["observable"] and found["rows"] == len(log)
    assert "noise(u)" not in found["variables"]
    for name in ESTIMATED:
        best = found["variables"][name]["best_std"]
        assert best == pytest.approx(exact[f"std({name})"].iloc[-1], abs=EXACT)
    assert study_of(content, None).analyze().to_dict()["kinds"]["ukf"]["applies"]
