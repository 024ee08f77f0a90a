from functools import partial

import pytest

from tests.live.support import write_study


@pytest.fixture
def make_study(tmp_path, linear_file):
    return partial(write_study, tmp_path, linear_file)


@pytest.fixture(scope="session")
def loop():
    from fmu_observers.live.opcua.network_thread import NetworkThread

    with NetworkThread() as loop:
        yield loop


@pytest.fixture(scope="session")
def open_plant(loop):
    from tests.live.servers import Plant

    plant = Plant(loop)
    plant.url = loop.run(plant.start())
    for tag in ("out", "state"):
        loop.run(plant.server.get_node(plant.nodes[tag]).set_writable())
    yield plant
    loop.run(plant.stop())


@pytest.fixture
def plant(open_plant):
    """A server whose tags have no values yet, and which keeps their history."""
    open_plant.clear(history=True)
    return open_plant


@pytest.fixture(scope="session")
def tank_file(tmp_path_factory):
    from tests.live.simulation import TANK

    path = tmp_path_factory.mktemp("tank") / "tank.mo"
    path.write_text(TANK)
    return path
