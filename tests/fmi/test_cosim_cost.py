"""Co-Simulation takes few runs of the FMU, and saves none at the cost of the estimates."""

import itertools
import time
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fmu_observers as fo
from fmu_observers.analysis.diagnostics.checks import check_model
from fmu_observers.analysis.diagnostics.examination import Examination
from fmu_observers.common.findings import collecting_findings
from fmu_observers.fmi import threads
from fmu_observers.fmi.bookmark import bookmark
from fmu_observers.fmi.native.system import accelerated
from fmu_observers.fmi.probes import budget
from fmu_observers.models.model import Layout
from fmu_observers.observers import cost
from fmu_observers.observers.records import Signals
from fmu_observers.observers.run import Run
from tests.fmi.awkward import SAVES, awkward
from tests.fmi.reference import exact_flow
from tests.runtime.support import native

pytestmark = pytest.mark.filterwarnings("error::fmu_observers.ObserverWarning")

SOURCES = {
    "Chain": """
        input Real u(start = 1), valve(start = 1), fast(start = 1);
        parameter Real bend = 0;
        Real x[8](each start = 1), level(start = 1);
        output Real y;
      equation
        der(x[1]) = u - x[1];
        for i in 2:8 loop
          der(x[i]) = (if i == 5 then valve else 1)*x[i - 1] - x[i] - bend*x[i]^3;
        end for;
        der(level) = fast*(x[8] - level);
        y = 2*x[8] + x[2]*valve;
    """,
    "Cycle": """
        parameter Real fast = 1;
        Real prey(start = 1), hunters(start = 1), seen(start = 1);
      equation
        der(prey) = 1.5*prey - prey*hunters;
        der(hunters) = -3*hunters + prey*hunters;
        der(seen) = fast*(hunters - seen);
    """,
}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    for name, text in SOURCES.items():
        (folder / f"{name}.mo").write_text(f"model {name}{text}end {name};\n")
    return lambda name: folder / f"{name}.mo"


@pytest.fixture(params=["C", "Python"], autouse=True)
def path(request):
    with native(request.param == "C"):
        yield request.param


def chain_log(times, **inputs):
    noise = np.random.default_rng(0).normal(0, 0.02, len(times))
    columns = {"u": 1 + 0.3 * np.sin(times), "valve": 1.0, "fast": 1.0, "y": 3 + noise}
    return pd.DataFrame({"time": times, **columns, **inputs})


def filtered(file, log, sensor, interface, kind=fo.EKF, **setup):
    """With drifts so large that the noise of one period is much of each variance."""
    with fo.load(file, interface=interface) as model:
        priors = {state.name: fo.Prior(std=0.05, drift=0.05) for state in model.states}
        observer = kind(model, {sensor: 0.02}, states=priors, **setup)
        return observer.run(log), observer.counts


def against_model_exchange(file, log, sensor, **setup):
    """The largest error of an estimate in stds, that of a std, and the work a row."""
    found, counts = filtered(file, log, sensor, "cs", **setup)
    with native(True):
        wanted, _ = filtered(file, log, sensor, "me", tolerance=1e-9, **setup)
    stds = [name for name in wanted if name.startswith("std(")]
    names = [name[4:-1] for name in stds]
    off = np.abs((found[names] - wanted[names]).to_numpy() / wanted[stds].to_numpy()).max()
    std_off = np.abs((found[stds] / wanted[stds]).to_numpy() - 1).max()
    return off, std_off, {name: count / len(log) for name, count in counts.items()}


def test_a_linear_model_takes_far_fewer_runs_than_it_has_states(source):
    log = chain_log(0.1 * np.arange(60))
    off, std_off, work = against_model_exchange(source("Chain"), log, "y")
    assert max(off, std_off) < 1e-3
    assert work["steps"] < 4 and work["outputs"] < 7


@pytest.mark.parametrize("jitter", [0, 0.1])
def test_a_nonlinear_model_takes_about_one_step_for_each_state(source, jitter):
    times = np.cumsum(1 + jitter * np.random.default_rng(1).uniform(-1, 1, 80))
    log = chain_log(times, u=1 + 0.02 * np.sin(times), y=2.4)
    off, std_off, work = against_model_exchange(source("Chain"), log, "y", parameters={"bend": 0.1})
    assert off < 0.05 and std_off < 0.02
    assert work["jacobians"] < 1.15 and work["steps"] < 2 * (9 + 1)  # some are short


