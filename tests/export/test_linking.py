"""The sources of FMUs take the standard's prefix, and link into one program."""

import shutil
import subprocess
import sys
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.build import build_platform_binary

import fmu_observers as fo
from tests.export.support import TANKS, exported, tanks_study

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs GCC and nm"),
    pytest.mark.filterwarnings("ignore::fmu_observers.common.errors.ObserverWarning"),
]
# A square and a loop bring in CasADi's helper functions and more of the runtime.
MODEL = TANKS.replace("equation", "  Real z;\nequation\n  z + z^3 = x1^2;")
CC = ["cc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]


def objects_of(folder, *flags):
    sources = folder / "sources"
    subprocess.run([*CC, *flags, "-Ifmi", "-c", *sources.glob("*.c")], cwd=sources, check=True)
    return list(sources.glob("*.o"))


def names_in(objects):
    command = ["nm", "--extern-only", "--defined-only", "--portability", "--print-file-name"]
    lines = subprocess.check_output([*command, *objects], text=True).splitlines()
    return {line.rpartition(": ")[2].split()[0] for line in lines}


def plant_folder(folder, fmi):
    (folder / "tanks.mo").write_text(MODEL)
    fo.build(folder / "tanks.mo", folder / "plant.fmu", fmi=fmi)
    return Path(fmpy.extract(folder / "plant.fmu", folder / "plant"))


@pytest.mark.parametrize("fmi", [2, 3])
def test_an_observer_follows_its_plant_in_one_program(tmp_path, fmi):
    study = tanks_study(tmp_path, inputs={"u": 0.0})
    plant = plant_folder(tmp_path, fmi)
    observer = Path(fmpy.extract(exported(study, fmi=fmi), tmp_path / "observer"))
    command = [*CC, f"-DFMI={fmi}", f"-I{plant}/sources/fmi"]
    for role, folder, y in (("PLANT", plant, "y"), ("OBSERVER", observer, "measured(y)")):
        model, objects = fmpy.read_model_description(folder), objects_of(folder)
        prefix = f"{model.coSimulation.modelIdentifier}_"
        assert [name for name in names_in(objects) if not name.startswith(prefix)] == []
        at = {variable.name: variable.valueReference for variable in model.modelVariables}
        command += [f'-D{role}_TOKEN="{model.guid}"', f"-D{role}_Y={at[y]}"]
        command += [f"-D{role}_X={at['x1']}", *objects]
    main = Path(__file__).with_name("two_fmus.c")
    subprocess.run([*command, main, "-lm", "-ldl", "-o", tmp_path / "both"], check=True)
    truth, estimate = map(float, subprocess.check_output([tmp_path / "both"]).split())
    assert truth == pytest.approx(np.exp(-2)) and estimate == pytest.approx(truth, abs=0.01)


def test_a_prefix_of_ones_own_takes_its_place(tmp_path):
    names = names_in(objects_of(plant_folder(tmp_path, 3), "-DFMI3_FUNCTION_PREFIX=second_"))
    assert "second_fmi3DoStep" in names and all(name.startswith("second_") for name in names)


@pytest.mark.parametrize("fmi", [2, 3])
def test_fmpy_builds_a_shared_library_from_the_sources(tmp_path, monkeypatch, fmi):
    plant = plant_folder(tmp_path, fmi)
    shutil.rmtree(plant / "binaries")
    # FMPy brings CMake, beside the interpreter.
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    build_platform_binary(plant, configuration="Debug")
    result = fmpy.simulate_fmu(str(plant), stop_time=3600, output=["x1"])
    assert result["x1"][-1] == pytest.approx(np.exp(-1))
