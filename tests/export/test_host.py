"""Exported FMUs in a C program: as they are shipped, and built from their sources alone under
AddressSanitizer and UBSan."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import fmpy
import pytest

from fmu_observers.runtime.sources import fmi_headers
from tests.export.hosting import HOST, run_host
from tests.export.support import SETTINGS, distance, exported, tanks_log, tanks_study
from tests.fmi.awkward import SAVES, awkward

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs GCC's sanitizers"),
    pytest.mark.filterwarnings("ignore::fmu_observers.common.errors.ObserverWarning"),
]
FLAGS = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-fPIC", "-fno-sanitize-recover=all"]
FLAGS += ["-fsanitize=address,undefined,float-cast-overflow"]


@pytest.fixture(scope="module")
def tools(tmp_path_factory):
    folder, objects = tmp_path_factory.mktemp("host"), {}

    @cache
    def host(fmi):
        command = ["cc", *FLAGS, f"-DFMI={fmi}", f"-I{fmi_headers()}", HOST, "-ldl", "-lm"]
        subprocess.run([*command, "-o", folder / f"host{fmi}"], check=True)
        return folder / f"host{fmi}"

    def compiled(source, fmi):
        """Only the files that bind a model differ between FMUs."""
        key = source if source.name.endswith("_model.c") else source.read_bytes()
        if key not in objects:
            objects[key] = folder / f"{len(objects)}.o"
            flags = [*FLAGS, "-pedantic", f"-I{source.parent / 'fmi'}"]
            flags.append(f"-DFMI{fmi}_OVERRIDE_FUNCTION_PREFIX")
            subprocess.run(["cc", *flags, "-c", source, "-o", objects[key]], check=True)
        return objects[key]

    return host, compiled


def check(tools, study, fmi):
    """What the host said of the sanitised build."""
    host, compiled = tools
    folder = Path(fmpy.extract(exported(study, fmi=fmi), study.path.with_name("an FMU")))
    (files,) = fmpy.read_model_description(folder).buildConfigurations[0].sourceFileSets
    objects = [compiled(folder / "sources" / name, fmi) for name in files.sourceFiles]
    built = folder / "sanitised.so"
    subprocess.run(["cc", *FLAGS, "-shared", *objects, "-o", built, "-lm", "-ldl"], check=True)
    resources = (folder / "resources").as_uri() if fmi == 2 else f"{folder}/resources/"
    before = sorted(folder.rglob("*"))
    for binary, calls in ((next(folder.glob("binaries/*/*.so")), 0), (built, 1500)):
        outputs, said = run_host([host(fmi)], study, folder, binary, resources, calls)
        if study.context.content.controller is None:
            assert distance(study, outputs) < 1e-6
    assert sorted(folder.rglob("*")) == before
    return said


@pytest.mark.parametrize("kind", SETTINGS)
def test_each_kind_survives_abuse_and_allocates_nothing_in_steps(tools, tmp_path, kind):
    study = tanks_study(tmp_path, kind, log=tanks_log(10), tolerance=1e-8)
    assert check(tools, study, 3 - list(SETTINGS).index(kind) % 2) == "0 allocations in steps\n"


@pytest.mark.parametrize(("interface", "fmi"), [("me", 2), ("cs", 3)])
def test_so_does_one_around_an_fmu(tools, tmp_path, interface, fmi):
    model = awkward("relay once" if interface == "me" else "once", flags=SAVES)
    study = tanks_study(tmp_path, model=model, log=tanks_log(10), interface=interface)
    assert "allocations in steps" in check(tools, study, fmi)


def test_so_does_a_controller_with_late_samples(tools, tmp_path):
    loop = {"gain": 0.5, "integral_time": 2, "derivative_time": 0.1, "min": 0, "max": 2}
    controller = {"kind": "pid", "period": 0.3, "setpoints": {"x2": 1}, "inputs": {"u": loop}}
    log, late = tanks_log(10).drop(columns="u"), {"y": {"std": 0.01, "delay": 0.2}}
    study = tanks_study(tmp_path, log=log, controller=controller, measurements=late)
    assert check(tools, study, 2) == "0 allocations in steps\n"