@pytest.mark.parametrize(
    ("name", "before", "after"), [("valve", 1, 1.02), ("valve", 0, 0.01), ("fast", 300, 1000)]
)
def test_what_is_reused_is_dropped_in_the_row_where_it_stops_holding(source, name, before, after):
    """The rate of a mode that dies out within a period does not show in that period's Φ."""
    times = 0.5 * np.arange(20)
    log = chain_log(times, **{name: np.where(times < 6, before, after)})
    off, std_off, _ = against_model_exchange(source("Chain"), log, "y")
    assert off < 0.02 and std_off < 5e-3


@pytest.mark.parametrize(("period", "fast"), [(0.1, 1), (0.5, 1), (1.5, 1), (0.5, 500)])
def test_a_period_in_which_much_changes_takes_one_set_of_runs(source, period, fast):
    with native(True):
        log = fo.simulate(source("Cycle"), 25 * period, period)[["time", "hunters"]]
    setup = {"parameters": {"fast": fast}}
    off, std_off, work = against_model_exchange(source("Cycle"), log, "hunters", **setup)
    assert off < 0.05 and std_off < 0.04
    assert work["jacobians"] < 1.2


def test_a_period_that_cannot_be_followed_is_told_of(source):
    with fo.load(source("Cycle"), interface="cs") as model:
        system = accelerated(model.system(Layout()))
        with collecting_findings() as found, pytest.warns(fo.ObserverWarning, match="too much"):
            system.transition([0.3, 0.3, 1], [], 0.0, 20.0, np.eye(3), keep=True)
    assert [finding.code for finding in found] == ["unsteady-period"]


def test_great_noise_in_a_step_doubts_the_result():
    with fo.load(awkward("rough_when_high", interfaces="cs", flags=SAVES)) as model:
        system = accelerated(model.system(Layout(["u"])))
        with collecting_findings() as found, pytest.warns(fo.ObserverWarning, match="not settle"):
            system.flow([1000, 2000], [1000], 0.0, 2000.0)
    assert [(finding.code, finding.doubts) for finding in found] == [("unsettled-steps", True)]


def test_a_run_does_not_depend_on_those_before_it_or_on_a_forecast(source):
    log = chain_log(0.5 * np.arange(15))
    with fo.load(source("Chain"), interface="cs") as model:
        observer = fo.EKF(model, {"y": 0.02}, parameters={"bend": 0.01})
        assert_array_equal(observer.run(log), observer.run(log))
        system, x, u = observer.system, np.ones(9), np.ones(3)
        go_back = bookmark(system)
        first = system.transition(x, u, 7.0, 0.5, np.eye(9), keep=True)
        system.transition(2 * x, u, 7.5, 0.5, np.eye(9), keep=True)
        go_back()
        for found, wanted in zip(
            system.transition(x, u, 7.0, 0.5, np.eye(9), keep=True), first, strict=True
        ):
            assert_array_equal(found, wanted)


def test_a_solver_that_turns_noisy_is_not_taken_for_a_crude_one():
    with fo.load(awkward("rough_when_high", interfaces="cs", flags=SAVES)) as model:
        system = accelerated(model.system(Layout(["u"])))
        ends = [system.flow([100, 100], [100], t, 1.0) for t in np.arange(20.0)]
        assert_allclose(ends, np.tile(exact_flow([100, 100], 100, 1.0), (20, 1)), rtol=0.02)
        assert system.counts["steps"] < 1200


def test_a_solver_that_turns_crude_is_extrapolated():
    with fo.load(awkward("euler_when_high", interfaces="cs", flags=SAVES)) as model:
        found = accelerated(model.system(Layout(["u"]))).flow([100, 100], [200], 0.0, 1.0)
    assert_allclose(found, exact_flow([100, 100], 200, 1.0), rtol=2e-5)


@pytest.fixture
def teams(monkeypatch):
    """Threads join at once and stay, however quick the runs are. Gives the teams that had any."""
    for name, value in {"JOIN_AFTER": 0, "LEAST_BATCH": 0, "WORTHWHILE": np.inf}.items():
        monkeypatch.setattr(threads, name, value)
    gathered, gather = [], threads.Team._gather
    monkeypatch.setattr(
        threads.Team, "_gather", lambda team, *rest: (gathered.append(team), gather(team, *rest))
    )
    return gathered


