"""Each processor's binary has its own folder, and is not taken for another's."""

import zipfile

import fmpy
import pytest

import fmu_observers as fo
from fmu_observers.fmu_builder import archive
from fmu_observers.fmu_builder.build import build_fmu
from fmu_observers.runtime.platforms import architecture_of
from tests.fmi.awkward import SUFFIX, description, zipped
from tests.fmu_builder.support import tank

ELF_ARM = b"\x7fELF".ljust(18, b"\0") + b"\xb7\0"
on_x86 = pytest.mark.skipif(fmpy.platform_tuple != "x86_64-linux", reason="needs Linux on x86")


@pytest.mark.parametrize(
    ("fmi", "platforms", "folders"),
    [
        (2, ["aarch64-linux"], {"aarch64-linux": "aarch64", "linux64": "aarch64"}),
        (2, ["linux64", "aarch64-linux"], {"aarch64-linux": "aarch64", "linux64": "x86_64"}),
        (2, ["aarch64-darwin", "darwin64"], {"aarch64-darwin": "aarch64", "darwin64": "x86_64"}),
        (3, ["aarch64-linux", "win64"], {"aarch64-linux": "aarch64", "x86_64-windows": "x86_64"}),
    ],
)
def test_arm_has_its_own_folder(tmp_path, monkeypatch, fmi, platforms, folders):
    monkeypatch.setattr(archive, "_compile", lambda *given: given[-1].architecture.encode())
    build_fmu(tank(), tmp_path / "tank.fmu", fmi=fmi, platforms=platforms)
    with zipfile.ZipFile(tmp_path / "tank.fmu") as fmu:
        names = [name for name in fmu.namelist() if name.startswith("binaries/")]
        assert {name.split("/")[1]: fmu.read(name).decode() for name in names} == folders


@pytest.mark.parametrize(
    ("start", "architecture"),
    [
        (ELF_ARM, "aarch64"),
        (b"MZ".ljust(60, b"\0") + b"\x40\0\0\0PE\0\0\x64\x86", "x86_64"),
        (b"\xcf\xfa\xed\xfe\x0c\0\0\x01", "aarch64"),
        (b"\xca\xfe\xba\xbe\0\0\0\x02", None),  # macOS, for several processors
        (b"MZ", None),
    ],
)
def test_a_binary_tells_its_processor(start, architecture):
    assert architecture_of(start) == architecture


@on_x86
def test_an_arm_binary_in_the_folder_for_x86_is_named():
    xml = description().replace('<File name="awkward.c"/>', "")
    fmu = zipped({"modelDescription.xml": xml, f"binaries/linux64/awkward{SUFFIX}": ELF_ARM})
    with pytest.raises(fo.InputError, match=r"linux64/awkward.so is for aarch64 processors"):
        fo.simulate(fmu, stop=1, step=1)


@on_x86
def test_an_fmu_for_arm_runs_here_from_its_sources(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_compile", lambda *_: ELF_ARM)
    build_fmu(tank(), tmp_path / "arm.fmu", platforms=["aarch64-linux"])
    assert list(fo.simulate(tmp_path / "arm.fmu", stop=1, step=1)["time"]) == [0, 1]
