import os
import subprocess
import sys

import pytest

from fmu_observers import InputError, ObserverWarning
from fmu_observers.common.executor import Lost, local, open_executor
from tests.common.tasks import eventful, process


def test_workers_keep_the_order_outlive_crashes_and_pass_on_complaints(tmp_path):
    with open_executor(tmp_path, workers=2) as executor:
        with pytest.warns(ObserverWarning, match="mind the gap"):
            *values, lost = executor.map(eventful, [1, "crash once", "warn", 4, "crash"])
        assert values == [10, "crash once", "warn", 40]
        assert isinstance(lost, Lost)
        assert len(set(executor.map(process, range(4))) - {os.getpid()}) == 2
        with pytest.raises(InputError, match="no such thing"):
            executor.map(eventful, [1, "refuse"])


def test_work_spreads_only_once_it_has_proved_long(monkeypatch):
    monkeypatch.setattr(local, "_cores", lambda: 2)
    with open_executor(None) as executor:
        assert set(executor.map(process, range(3))) == {os.getpid()}
    monkeypatch.setattr(local, "SECONDS_ALONE", 1e-9)
    with open_executor(None) as executor:
        first, *rest = executor.map(process, range(3))
    assert first == os.getpid() not in rest


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from fmu_observers.common.executor import open_executor\n"
        "with open_executor(2, workers=2) as executor:\n"
        "    print(executor.map(pow, [3, 4]))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout == "[8, 16]\n"


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 2, "scheduler": "x"}])
def test_refusals(options):
    with pytest.raises(InputError):
        open_executor(None, **options)
