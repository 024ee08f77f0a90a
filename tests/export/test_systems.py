"""Exported FMUs wired to a plant: in libcosim, in a loop, and as SSP packages."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import pytest
from fmpy.ssp.simulation import simulate_ssp
from fmpy.ssp.ssd import read_ssd
from fmpy.validation import validate_fmu

from fmu_observers import InputError
from fmu_observers.fmu_builder.build import cached_fmu
from fmu_observers.study.jobs.loop_blocks import loop_of
from tests.export.support import SETTINGS, TANKS, exported, tanks_study, unpacked
from tests.fmi.awkward import awkward

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.common.errors.ObserverWarning")
PID = {"gain": 0.8, "integral_time": 2.0, "derivative_time": 0.1}


def libcosim(folder, jobs):
    pytest.importorskip("libcosimpy")
    command = [sys.executable, Path(__file__).with_name("cosim_master.py"), folder / "rows.json"]
    done = subprocess.run(command, input=json.dumps(jobs), text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    return [np.array(rows) for rows in json.loads((folder / "rows.json").read_text())]


def variables(fmus, *names):
    """[FMU's name, value reference] for each "fmu.variable"."""
    found = {
        f"{fmu}.{v.name}": [fmu, v.valueReference]
        for fmu, path in fmus.items()
        for v in fmpy.read_model_description(str(path)).modelVariables
    }
    return [found[name] for name in names]


def test_every_kind_follows_the_plant_in_libcosim(tmp_path):
    jobs, studies = [], []
    for kind in SETTINGS:
        (folder := tmp_path / kind).mkdir()
        study = tanks_study(folder, kind, inputs={"u": 0.0})
        fmus = {"plant": str(cached_fmu(folder / "tanks.mo")), "observer": str(exported(study))}
        wires = [variables(fmus, "plant.y", "observer.measured(y)")]
        watched = variables(fmus, "plant.y", "observer.corrected(x1)", "observer.x1", "plant.x1")
        jobs.append({"step": 360, "count": 40, "fmus": fmus, "wires": wires, "watched": watched})
        studies.append(study)
    for study, rows in zip(studies, libcosim(tmp_path, jobs), strict=True):
        log = pd.DataFrame({"time": np.arange(40) / 10, "y": [0, *rows[:-1, 0]]})
        assert rows[:, 1] == pytest.approx(study.estimate(log).to_pandas()["x1"], abs=1e-6)
        assert rows[-1, 2] == pytest.approx(rows[-1, 3], abs=0.01)


def loop_study(folder, kind, **changes):
    limits = {"min": 0, "max": 1.2, "rate": 2.0, "start": 0.2, **(PID if kind == "pid" else {})}
    controller = {
        "kind": kind,
        "period": 0.2,
        "setpoints": {"x2": {"value": 1.0, "steps": [[3, 2.2], [8, 0.5]], "scale": 0.1}},
        "inputs": {"u": limits},
    }
    content = {"controller": controller, "scenario": {"stop": 12, "step": 0.1}}
    return tanks_study(folder, **content | changes)


@pytest.mark.parametrize(("kind", "observer"), [("pid", "ekf"), ("lqr", "ukf")])
def test_a_controller_makes_the_moves_of_the_loop_in_python(tmp_path, kind, observer):
    study = loop_study(
        tmp_path,
        kind,
        observer={"kind": observer},
        unknowns={"k": {"start": 0.9, "std": 0.1}},
        sensors={"y": {"dropout": 0.2, "delay": 0.3 if kind == "lqr" else 0}},
    )
    with loop_of(study.context) as loop:
        record = loop.run(12, 0.1).to_pandas()
    log = record[["time", "measured(y)", "setpoint(x2)"]].rename(columns={"measured(y)": "y"})
    with pytest.warns(UserWarning, match="set point of x2 as an input"):
        path = exported(study)
    with unpacked(path) as make:
        slave = make()
        assert float(slave.description.defaultExperiment.stepSize) == 720
        assert slave["u"] == 0.2
        outputs = slave.replay(log, 3600)
        assert "runs every 720 s" in slave.fails(12.1 * 3600, 1000)
    assert record["u"].max() == 1.2 and record["u"].diff().abs().max() == pytest.approx(0.4)
    assert outputs["u"].to_numpy() == pytest.approx(record["u"], abs=1e-7)
    assert outputs["corrected(k)"].to_numpy() == pytest.approx(record["k"], abs=1e-7)


def package(study):
    (path,) = study.export(study.path.with_name("system.ssp"), ssp=True)
    read_ssd(path, validate=True)
    with zipfile.ZipFile(path) as archive:
        archive.extractall(path.with_suffix(""))
    fmus = {name: path.with_suffix("") / f"resources/{name}.fmu" for name in ("plant", "observer")}
    assert validate_fmu(str(fmus["observer"])) == []
    return path, fmus


def test_a_package_regulates_in_libcosim_with_its_moves_one_step_late(tmp_path):
    path, fmus = package(loop_study(tmp_path, "lqr", plant={"parameters": {"x1": 0.5}}))
    watched = variables(fmus, "plant.x2", "plant.x1", "observer.x1")
    job = {"ssp": str(path.with_suffix("")), "step": 720, "count": 200, "watched": watched}
    (rows,) = libcosim(tmp_path, [job])
    assert rows[0, 1] == pytest.approx(0.2 + 0.3 * np.exp(-0.2))
    assert rows[-1, 0] == pytest.approx(1, abs=1e-3)
    assert np.abs(rows[15:, 1] - rows[15:, 2]).max() < 1e-3


def test_a_package_runs_in_fmpy_with_a_state_as_its_measurement(tmp_path):
    study = tanks_study(tmp_path, measurements={"x2": 0.01}, inputs={"u": 0.5}, parameters={"k": 2})
    path, fmus = package(study)
    assert validate_fmu(str(fmus["plant"])) == []
    last = simulate_ssp(str(path), stop_time=4 * 3600, step_size=360)[-1]
    assert last["plant.x2"] == pytest.approx(2 - 2 * np.exp(-4))
    assert last["observer.x1"] == pytest.approx(0.5 + 0.5 * np.exp(-4), abs=1e-3)


def test_a_package_converts_the_plants_names_and_units(tmp_path):
    other = TANKS.replace('y(unit = "m")', 'level(unit = "cm")')
    (tmp_path / "other.mo").write_text(other.replace("y = 2", "level / 100 = 2"))
    path, fmus = package(
        tanks_study(tmp_path, plant={"model": "other.mo", "names": {"y": "level"}})
    )
    watched = variables(fmus, "plant.x1", "observer.x1", "plant.u", "observer.u")
    job = {"ssp": str(path.with_suffix("")), "step": 360, "count": 40, "watched": watched}
    (rows,) = libcosim(tmp_path, [job])
    assert rows[-1, 1] == pytest.approx(rows[-1, 0], abs=1e-3)
    assert rows[-1, 2] == rows[-1, 3] > 0.5


def test_a_package_takes_a_strangers_plant_as_it_is_or_says_what_it_lacks(tmp_path):
    _, fmus = package(tanks_study(tmp_path, model=awkward(), parameters={"pumps": "twin"}))
    assert fmus["plant"].read_bytes() == awkward().read_bytes()
    assert '<ssv:Integer value="2"/>' in (tmp_path / "system/SystemStructure.ssd").read_text()
    with pytest.raises(InputError, match="cannot connect x2, which is no scalar output"):
        package(tanks_study(tmp_path, model=awkward(), measurements={"x2": 0.1}))
    with pytest.raises(InputError, match="counts time in min"):
        package(tanks_study(tmp_path, model=awkward(shows=["clock"])))


@pytest.mark.parametrize("controlled", [False, True])
def test_a_package_is_right_from_its_first_step_in_fmpy(tmp_path, controlled):
    """FMPy starts every connector at 0: the samples, and the plant's moved inputs."""
    exact = {"x1": {"start": 1, "std": 0.3}, "x2": {"start": 2, "std": 0.3}}
    content = {"states": exact, "measurements": {"x2": 0.01}, "plant": {"parameters": {"x2": 2}}}
    if controlled:
        study = loop_study(tmp_path, "lqr", **content)
    else:
        study = tanks_study(tmp_path, inputs={"u": 0.5}, **content)
    rows = simulate_ssp(str(package(study)[0]), stop_time=7200, step_size=720)
    assert rows["observer.x2"] == pytest.approx(rows["plant.x2"], abs=1e-7)
    assert not rows["observer.status"].any()
