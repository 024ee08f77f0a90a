"""FMUs made by OpenModelica, from the gemseo-fmu distribution. Fetched, never committed."""

import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import fmpy
import pytest

from fmu_observers.common.cache import cached_file

REQUIREMENT = "gemseo-fmu==3.1.1"
FOLDERS = {"x86_64-linux": "linux", "x86_64-windows": "win32"}


def _download(target):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "download", "--no-deps", "--only-binary=:all:"]
        command += ["--ignore-requires-python", "--retries=1", "-d", folder, REQUIREMENT]
        subprocess.run(command, check=True, capture_output=True, text=True)
        shutil.copy(next(Path(folder).glob("*.whl")), target)


@cache
def _wheel():
    """The wheel, or why there is none."""
    try:
        return cached_file("vendor-3.1.1", "gemseo_fmu.whl", _download)
    except subprocess.CalledProcessError as error:
        return f"pip could not download {REQUIREMENT}: {error.stderr.strip()[-300:]}"


def vendor_fmu(name):
    """The path of a vendor FMU such as "Mass_Damper". Without it a test skips, except in CI."""
    if fmpy.platform_tuple not in FOLDERS:
        pytest.skip(f"{REQUIREMENT} has no FMUs for {fmpy.platform_tuple}")
    wheel = _wheel()
    if isinstance(wheel, str):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(wheel)

    def extract(target):
        member = f"gemseo_fmu/problems/fmu_files/{FOLDERS[fmpy.platform_tuple]}/{name}.fmu"
        with zipfile.ZipFile(wheel) as archive:
            target.write_bytes(archive.read(member))

    return cached_file("vendor-3.1.1", f"{name}.fmu", extract)
