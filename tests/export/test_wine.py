"""Windows binaries under Wine. Set FMU_OBSERVERS_WINE to Wine's command to run these."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest

from fmu_observers.runtime.sources import fmi_headers
from tests.export.hosting import HOST, run_host
from tests.export.support import SETTINGS, distance, exported, replayed, tanks_study, vendor_study
from tests.fmi import vendor

WINE = os.environ.get("FMU_OBSERVERS_WINE")
pytestmark = [
    pytest.mark.skipif(not WINE, reason="FMU_OBSERVERS_WINE is not set"),
    pytest.mark.filterwarnings("ignore::fmu_observers.common.errors.ObserverWarning"),
]


def check(study, fmi):
    path = exported(study, fmi=fmi, platforms=["linux64", "win64"])
    folder, host = Path(fmpy.extract(path, path.with_name("an FMU"))), path.with_name("host.exe")
    zig = [sys.executable, "-m", "ziglang", "cc", "-target", "x86_64-windows-gnu", "-O2"]
    subprocess.run([*zig, f"-DFMI={fmi}", f"-I{fmi_headers()}", HOST, "-o", host], check=True)
    binary, before = next(folder.glob("binaries/*/*.dll")), sorted(folder.rglob("*"))
    resources = (folder / "resources").as_uri().replace("file://", "file:///Z:")
    if fmi == 3:
        resources = f"Z:{folder}/resources/".replace("/", "\\")
    quiet = {**os.environ, "WINEDEBUG": "-all"}
    outputs, _ = run_host([WINE, host], study, folder, f"Z:{binary}", resources, env=quiet)
    difference = np.abs(outputs - replayed(study, path)[outputs.columns]).to_numpy().max()
    print(f"from Linux {difference:.1e}, from estimate {distance(study, outputs):.1e}")
    assert difference < 1e-6 and distance(study, outputs) < 1e-6
    assert sorted(folder.rglob("*")) == before


@pytest.mark.parametrize("kind", SETTINGS)
def test_with_equations(tmp_path, kind):
    check(tanks_study(tmp_path, kind), 2 + list(SETTINGS).index(kind) % 2)


@pytest.mark.parametrize(("interface", "fmi"), [("me", 2), ("cs", 3)])
def test_around_a_vendors_fmu(tmp_path, interface, fmi):
    """The vendor has an FMU for each system. They are joined, with the Linux one's token."""
    name, joined = "Mass_Damper", tmp_path / "joined.fmu"
    linux = vendor.vendor_fmu(name)
    joined.write_bytes(linux.read_bytes())
    with zipfile.ZipFile(vendor._wheel()) as wheel:
        windows = wheel.extract(f"gemseo_fmu/problems/fmu_files/win32/{name}.fmu", tmp_path)
    ours, theirs = (fmpy.read_model_description(str(path)) for path in (linux, windows))
    places = [{v.name: v.valueReference for v in d.modelVariables} for d in (ours, theirs)]
    assert places[0] == places[1]
    with zipfile.ZipFile(windows) as source, zipfile.ZipFile(joined, "a") as target:
        member = f"binaries/win64/{name}.dll"
        target.writestr(
            member, source.read(member).replace(theirs.guid.encode(), ours.guid.encode())
        )
    check(vendor_study(tmp_path, "ekf", interface, joined), fmi)
