"""Archives, the cache and the compiler."""

import ctypes
import importlib.util
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from fmpy import read_model_description
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from fmu_observers.common.errors import InputError
from fmu_observers.common.variables import Variable
from fmu_observers.fmu_builder.archive import Contents, choose_platforms, write_fmu
from fmu_observers.fmu_builder.build import build_fmu, cached_fmu
from fmu_observers.fmu_builder.description import TIME, FmuSpec, FmuVariable
from fmu_observers.fmu_builder.tables import c_header, variable_macros
from fmu_observers.runtime.compiler import compile_library
from fmu_observers.runtime.platforms import host_platform, platform_named
from fmu_observers.runtime.sources import c_file, include_dirs
from tests.fmu_builder.support import equations_of, tank

HERE = Path(__file__).parent
DECAY = "model Decay\n  Real x(start = {}, fixed = true);\nequation\n  der(x) = -x;\nend Decay;\n"
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
needs_cc = pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="no cc")


def test_builds_are_reproducible(tank_fmu, fmi, built):
    assert built(tank(), fmi).read_bytes() == tank_fmu.read_bytes()


@needs_cc
def test_the_shipped_sources_compile_alone_without_warnings(tank_fmu, fmi, tmp_path, run):
    with zipfile.ZipFile(tank_fmu) as archive:
        archive.extractall(tmp_path / "fmu")
    (binary,) = (tmp_path / "fmu").glob("binaries/*/*")
    binary.unlink()
    sources = read_model_description(tank_fmu).buildConfigurations[0].sourceFileSets[0].sourceFiles
    plain = f"-DFMI{fmi}_OVERRIDE_FUNCTION_PREFIX"
    command = ["cc", *STRICT, plain, "-shared", "-fPIC", "-Ifmi", *sources, "-lm", "-o", binary]
    subprocess.run(command, cwd=tmp_path / "fmu/sources", check=True)
    rebuilt = Path(shutil.make_archive(tmp_path / "rebuilt", "zip", tmp_path / "fmu"))
    levels = [run(path).start().step(0, 5).get("level") for path in (rebuilt, tank_fmu)]
    assert levels[0] == pytest.approx(levels[1], rel=1e-12)


