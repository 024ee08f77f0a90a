"""The runtime in a C program of its own: strict C99, under AddressSanitizer and UBSan."""

import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from fmu_observers import EKF, UKF, Prior, Sensor, load
from fmu_observers.export.embedded_model import embedded_spec
from fmu_observers.fmi.native.spec import system_spec
from fmu_observers.observers.native.kinds import native_kind_of, observer_spec
from fmu_observers.runtime.library import entry_values
from fmu_observers.runtime.platforms import host_platform
from fmu_observers.runtime.sources import c_file, include_dirs, observer_sources
from tests.fmi.awkward import DERIVATIVES, SAVES, arrays, awkward, exported_by
from tests.runtime.support import distance, native, untidy_log

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs GCC's sanitizers")


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    program = tmp_path_factory.mktemp("host") / "host"
    sources = [Path(__file__).with_name("host.c"), c_file("embedded_fmu.c"), *observer_sources()]
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    flags += [
        *(f"-I{folder}" for folder in include_dirs()),
        "-fsanitize=address,undefined",
        "-fno-sanitize-recover=all",
    ]
    subprocess.run(["cc", *flags, *sources, "-o", program, "-rdynamic", "-lm", "-ldl"], check=True)
    return program


def write_spec(spec, path):
    lines = []
    for name, values in ((name, entry_values(value)) for name, value in spec.items()):
        lines += [name, len(values) * (1 if isinstance(values, np.ndarray) else -1), *values]
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


def run(host, folder, observer, log, binary=None):
    with zipfile.ZipFile(observer.problem.model.path) as archive:
        archive.extractall(folder / "model")
    kind, engine = native_kind_of(observer), observer.system.reference.engine
    binary = binary or next(folder.glob("model/binaries/*/*.so")).relative_to(folder / "model")
    specs = {
        "system": system_spec(engine, 64),
        "observer": observer_spec(observer, kind),
        "embedded": embedded_spec(engine.instance, {host_platform(): str(binary)}),
        "log": {"times": log.times, "inputs": log.inputs, "samples": log.measurements},
    }
    files = [write_spec(spec, folder / name) for name, spec in specs.items()]
    command = [host, *files, kind.symbol, folder.as_uri()]
    return subprocess.run(command, capture_output=True, text=True)


STRANGERS = {
    "saved relay": lambda: load(awkward("relay", flags=f"{SAVES} {DERIVATIVES}")),
    "replayed relay": lambda: load(awkward("relay bad_reset", shows=["switches", "counter"])),
    "ball": lambda: load(awkward("bounce")),
    "restored": lambda: load(awkward("relay", flags=SAVES), interface="cs"),
    "crude": lambda: load(exported_by("OpenModelica")),
}


@pytest.mark.filterwarnings("ignore:Delayed samples")
@pytest.mark.parametrize("kind", [EKF, UKF])
@pytest.mark.parametrize("name", [*STRANGERS, "fmi3 me", "fmi3 cs", "plant"])
def test_it_gives_the_fast_paths_rows_and_repeats_them(host, tmp_path, name, kind):
    if name in STRANGERS:
        model, sensor, unknown = STRANGERS[name](), "y", "k"
    elif name == "plant":
        model, sensor, unknown = load("column12"), "y[1]", "Z_F"
    else:
        model, sensor, unknown = load(arrays(), interface=name[-2:]), "x[2]", "A[2,1]"
    setup = {
        "states": {"*": Prior(std=0.02, drift=0.01)},
        "unknowns": {unknown: Prior(std=0.01, order=int(name == "crude"))},
        "tolerance": 1e-9,
    }
    with model, native(True):
        observer = kind(
            model, {sensor: Sensor(0.01, gate=2, delay=0.5 * ("relay" in name))}, **setup
        )
        log = untidy_log(observer, 8, 0.3)
        expected, done = observer.run(log), run(host, tmp_path, observer, log)
    assert done.returncode == 0, done.stderr
    limit = 1e-4 if name.startswith("fmi3") else 1e-6  # Float32
    assert distance(observer, np.loadtxt(done.stdout.splitlines()), expected) < limit


def test_a_failure_is_told_with_the_fmus_own_words(host, tmp_path):
    with load(awkward("fails")) as model, native(True):
        log = untidy_log(EKF(model, {"y": 0.01}), 8, 0.3)
        observer = EKF(model, {"y": 0.01}, parameters={"t_fail": 1.0})
        failed = run(host, tmp_path, observer, log)
        absent = run(host, tmp_path, observer, log, "absent.so")
    assert failed.returncode == absent.returncode == 1
    assert "Awkward failed at its time 1" in failed.stderr and "pump ran dry" in failed.stderr
    assert "absent.so" in absent.stderr and "Sanitizer" not in failed.stderr + absent.stderr