@pytest.mark.parametrize(
    ("kind", "setup"), [(fo.EKF, {}), (fo.EKF, {"rank": 8}), (fo.UKF, {}), (fo.EnsembleFilter, {})]
)
def test_results_do_not_depend_on_the_number_of_threads(source, monkeypatch, teams, kind, setup):
    log, tables = chain_log(0.5 * np.arange(5)), []
    for count in (1, 2, 3):
        monkeypatch.setenv(threads.SETTING, str(count))
        run = filtered(source("Chain"), log, "y", "cs", kind, parameters={"bend": 0.1}, **setup)
        tables.append(run[0])
    assert_array_equal(tables[1], tables[0])
    assert_array_equal(tables[2], tables[0])
    assert [team.may_help for team in teams] == [True, True] and len(teams[0].members) == 1


@pytest.mark.parametrize(("quirks", "helps"), [("", True), ("counts_steps", False), ("once", None)])
def test_threads_leave_an_fmu_whose_instances_differ(monkeypatch, teams, quirks, helps):
    points, ends = np.random.default_rng(0).uniform(1, 2, (12, 2)), []
    for count in (1, 3):
        monkeypatch.setenv(threads.SETTING, str(count))
        flags = 'canBeInstantiatedOnlyOncePerProcess="true"' if quirks == "once" else SAVES
        with fo.load(awkward(quirks, interfaces="cs", flags=flags)) as model:
            model.describe()
            model.instances.shared("cs").resets = False
            model.instances.shared("cs").restart()  # whether or not the probes have just used it
            system = accelerated(model.system(Layout()))
            ends.append([system.flows(points, [], t, 1.0) for t in (0.0, 1.0, 2.0)])
    assert_array_equal(*ends)
    assert [team.may_help for team in teams] == ([] if helps is None else [helps])


def test_a_probe_of_very_slow_steps_ends_and_says_how_to_allow_it_longer(monkeypatch):
    now = itertools.count()
    monkeypatch.setattr(budget, "time", SimpleNamespace(process_time=lambda: 0.5 * next(now)))
    monkeypatch.setenv(budget.SETTING, "7.25")
    with fo.load(awkward(interfaces="cs")) as model:
        with pytest.raises(fo.InputError, match=r"after 8 s.*about 0\.5 s.*PROBE_SECONDS"):
            model.system(Layout())
        monkeypatch.setenv(budget.SETTING, "inf")
        assert model.describe()["correctable"]


def test_a_bad_number_of_threads_is_refused(monkeypatch):
    monkeypatch.setenv(threads.SETTING, "all")
    with (
        fo.load(awkward(interfaces="cs")) as model,
        pytest.raises(fo.InputError, match="FMU_OBSERVERS_THREADS is 'all'"),
    ):
        model.system(Layout())


def test_a_long_run_says_early_what_it_will_cost_and_what_would_help(monkeypatch):
    with fo.load(awkward(), interface="cs") as model:
        observer = fo.UKF(model, {"y": 0.1}, unknowns={"a": fo.Prior(std=0.1)})
    now, done = [0.0], []
    for clock in ("perf_counter", "process_time"):
        monkeypatch.setattr(time, clock, lambda: now[0])

    def notices(rows):
        notice = cost.CostNotice(observer, rows, done.append)
        with warnings.catch_warnings(record=True, action="always") as seen:
            for seconds in (0.0, 5.0, *[0.5] * 10):
                now[0] += seconds
                notice(1)
        return [str(warning.message) for warning in seen]

    assert notices(100) == [] and len(done) == 12
    (text,) = notices(1206)
    assert "about 10 minutes more: 1,200 rows at 0.5 s each" in text
    for advice in ('interface = "me"', "about 4 runs", 'kind = "ekf"', "`tolerance` to 1e-05"):
        assert advice in text


def test_a_check_after_the_run_is_ended_inside_a_long_call(source):
    signals = Signals(np.arange(3.0), np.ones((3, 3)), np.full((3, 1), 3.0))

    def many_runs(examination):
        observer.system.flows(np.ones((5000, 9)), np.ones(3), 0.0, 100.0)
        yield pytest.fail("The call was not ended.")

    with fo.load(source("Chain"), interface="cs") as model:
        observer = fo.EKF(model, {"y": 0.02})
        table = observer.run(signals)
        examination = Examination(observer, Run.of(observer, table, signals), 0.0)
        assert check_model(examination, {many_runs: 1.0}, 0.0) == []
        assert observer.counts["steps"] < 1000
        assert_array_equal(observer.run(signals), table)
