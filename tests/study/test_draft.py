"""`init` drafts a study that runs as it is, and a faulty study is told all its faults at once."""

import tomllib

import fmpy
import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from tests.fmi.awkward import SUFFIX, awkward, binary, description, zipped

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
CULTURE = """
model Culture
  parameter Real X0 = {X0}, S0 = {S0};
  input Real heat(start = 0);
  Real X, S, P(start = 0), T(unit = "K", start = 300), h(start = 3e4, nominal = 1e6);
  output Real turbidity = 1000 * X;
initial equation
  X = X0;
  S = S0;
equation
  der(X) = 0.3 * S / (S + 5) * X;
  der(S) = -4000 * der(X);
  der(P) = 1e-3 * der(X);
  der(T) = heat - 0.1 * (T - 300);
  der(h) = 0;
end Culture;
"""


def drafted(folder, command, model, log):
    log.to_csv(folder / "log.csv", index=False)
    done = command("init", model, folder / "log.csv", "-o", folder / "study.toml")
    assert done.status == 0, done.err
    return (folder / "study.toml").read_text(encoding="utf-8"), done.err


def culture(folder, **starts):
    (folder / "culture.mo").write_text(CULTURE.format(**starts))
    values = {"X0": 1.1e-3, "S0": 28, "heat": 0.2}
    truth = fo.simulate(folder / "culture.mo", 10, 0.1, values=values)
    noise = 0.02 * np.random.default_rng(0).standard_normal(len(truth))
    log = truth[["time"]].assign(heat=0.2, turbidity=truth["turbidity"] + noise)
    return folder / "culture.mo", truth, log


def assert_recovers(folder, truth, names):
    table = fo.Study.load(folder / "study.toml").estimate().to_pandas()
    for name in names:
        assert (abs(table[name] - truth[name]) < 3.5 * table[f"std({name})"])[5:].all()


def test_priors_follow_the_models_own_initialisation_and_run(tmp_path, command):
    model, truth, log = culture(tmp_path, X0=1e-3, S0=30)
    text, _ = drafted(tmp_path, command, model, log)
    with fo.Study.load(tmp_path / "study.toml").context.observer() as observer:
        std = dict(zip(observer.problem.priors, observer.problem.std, strict=True))
    assert (std["S"], std["T"], std["h"]) == pytest.approx((3, 5, 3e3))
    assert 1e-4 <= std["X"] < 2e-4 and std["P"] < 1e-6
    assert "starts at 30" in text
    assert_recovers(tmp_path, truth, ["X", "S", "P", "T"])


def test_priors_follow_parameters_that_are_set_afterwards(tmp_path, command):
    model, truth, log = culture(tmp_path, X0=1e-3, S0=0)
    text, _ = drafted(tmp_path, command, model, log)
    (tmp_path / "study.toml").write_text(text.replace("# S0 = 0.0", "S0 = 30"), encoding="utf-8")
    assert_recovers(tmp_path, truth, ["X", "S"])


def test_a_prior_covers_a_start_that_the_first_sample_contradicts(tmp_path, command):
    log = pd.DataFrame({"time": np.arange(9) / 9, "u": 0.0, "x1": 40 * np.exp(-np.arange(9) / 9)})
    text, _ = drafted(tmp_path, command, awkward(), log)
    assert tomllib.loads(text)["states"]["x1"]["std"] > 20


def test_an_input_that_starts_below_its_min_is_drafted_inside_it(tmp_path, command):
    xml = description().replace('"input"><Real start="0"', '"input"><Real start="0" min="2"')
    member = f"binaries/{fmpy.platform}/awkward{SUFFIX}"
    model = zipped({"modelDescription.xml": xml, member: binary("awkward")})
    text, _ = drafted(tmp_path, command, model, pd.DataFrame({"time": [0, 1], "x1": [1, 1.6]}))
    assert tomllib.loads(text)["inputs"] == {"u": 2.0}
    assert command("estimate", tmp_path / "study.toml").status == 0
    (tmp_path / "study.toml").write_text(text.replace("u = 2.0", "u = 0"), encoding="utf-8")
    assert command("estimate", tmp_path / "study.toml").status == 0


def test_the_advice_to_list_unknowns_can_be_followed(tmp_path, command):
    model = awkward("ignores_writes wipes_all_writes", interfaces="cs")
    log = pd.DataFrame({"time": [0, 1], "u": 0.0, "y": [0, 1]})
    text, said = drafted(tmp_path, command, model, log)
    assert "[unknowns]" in said and tomllib.loads(text)["states"] == {}
    text = text.replace("# k = {", "k = {").replace("\n\n[unknowns]", "\nx1.std = 1\n[unknowns]")
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    assert command("estimate", tmp_path / "study.toml").status == 0


def test_a_model_that_does_not_start_is_still_drafted(tmp_path, command):
    log = pd.DataFrame({"time": [0, 1], "u": 0.0, "y": [0, 1]})
    text, said = drafted(tmp_path, command, awkward("needs_feed"), log)
    assert "too little feed" in said and tomllib.loads(text)["states"]["x1"]["std"] == 0.1


FAULTY = """
data = "log.csv"
outputs = ["nothing"]
[parameters]
k = -1
y = 2
[inputs]
u = "flow"
[measurements]
yy = { column = "y", std = 1 }
x1 = { column = "y", std = 1, unit = "kg" }
[states]
x3.std = 1
[unknowns]
b.std = 1
"""


def test_all_faults_of_a_study_are_told_at_once(tmp_path, command):
    (tmp_path / "log.csv").write_text("time,y\n0,1\n1,2\n")
    (tmp_path / "study.toml").write_text(f"model = '{awkward()}'{FAULTY}")
    done = command("estimate", tmp_path / "study.toml")
    assert done.status == 2
    for said in (
        "line 3: outputs.nothing",
        "line 5: parameters.k: 'k' cannot be -1",
        "line 6: parameters.y: 'y' is computed",
        "line 8: inputs.u: The data have no column 'flow'",
        "line 10: measurements.yy",
        "line 11: measurements.x1: 'kg' cannot be converted",
        "line 13: states.x3",
        "line 15: unknowns.b",
    ):
        assert said in done.err


def test_all_inputs_without_a_column_are_told_at_once(tmp_path, command):
    (tmp_path / "log.csv").write_text("time,y\n0,1\n1,2\n")
    model = awkward(shows=["switches"])
    (tmp_path / "s.toml").write_text(f"model = '{model}'\ndata = 'log.csv'\nmeasurements.y = 1")
    said = command("estimate", tmp_path / "s.toml").err
    assert all(f"inputs.{name}: " in said for name in ("u", "gear", "enabled"))
