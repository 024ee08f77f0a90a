import math

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.models.balances import Balance, BalancedSystem
from fmu_observers.models.model import Layout

SOURCE = """
model Closed
  parameter Real k = 0.5;
  Real A(start = 1, min = 0, nominal = 1), B(start = 0, min = 0, nominal = 1);
  Real C(start = 0, min = 0, nominal = 1), q(start = 2), p(start = 0);
  output Real energy;
equation
  der(A) = -k*A;
  der(B) = k*A - 0.2*B;
  der(C) = 0.2*B;
  der(q) = p;
  der(p) = -sin(q);
  energy = p^2/2 - cos(q);
end Closed;
"""
STUDY = """
model = "closed.mo"
data = "data.csv"
[measurements]
A = 0.01
B = 0.01
[states]
"*" = { std = 0.3, drift = 0.01 }
C = { start = 0.5 }
"""
MOLES = {"A": 1, "B": 1, "C": 1}
NONE = np.empty(0)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "closed.mo").write_text(SOURCE)
    t = np.arange(30) / 3
    A, B = np.exp(-t / 2), (np.exp(-t / 5) - np.exp(-t / 2)) * 5 / 3
    noise = np.random.default_rng(0).normal(0, 0.01, (2, len(t)))
    data = pd.DataFrame({"time": t, "A": A + noise[0], "B": B + noise[1], "true C": 1 - A - B})
    data.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path


@pytest.fixture
def model(folder):
    with fo.load(folder / "closed.mo") as loaded:
        yield loaded


def study(folder, text):
    (folder / "study.toml").write_text(STUDY + text)
    return folder / "study.toml"


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_a_known_total_reveals_what_no_sensor_sees(folder, kind):
    truth = pd.read_csv(folder / "data.csv")["true C"].to_numpy()
    plain = f'[observer]\nkind = "{kind}"\n'
    assert abs(fo.Study.load(study(folder, plain)).estimate()["C"] - truth)[-1] > 0.3
    balances = "[balances]\nmoles = { sum = { A = 1, B = 1, C = 1 }, value = 1 }\n"
    result = fo.Study.load(study(folder, plain + balances)).estimate()
    assert abs(result["C"] - truth)[5:].max() < 0.03
    total = (result["A"] + result["B"] + result["C"])[1:]
    assert total == pytest.approx(1, abs=1e-9 if kind == "ekf" else 0.01)


@pytest.mark.parametrize("interface", ["me", "cs"])
def test_a_simulation_keeps_the_energy_that_it_otherwise_loses(folder, interface):
    with fo.load(folder / "closed.mo", interface=interface) as model:
        plain = fo.simulate(model, 60, 2)
        kept = fo.simulate(model, 60, 2, balances={"energy": Balance()})
    drift = [abs(run["energy"] + math.cos(2)).max() for run in (plain, kept)]
    assert drift[1] < min(1e-11, drift[0] / 100)
    pd.testing.assert_frame_equal(plain, kept, atol=1e-5)


def test_the_command_takes_a_studys_balances_in_its_own_time_unit(folder, command):
    path = study(folder, "[balances.moles]\nsum = { A = 1, B = 1, C = 1 }\nvalue = 1\nrate = 6")
    path.write_text('time_unit = "min"' + path.read_text())
    arguments = ["--stop", 10, "--step", 1, "--set", "A=2", "--balances", path]
    done = command("simulate", folder / "closed.mo", *arguments, "-o", folder / "run.csv")
    assert done.status == 0, done.err
    run = pd.read_csv(folder / "run.csv")
    assert run[list(MOLES)].sum(axis=1).to_numpy() == pytest.approx(1 + np.exp(-run["time"] / 10))
    assert (run[list(MOLES)] >= 0).all().all()


@pytest.mark.parametrize("settings", [{}, {"value": 0.1}, {"value": 0.1, "rate": 2}])
def test_the_linearisation_is_that_of_the_flow(model, settings):
    balances = {"moles": Balance(1.1, sum=MOLES, rate=1), "energy": Balance(**settings)}
    system = BalancedSystem(model, Layout(unknowns={"k": 0}, tolerance=1e-11), balances)
    x = np.array([0.5, 0.3, 0.2, math.acos(0.4), 1, 0.5])
    step = system.transition(x, NONE, 0, 0.5, np.eye(6))
    moves = [system.flows(x + sign * 1e-5 * np.eye(6), NONE, 0, 0.5) for sign in (1, -1)]
    assert step.matrix == pytest.approx((moves[0] - moves[1]).T / 2e-5, abs=1e-4)
    assert step.x[5] == 0.5
    assert step.covariance[:3].sum(axis=0) == pytest.approx(0, abs=1e-9)
    assert system.derivative(x, NONE, 0)[:3].sum() == pytest.approx(0.1)


def test_a_quantity_that_the_model_does_not_conserve_gets_a_warning(model):
    with pytest.warns(fo.ObserverWarning, match="does not conserve the balance part"):
        fo.simulate(model, 2, 1, balances={"part": Balance(sum={"A": 1, "B": 1})})


def test_a_value_out_of_reach_stops_the_run(model):
    with pytest.raises(fo.RunError, match="At time 1 no nearby state brings the balance moles"):
        fo.simulate(model, 2, 1, balances={"moles": Balance(-1, sum=MOLES)})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("enrgy = {}", "Did you mean 'energy'"),
        ("tank.energy = 3", "no variable 'tank.energy'"),
        ("energy = { valu = 1 }", "Did you mean 'value'"),
        ("energy = { rate = 1 }", "Give that too"),
        ("m = { sum = { A = 0 } }", "their weights"),
        ('energy = 1\n[observer]\nkind = "interval"', "takes no `balances`"),
    ],
)
def test_bad_balances_are_refused(folder, text, message):
    with pytest.raises(fo.InputError, match=message):
        fo.Study.load(study(folder, f"[balances]\n{text}\n")).estimate()
