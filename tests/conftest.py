import os
from pathlib import Path

# Small matrices gain nothing from BLAS threads, and parallel test workers lose to them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("FMU_OBSERVERS_CACHE", str(Path(__file__).parents[1] / ".test_cache"))

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def measured_data():
    folder = os.environ.get("FMU_OBSERVERS_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("FMU_OBSERVERS_DATA does not name the folder of measured logs")
    return Path(folder)
