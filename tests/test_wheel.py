import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]


def test_the_wheel_is_whole_and_runs_the_demo_elsewhere(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    assert wheel.endswith("-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        shipped = set(archive.namelist())
    sources = [p for folder in ("fmu_observers", "plants") for p in (ROOT / folder).rglob("*.*")]
    names = [p.relative_to(ROOT).as_posix() for p in sources if p.suffix != ".pyc"]
    assert [n for n in names if n not in shipped and f"fmu_observers/{n}" not in shipped] == []
    script = "import fmu_observers.cli as c; print(c.__file__, flush=True); c.main()"
    done = subprocess.run(
        [sys.executable, "-c", script, "demo"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert done.stdout.startswith(str(tmp_path / "site")), done.stderr
    assert (tmp_path / "demo" / "fcc" / "report.html").is_file()
