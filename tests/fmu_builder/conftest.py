import zipfile

import pytest

from fmu_observers.fmu_builder.build import build_fmu
from tests.fmu_builder.support import Running, tank


@pytest.fixture(scope="session", params=[2, 3], ids=["fmi2", "fmi3"])
def fmi(request):
    return request.param


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """Build the FMU of some equations."""

    def build(equations, fmi=2):
        path = tmp_path_factory.mktemp("fmu") / "model.fmu"
        build_fmu(equations, path, fmi=fmi)
        return path

    return build


@pytest.fixture(scope="session")
def tank_fmu(built, fmi):
    return built(tank(), fmi)


@pytest.fixture
def run(tmp_path):
    """Instantiate an FMU until the test ends. Instances of one FMU share one loaded library."""
    folders, instances = {}, []

    def instantiate(path, interface="CoSimulation", **options):
        if path not in folders:
            folders[path] = tmp_path / f"unpacked{len(folders)}"
            with zipfile.ZipFile(path) as archive:
                archive.extractall(folders[path])
        instances.append(Running(folders[path], interface, **options))
        return instances[-1]

    yield instantiate
    for instance in instances:
        instance.fmu.freeInstance()
