import os
from pathlib import Path
from types import SimpleNamespace

# Small matrices gain nothing from BLAS threads, and parallel test workers lose to them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Threads join when runs are slow, as on a busy machine, and repeat some that tests count.
os.environ.setdefault("FMU_OBSERVERS_THREADS", "1")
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


@pytest.fixture(scope="session")
def linear_file(tmp_path_factory):
    from tests.linear import SOURCE

    path = tmp_path_factory.mktemp("linear") / "linear.mo"
    path.write_text(SOURCE)
    return path


@pytest.fixture
def linear_model(linear_file):
    import fmu_observers as fo

    with fo.load(linear_file) as model:
        yield model


@pytest.fixture
def command(capsys):
    """Run a command in this process, and give its status, output and errors."""
    from fmu_observers.cli.app import run

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=status, out=printed.out, err=printed.err)

    return call
