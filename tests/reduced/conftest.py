import pytest
import tomlkit

import fmu_observers as fo
from fmu_observers.observers.native import timeline
from tests.reduced import plants


@pytest.fixture
def opened(tmp_path):
    def load(plant, **options):
        (tmp_path / "plant.mo").write_text(plant.source)
        return fo.load(tmp_path / "plant.mo", **options)

    return load


@pytest.fixture
def plant_study(tmp_path):
    def write(plant, log, **changes):
        (tmp_path / "plant.mo").write_text(plant.source)
        log.to_csv(tmp_path / "log.csv", index=False)
        content = {
            "model": "plant.mo",
            "data": "log.csv",
            "parameters": plant.options["parameters"],
            "measurements": plant.sensors,
            "states": {"*": {"start": 0, "std": plants.STD, "drift": plants.DRIFT}},
            "unknowns": {plant.names[-1]: {"start": 0, "std": plants.STD}},
        }
        (tmp_path / "study.toml").write_text(tomlkit.dumps(content | changes))
        return fo.Study.load(tmp_path / "study.toml")

    return write


@pytest.fixture
def in_python(monkeypatch):
    """Call it to run the hooks in Python from then on."""
    return lambda: monkeypatch.setattr(timeline, "native_kind_of", lambda observer: None)
