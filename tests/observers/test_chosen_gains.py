"""The high-gain kinds where the user gives no θ."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import fmu_observers as fo
from fmu_observers.observers.high_gain.periods import SamplePeriods
from fmu_observers.report.bank import takeovers
from tests.observers.structured import follow, load, shapes_file
from tests.runtime.support import both

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
KINDS = [fo.HighGainEKF, fo.Bank, fo.HighGain]
TANK = """
model Tank
  parameter Real feed = 2;
  Real a(start = 2), b(start = 2);
equation
  der(a) = feed - a;
  der(b) = a - b^2/2;
end Tank;
"""


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    path = tmp_path_factory.mktemp("tank") / "Tank.mo"
    path.write_text(TANK)
    with fo.load(path) as model:
        yield model


def tank_log(rows=400, period=0.1, noise=0.02, step=0.0, seed=0):
    """The feed steps halfway."""
    times = period * np.arange(rows)
    since = np.maximum(times - times[rows // 2], 0)
    rising = solve_ivp(
        lambda t, x: [2 + step - x[0], x[0] - x[1] ** 2 / 2],
        (0, since[-1]),
        [2, 2],
        dense_output=True,
        rtol=1e-8,
    )
    b = rising.sol(since)[1] + np.random.default_rng(seed).normal(0, noise, rows)
    return pd.DataFrame({"time": times, "b": b})


def priors(drift=1e-3):
    return {"unknowns": {"feed": fo.Prior(1.7, std=0.4, drift=drift)}}


def recovery(table, feed):
    far = (table["feed"] - feed).abs()[len(table) // 2 :] > 0.125
    return np.flatnonzero(far).max() + 1


@pytest.mark.parametrize("kind", KINDS)
def test_c_and_python_choose_alike_in_run_and_step(tank, kind):
    log = tank_log(60, 0.2, step=0.8).drop(range(8, 11))
    log.loc[[4, 20], "b"] = np.nan
    fast, plain = both(kind, tank, {"b": 0.02}, tolerance=1e-10, **priors())
    table = fast.run(log)
    np.testing.assert_allclose(plain.run(log), table, rtol=1e-4, atol=1e-6)
    assert fast.path == "C" and plain.chosen == pytest.approx(chosen := fast.chosen, rel=1e-4)
    np.testing.assert_array_equal(follow(fast, log), table)
    assert fast.chosen == chosen and table["theta"].nunique() > 1


def test_a_gap_hardly_moves_the_usual_period():
    periods = SamplePeriods.unknown(2)
    for t in [*range(40), 1040, 1041]:
        periods = periods.after(t, np.array([0.0, np.nan if t % 4 else 0.0]))
    assert 1 < periods.shortest < 1.3 and 4 < periods.usual[1] < 8


def test_on_integrators_the_chosen_drifts_have_the_papers_powers():
    with load(shapes_file()) as model:
        bank = fo.Bank(model, {"p": 1.0}, unknowns={"a": fo.Prior(0, std=0.1)})
        for t in np.arange(5) / 100:
            bank.step(t, {"u": 0}, {"p": 1})
        gain = bank.timeline.nodes[-1].after.filters[1].gain
    chain = [list(bank.problem.priors).index(name) for name in ("p", "v", "a")]
    assert gain.powers[chain] == pytest.approx([1, 2, 3], abs=0.01)
    assert not np.delete(gain.drifts, chain).any()


@pytest.mark.parametrize("kind", [fo.HighGainEKF, fo.Bank])
def test_a_gain_that_was_chosen_across_a_gap_is_chosen_again(tank, kind):
    observer, log = kind(tank, {"b": 0.02}, **priors()), tank_log(100)
    log.loc[0, "time"] = -100
    observer.run(log)
    assert observer.chosen["decay"] > 0.1


def test_noisier_or_sparser_samples_get_a_lower_constant_gain(tank):
    def theta(noise, period):
        observer = fo.HighGain(tank, {"b": noise}, **priors())
        observer.run(tank_log(6, period, noise))
        return observer.chosen["theta"]

    assert theta(0.05, 0.1) < theta(0.002, 0.1) < theta(0.002, 0.001)


def test_samples_that_no_constant_gain_suits_get_a_warning(tank):
    observer = fo.HighGain(tank, {"b": 2.0}, **priors(0.1))
    with pytest.warns(fo.ObserverWarning, match=r"No constant gain suits.*% in (feed|a)"):
        observer.run(tank_log(4, noise=0))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fault", ["none", "outliers", "twice the noise"])
def test_in_calm_the_bank_is_the_ekf(tank, seed, fault):
    log = tank_log(1500, noise=0.04 if fault == "twice the noise" else 0.02, seed=seed)
    log.loc[100::97, "b"] += 0.3 * (fault == "outliers")
    bank, ekf = (kind(tank, {"b": 0.02}, **priors()).run(log) for kind in (fo.Bank, fo.EKF))
    np.testing.assert_allclose(bank["feed"][500:], ekf["feed"][500:], atol=1e-3)


@pytest.mark.parametrize("drift", [0, 1e-3])
@pytest.mark.parametrize("settings", [{}, {"lifetime": 8}, {"members": 3}])
def test_the_bank_recovers_from_a_step_much_faster_than_the_ekf(tank, drift, settings):
    log = tank_log(step=0.5)
    bank = fo.Bank(tank, {"b": 0.02}, **priors(drift), **settings).run(log)
    assert 3 * recovery(bank, 2.5) < recovery(
        fo.EKF(tank, {"b": 0.02}, **priors(drift)).run(log), 2.5
    )
    assert abs(bank["feed"].iloc[-1] - 2.5) < 3 * bank["std(feed)"].iloc[-1] < 0.03


def test_a_given_theta_may_have_the_sequential_test(tank):
    log = tank_log(step=0.5)
    settings = {"theta": 6, "lifetime": 8, "selection": "sequential"}
    fast, plain = both(fo.Bank, tank, {"b": 0.02}, **priors(), **settings)
    table = fast.run(log)
    assert (table["theta"][:200] == 1).all() and recovery(table, 2.5) < 40
    np.testing.assert_allclose(plain.run(log[150:230]), fast.run(log[150:230]), 1e-3, 1e-5)


def test_the_papers_selection_takes_the_least_innovation_of_each_row(tank):
    fast, plain = both(fo.Bank, tank, {"b": 0.02}, theta=6, selection="latest", **priors())
    log = tank_log(30)
    np.testing.assert_allclose(plain.run(log)["feed"][10:], follow(fast, log)["feed"][10:], 1e-3)
    node = fast.timeline.nodes[-1]
    misses = [abs(node.y[0] - member.belief.x[1]) for member in node.before.filters]
    assert node.after.chosen == np.argmin(misses)


def study(folder, kind, settings=""):
    (folder / "Tank.mo").write_text(TANK)
    (folder / "study.toml").write_text(
        'model = "Tank.mo"\nmeasurements.b = 0.02\n'
        "unknowns.feed = { start = 1.7, std = 0.4, drift = 1e-3 }\n"
        f'[observer]\nkind = "{kind}"\n{settings}'
    )
    return fo.Study.load(folder / "study.toml")


def codes(result):
    return [record.code for record in result.verdict.records if record.doubts]


@pytest.mark.parametrize("kind", ["high-gain", "high-gain-ekf", "bank"])
def test_the_command_says_what_was_chosen(tmp_path, command, kind):
    tank_log().to_csv(tmp_path / "log.csv", index=False)
    done = command("estimate", study(tmp_path, kind).path, "--data", tmp_path / "log.csv")
    assert "Chosen from the data: theta = " in done.out and "not to be trusted" not in done.out
    assert ("Noise passed by the gain: a ±" in done.out) == (kind == "high-gain")


def test_the_noise_that_is_reported_is_the_error_of_a_calm_run(tmp_path):
    result = study(tmp_path, "high-gain", "theta = 6").estimate(tank_log(2000))
    said = float(result.facts["noise passed by the gain"].split("feed ±")[1].split()[0])
    assert said == pytest.approx(np.std(result["feed"][1000:]), rel=0.2)
    assert "gain-passes-noise" in codes(result) and result.verdict.trusted is False


def test_a_gain_too_low_to_converge_is_doubted(tmp_path):
    assert "gain-too-weak" in codes(
        study(tmp_path, "high-gain", "theta = 0.1").estimate(tank_log(100))
    )


@pytest.mark.parametrize("memory", [0.3, 0.6, 0.9])
def test_under_correlated_noise_the_bank_is_calm_or_doubted(tmp_path, memory):
    for seed in range(4):
        log = tank_log(600, seed=seed)
        log["b"] = 2 + lfilter([np.sqrt(1 - memory**2)], [1, -memory], log["b"] - 2)
        bank, ekf = (study(tmp_path, kind).estimate(log) for kind in ("bank", "ekf"))
        errors = [np.linalg.norm(result["feed"][300:] - 2) for result in (bank, ekf)]
        assert errors[0] < 3 * errors[1] or bank.verdict.trusted is False


def test_tune_finds_a_bank_that_is_calm_and_fast(tmp_path):
    tuning = study(tmp_path, "bank").tune(tank_log(600), fix="feed.drift", workers=1)
    tuned = tuning.save(tmp_path / "tuned.toml")
    settings = tuned.context.content.observer.settings
    assert settings == tuning.gain.settings and f"members = {settings['members']}" in str(tuning)
    oldest = 1 + (settings["theta"] - 1) * np.exp(-settings["decay"] * settings["lifetime"])
    assert oldest < 2 < settings["theta"]
    log = tank_log(step=0.5, seed=1)
    bank, ekf = (s.estimate(log).to_pandas() for s in (tuned, study(tmp_path, "ekf")))
    assert 3 * recovery(bank, 2.5) < recovery(ekf, 2.5) and bank["feed"][100:200].std() < 0.01


def test_tune_reports_a_theta_but_keeps_one_that_is_given(tmp_path):
    tuning = study(tmp_path, "high-gain", "theta = 6").tune(tank_log(), workers=1)
    assert 0.3 < tuning.gain.settings["theta"] < 2 and "keeps its own" in str(tuning)
    assert tuning.save(tmp_path / "tuned.toml").context.content.observer.settings == {"theta": 6}


def test_the_second_derivative_terms_give_the_ekf_of_the_derivatives(tank):
    """Here z = (b, b') is an exact change of coordinates, in which the EKF is written out."""
    noise, std, drift = 0.05, np.array([1.5, 0.8]), 0.1

    def sample(t):
        return 2 + 0.3 * np.sin(t)

    def jacobian(b):
        return np.array([[0, 1], [1, -b]])

    def slope(t, packed):
        (b, v), P = packed[:2], packed[2:].reshape(2, 2)
        A, gain, J = np.array([[0, 1], [-b - v, -1 - b]]), P[0] / noise**2, jacobian(b)
        rates = np.array([v, 2 - v - b**2 / 2 - b * v]) + gain * (sample(t) - b)
        return np.r_[rates, np.ravel(A @ P + P @ A.T + drift**2 * J @ J.T - np.outer(gain, P[0]))]

    times, J = np.linspace(0, 1, 6), jacobian(0.5)
    start = np.r_[0.5, 1 - 0.5**2 / 2, np.ravel(J * std**2 @ J.T)]
    b, v = solve_ivp(slope, (0, 1), start, "LSODA", times, rtol=1e-9, atol=1e-11).y[:2]
    states = {"a": fo.Prior(1, std=1.5, drift=drift), "b": fo.Prior(0.5, std=0.8, drift=drift)}
    dense, misses = np.linspace(0, 1, 20001), []
    log = pd.DataFrame({"time": dense, "b": sample(dense)})
    for curvature in (False, True):
        options = {"states": states, "theta": 1, "curvature": curvature}
        fast, plain = both(fo.HighGainEKF, tank, {"b": noise / np.sqrt(dense[1])}, **options)
        misses.append(np.abs(fast.run(log)["a"][::4000] - (v + b**2 / 2))[1:].max())
    assert misses[0] > 0.5 and misses[1] < 0.005
    continuous = fo.HighGainEKF(tank, {"b": noise}, **options)
    found = fo.estimate_continuous(continuous, times, {"b": sample})["a"]
    np.testing.assert_allclose(found, v + b**2 / 2, atol=0.005)
    np.testing.assert_allclose(plain.run(log[:20]), fast.run(log[:20]), 1e-5, 1e-7)


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (fo.Bank, {"selection": "lates"}, "Did you mean 'latest'"),
        (fo.Bank, {"curvature": "yes"}, "must be true or false"),
        (fo.HighGainEKF, {"curvature": True, "powers": {"a": 1}}, "Leave `powers` out"),
        (fo.HighGain, {"gains": "lemma"}, 'or "tridiagonal"'),
    ],
)
def test_bad_settings(tank, kind, settings, message):
    with pytest.raises(fo.InputError, match=message):
        kind(tank, {"b": 0.02}, **settings)


def test_the_report_marks_the_step_that_the_bank_caught(tmp_path):
    result = study(tmp_path, "bank").estimate(tank_log(step=0.5))
    [(first, last)] = takeovers(result["theta"])
    assert 200 < first <= last < 240
    result.report(tmp_path / "report.html")
    assert "That happened once" in (tmp_path / "report.html").read_text(encoding="utf-8")
