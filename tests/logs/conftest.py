import pytest

from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes as a log, and give its source."""

    def save(content, name="log.csv", **settings):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Source(file=path, **settings)

    return save


@pytest.fixture
def read(saved):
    def read(content, *columns, unit="s", **settings):
        return read_log([saved(content, **settings)], columns or ["y"], time_unit=unit)

    return read
