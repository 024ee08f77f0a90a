"""The tests of each kind that has a C implementation run twice: in C, and with its Python hooks."""

import pytest

from fmu_observers.observers.native import timeline
from tests.runtime.support import native

ON_BOTH_PATHS = {
    *("test_ekf", "test_ukf", "test_high_gain", "test_high_gain_ekf", "test_kalman_like"),
    *("test_interval", "test_timeline", "test_covariance", "test_unknowns"),
}


def pytest_generate_tests(metafunc):
    if metafunc.definition.path.stem in ON_BOTH_PATHS:
        metafunc.parametrize("hooks", ["c", "python"], indirect=True)


@pytest.fixture(autouse=True)
def hooks(request, monkeypatch):
    """The model stays in C either way, which keeps the suite quick."""
    if getattr(request, "param", "c") == "python":
        monkeypatch.setattr(timeline, "native_kind_of", lambda observer: None)
    with native(True):
        yield