@needs_cc
def test_the_integrator_alone_under_sanitizers(tmp_path):
    sources = [
        c_file(name)
        for name in ("integrator.c", "runge_kutta.c", "differences.c", "dense.c", "factors.c")
    ]
    sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    command = [
        "cc",
        *STRICT,
        *sanitizers,
        *(f"-I{folder}" for folder in include_dirs()),
        HERE / "integrator_host.c",
        *sources,
    ]
    subprocess.run([*command, "-lm", "-o", tmp_path / "host"], check=True)
    done = subprocess.run([tmp_path / "host"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    error, steps, to_stiff, to_explicit, refusals = map(float, done.stdout.split())
    assert error < 5e-7
    assert steps < 3000  # explicit steps alone would be a million
    assert to_stiff >= 1 and to_explicit == to_stiff
    assert refusals > 0


def test_another_component_shares_the_fmi_layer(fmi, tmp_path, run):
    ports = [
        FmuVariable(TIME, 0, "independent", "continuous"),
        FmuVariable(Variable("valid(y)", "input", 1, type="boolean"), 1, "input", "discrete"),
        FmuVariable(
            Variable("count", "computed", type="integer"), 2, "output", "discrete", "calculated"
        ),
        FmuVariable(Variable("gain", "parameter", 1.0), 3, "parameter", "fixed", "exact"),
    ]
    model = FmuSpec("counter", "", ports, "{1}")
    generated = {
        "counter.c": (HERE / "counter.c").read_text(),
        "tables.h": c_header(variable_macros(model)),
    }
    path = tmp_path / "counter.fmu"
    write_fmu(model, Contents([], generated), path, fmi, choose_platforms([], fmi))
    assert validate_fmu(str(path)) == []
    instance = run(path).set(gain=10.0).start().step(0, 1)
    data = instance.dump()
    assert instance.set(**{"valid(y)": False}).step(1, 1).get("count") == [10]
    assert run(path).load(data).step(1, 1).get("count") == [20]
    with pytest.raises(FMICallException):
        instance.set(gain=1.0)


def test_the_cache_follows_content_and_a_hit_is_light(tmp_path, run):
    source = tmp_path / "decay.mo"
    source.write_text(DECAY.format(1))
    first = cached_fmu(source)
    script = (
        "import sys, pathlib; from fmu_observers.fmu_builder.build import cached_fmu;"
        "print(cached_fmu(pathlib.Path(sys.argv[1])));"
        "print({'casadi', 'fmpy', 'lxml', 'pint'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, source], text=True)
    assert printed.splitlines() == [str(first), "set()"]
    source.write_text(DECAY.format(2))
    assert [run(path).start().get("x") for path in (first, cached_fmu(source))] == [[1.0], [2.0]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fmi": 1}, "Choose 2 or 3"),
        ({"platforms": ["win46"]}, "Did you mean 'win64'"),
    ],
)
def test_impossible_requests_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        build_fmu(tank(), tmp_path / "tank.fmu", **options)


@pytest.mark.parametrize(("n", "message"), [(25_001, "25,001 states"), (800, "640,000 nonzero")])
def test_oversized_models_are_refused(built, n, message):
    variables = [Variable(f"x{i}", "state", 1.0) for i in range(n)]
    names = [variable.name for variable in variables]
    equations = equations_of(
        "huge", variables, lambda s: dict.fromkeys(names, sum(vars(s)[name] for name in names))
    )
    with pytest.raises(InputError, match=message):
        built(equations)


def test_a_failed_build_keeps_the_old_file(tmp_path, monkeypatch):
    target = tmp_path / "tank.fmu"
    target.write_text("old")
    monkeypatch.setenv("CC", "no-such-compiler -O3")
    with pytest.raises(InputError, match="CC is 'no-such-compiler -O3'"):
        build_fmu(tank(), target)
    assert list(tmp_path.iterdir()) == [target] and target.read_text() == "old"


def test_a_missing_compiler_is_explained(tmp_path, monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "ziglang", None)
    for platform in (None, platform_named("aarch64-windows")):
        with pytest.raises(InputError, match=r"fmu-observers\[cross\]"):
            compile_library([], tmp_path / "a.so", platform=platform)


def test_compiler_errors_name_the_place(tmp_path):
    source = tmp_path / "broken.c"
    source.write_text("int f(void) {\n  return missing;\n}\n")
    with pytest.raises(InputError, match=r"(?s)could not compile broken.c.*broken.c:2"):
        compile_library([source], tmp_path / "broken.so")


def test_cached_objects_follow_their_headers(tmp_path):
    folder = tmp_path / "a folder; $(with) 'signs'"
    folder.mkdir()
    (folder / "answer.c").write_text('#include "n.h"\nint answer(void) { return N + M; }\n')
    for n in (1, 2):
        (folder / "n.h").write_text(f"#define N {n}\n")
        library = folder / f"-answer{n}{host_platform().suffix}"
        compile_library([], library, reused=[folder / "answer.c"], flags=["-DM=40"])
        assert ctypes.CDLL(str(library)).answer() == 40 + n


@pytest.mark.skipif(
    not (os.environ.get("FMU_OBSERVERS_TEST_CROSS") and importlib.util.find_spec("ziglang")),
    reason="set FMU_OBSERVERS_TEST_CROSS=1, with ziglang installed; the first run takes minutes",
)
def test_cross_builds_hold_each_platforms_binary(tmp_path):
    path = tmp_path / "tank.fmu"
    signatures = {
        "x86_64-windows/heated_tank.dll": b"MZ",
        "x86_64-darwin/heated_tank.dylib": b"\xcf\xfa\xed\xfe\x07",
        "aarch64-darwin/heated_tank.dylib": b"\xcf\xfa\xed\xfe\x0c",
        "aarch64-linux/heated_tank.so": b"\x7fELF",
    }
    build_fmu(tank(), path, fmi=3, platforms=[name.split("/")[0] for name in signatures])
    with zipfile.ZipFile(path) as archive:
        for name, signature in signatures.items():
            binary = archive.read(f"binaries/{name}")
            assert binary.startswith(signature) and b"ModelPartition" in binary
