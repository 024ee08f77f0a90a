import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import fmu_observers as fo
from benchmarks import hard_problems, trust
from fmu_observers.analysis.diagnostics import checks
from fmu_observers.analysis.diagnostics.best_path import best_path
from fmu_observers.analysis.diagnostics.examination import Examination
from tests.live import support

CASES = Path(__file__).with_name("cases")
pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")


def case(folder, name, old="", new=""):
    shutil.copytree(CASES / name, folder, dirs_exist_ok=True)
    path = folder / "study.toml"
    path.write_text(path.read_text().replace(old, new))
    return fo.Study.load(path)


@pytest.mark.parametrize(
    ("name", "kind", "better"),
    [("falling-body-ekf", "ekf", "ukf"), ("stiff-van-der-pol", "ukf", "ekf")],
)
def test_a_failed_linearisation_is_doubted_and_the_kind_that_is_named_is_right(
    tmp_path, name, kind, better
):
    verdict = case(tmp_path, name).estimate().verdict
    assert (verdict.consistent, verdict.trusted) == (True, False)
    (record,) = verdict.records
    assert record.code == "linearisation" and f'kind = "{better}"' in record.remedy
    cured = case(tmp_path, name, f'"{kind}"', f'"{better}"').estimate()
    assert cured.verdict.trusted
    for state, true in pd.read_csv(tmp_path / "truth.csv").iloc[-1].drop("time").items():
        assert abs(cured[state][-1] - true) < 3 * cured[f"std({state})"][-1]


@pytest.mark.parametrize("delay", [0, 0.5])
def test_the_best_path_is_that_of_least_squares(tmp_path, delay):
    study = case(tmp_path, "falling-body-ekf", "y = 100", f"y = {{ std = 100, delay = {delay} }}")
    log, start, std = pd.read_csv(tmp_path / "log.csv"), [3e5, 2e4, 3e-5], [1e3, 2e3, 1e-2]
    log = log[log["time"] >= delay]

    def errors(d):
        def rates(t, x):
            return [-x[1], -np.exp(-5e-5 * x[0]) * x[1] ** 2 * x[2], 0]

        times = log["time"] - delay
        height = solve_ivp(rates, (0, 60), start + std * d, t_eval=times, rtol=1e-9).y[0]
        return np.append(d, (np.hypot(1e5, height - 1e5) - log["y"]) / 100)

    expected = start + std * least_squares(errors, [0, 0, 0.1], diff_step=1e-5).x
    run = study.estimate().run
    with study.observer() as observer:
        examination = Examination(observer, run, 0.0)
        examination.deadline = 60
        path = best_path(examination, run, len(run.table))
    assert path.x[0] == pytest.approx(expected, rel=2e-4)


def test_smoothing_and_live_get_the_same_finding(tmp_path):
    study = case(tmp_path, "falling-body-ekf")
    assert study.estimate(smooth=True).verdict.findings == study.estimate().verdict.findings
    assert (
        "linearisation has failed" in support.pipe(study, (tmp_path / "log.csv").read_text()).said
    )


def test_without_time_the_verdict_says_what_it_has_not_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(checks, "SECONDS", 0.0)
    verdict = case(tmp_path, "falling-body-ekf").estimate().verdict
    assert [record.code for record in verdict.records] == ["linearisation-unchecked"]
    assert {support.rests_on for support in verdict.hidden.values()} == {"not known"}


def test_the_benchmark_in_small(tmp_path):
    names = ["Haseltine-Rawlings 2A = B", "falling body", "heater, no fault", "heater, coarse"]
    names += ["heater, gated step", "heater, frozen", "heater, spike"]
    problems = hard_problems.CHOSEN_ON
    seeds = {"ekf": 2, "ukf": 2}
    runs = [run for name in names for run in trust.outcomes(tmp_path, name, problems[name], seeds)]
    for grade, trusted in (("wrong", False), ("right", True)):
        verdicts = [run.trusted for run in runs if run.grade == grade]
        assert len(verdicts) >= 10 and set(verdicts) == {trusted}
