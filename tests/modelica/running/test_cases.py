"""Small plants whose values were worked out with NumPy and SciPy alone."""

import json
import subprocess
import sys
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import pytest
from fmpy.validation import validate_fmu

import fmu_observers as fo
from fmu_observers.fmu_builder.build import cached_fmu
from tests.export.support import distance, exported, replayed, write_study
from tests.modelica.public.checkouts import checkout

CASES = Path(__file__).with_name("cases")
EXPECTED = json.loads((CASES / "expected.json").read_text())
# As stated: the pipe takes 25, and the signal's second derivative is at most 1/40².
DELAY_ERROR = 25**2 / (2 * 32) / 40**2
pytestmark = pytest.mark.filterwarnings("ignore:.*delay.. becomes 32 equal lags")


def libraries(name):
    return [checkout("ModelicaStandardLibrary")] if name == "JacketedKettle.mo" else []


def expected(name):
    tolerance = {"abs": DELAY_ERROR} if name == "DeadTime.mo" else {"rel": 1e-6}
    return pytest.approx(list(EXPECTED[name]["values"].values()), **tolerance)


@pytest.mark.parametrize(
    ("name", "fmi"),
    [*((name, 2) for name in EXPECTED), ("Thermostat.mo", 3), ("TimedDose.mo", 3)],
)
def test_the_fmu_validates_and_matches_in_fmpy(name, fmi):
    path, case = str(cached_fmu(CASES / name, fmi=fmi, libraries=libraries(name))), EXPECTED[name]
    assert validate_fmu(path) == []
    for interface in ("CoSimulation", "ModelExchange"):
        result = fmpy.simulate_fmu(
            path,
            validate=False,
            fmi_type=interface,
            stop_time=case["stop"],
            output_interval=case["stop"] / 4,
            relative_tolerance=1e-10,
            output=list(case["values"]),
        )
        assert [result[variable][-1] for variable in case["values"]] == expected(name)


@pytest.mark.parametrize("with_library", [False, True])
def test_the_fmus_match_in_libcosim(tmp_path, with_library):
    pytest.importorskip("libcosimpy")
    names, jobs = [name for name in EXPECTED if (name == "JacketedKettle.mo") == with_library], []
    for name in names:
        path, case = cached_fmu(CASES / name, libraries=libraries(name)), EXPECTED[name]
        variables = fmpy.read_model_description(path, validate=False).modelVariables
        places = {one.name: one.valueReference for one in variables}
        references = [places[variable] for variable in case["values"]]
        jobs.append({"path": str(path), "step": case["stop"] / 4, "count": 4})
        jobs[-1]["references"] = references
    output = tmp_path / "values.json"
    host = [sys.executable, Path(__file__).parents[2] / "fmu_builder" / "cosim_host.py", output]
    subprocess.run(host, input=json.dumps(jobs), text=True, check=True, timeout=120)
    for name, rows in zip(names, json.loads(output.read_text()), strict=True):
        assert rows[-1] == expected(name), name


# The sensor and its noise; what is hidden, its wrong start and that start's std; the error allowed.
STUDIES = {
    "BubblePoint.mo": ("T", 0.05, "x", 0.4, 0.2, 0.002),
    "Neutraliser.mo": ("pH", 0.01, "acid", 0.026, 0.008, 1e-4),
    "Thermostat.mo": ("T", 0.02, "UA", 40, 20, 0.5),
    "JacketedKettle.mo": ("broth.T", 0.02, "wall.T", 330, 40, 0.3),
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_ekf_recovers_what_is_hidden_and_exports(tmp_path, name):
    sensor, noise, hidden, start, std, allowed = STUDIES[name]
    stop = {"JacketedKettle.mo": 60}.get(name, EXPECTED[name]["stop"])
    path = cached_fmu(CASES / name, libraries=libraries(name))
    with fo.load(path) as model:
        truth = fo.simulate(model, stop, stop / 150, outputs=[sensor]).assign(UA=25)
        is_state = model.variables[hidden].role == "state"
    samples = truth[sensor] + np.random.default_rng(0).normal(0, noise, len(truth))
    prior = {hidden: {"start": start, "std": std, "drift": 0}}
    states = {"*": {"std": 1e-6, "drift": 0}} | (
        prior if is_state else {"T": {"drift": 0.01}, "energy": {"std": 1}}
    )
    study = write_study(
        tmp_path,
        pd.DataFrame({"time": truth["time"], sensor: samples}),
        model=str(path),
        measurements={sensor: noise},
        states=states,
        unknowns={} if is_state else prior,
    )
    errors = study.estimate()[hidden] - truth[hidden].to_numpy()
    assert np.abs(errors[-30:]).max() < allowed < abs(start - truth[hidden][0]) / 20
    assert distance(study, replayed(study, exported(study))) < 1e-6


def test_the_ekf_recovers_the_bath_of_a_thermostat_from_a_slow_probe(tmp_path):
    text = (CASES / "Thermostat.mo").read_text()
    text = text.replace(
        "equation", "  Real probe(start = 20);\nequation\n60*der(probe) = T - probe;"
    )
    (tmp_path / "Thermostat.mo").write_text(text)
    truth = fo.simulate(tmp_path / "Thermostat.mo", 1500, 10, outputs=["heating"])
    samples = truth["probe"] + np.random.default_rng(0).normal(0, 0.02, len(truth))
    for interface in ("me", "cs"):
        result = write_study(
            tmp_path,
            pd.DataFrame({"time": truth["time"], "probe": samples}),
            model="Thermostat.mo",
            interface=interface,
            measurements={"probe": 0.02},
            states={"*": {"std": 0.02, "drift": 0}, "T": {"start": 35, "std": 15, "drift": 1e-3}},
        ).estimate()
        assert np.abs(result["T"] - truth["T"].to_numpy())[30:].max() < 0.1
    assert np.abs(np.diff(truth["heating"].astype(float))).sum() > 10


@pytest.mark.parametrize(
    ("name", "cause"),
    [("BubblePoint.mo", "an algebraic loop in T"), ("Thermostat.mo", "events that change heating")],
)
def test_methods_that_need_explicit_equations_refuse_by_name(name, cause):
    with fo.load(CASES / name) as model:
        assert model.equations is None
        with pytest.raises(fo.InputError, match=f"{name[:-3]} has {cause}"):
            fo.submodel(model, [model.states[0].name])
        with pytest.raises(fo.InputError, match=f"kind interval .* has {cause}"):
            fo.IntervalObserver(model, {"T": fo.Sensor(bound=0.1)})
