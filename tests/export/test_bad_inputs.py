"""A bad input is held, and ends no master's run."""

import fmpy
import numpy as np
import pytest

from tests.export.support import TANKS, exported, tanks_log, tanks_study, unpacked

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.common.errors.ObserverWarning")


@pytest.fixture(scope="module", params=[2, 3])
def observer(request, tmp_path_factory):
    """With a dose, and a model that fails at an input below -5."""
    folder = tmp_path_factory.mktemp("held")
    log = tanks_log().assign(added=0.0)
    study = tanks_study(folder, log=log, doses={"x1": "added"})
    (folder / "tanks.mo").write_text(TANKS.replace("u - x1", "sqrt(u + 5) - x1"))
    return exported(study, fmi=request.param)


def test_a_master_runs_through_an_input_that_is_no_number(observer):
    def run(value):
        rows = [(0, 3), (400, 3), (400, value), (500, value), (500, 3), (1000, 3)]
        u = np.array(rows, dtype=[("time", float), ("u", float)])
        return fmpy.simulate_fmu(str(observer), stop_time=1000, output_interval=100, input=u)

    bad, good = run(np.nan), run(3)
    assert bad["time"][bad["status"] == 1].tolist() == [500] and not good["status"].any()
    assert bad["x1"].tolist() == good["x1"].tolist()


@pytest.mark.parametrize("value", [np.nan, -np.inf, -9999.0])
def test_it_is_held_and_shown_for_as_long_as_it_is_bad(observer, value):
    with unpacked(observer) as make:
        slave, other = make(u=0.7), make(u=0.7)
        for instance in (slave, other):
            instance.step(0, 100)
        slave.set(u=value)
        saved = slave.save()
        slave = make()
        slave.restore(saved)
        for time in (100, 200):
            slave.step(time, 100)
            other.step(time, 100)
            assert slave.read() == pytest.approx(other.read() | {"status": 1})
            assert "u is" in slave.messages[-1] and "held" in slave.messages[-1]
        slave.set(u=1)
        slave.step(300, 100)
        assert slave["status"] == 0


def test_a_dose_is_not_repeated_and_a_first_input_falls_back_on_its_start(observer):
    with unpacked(observer) as make:
        slave, other = make(u=np.nan, **{"dose(x1)": 1}), make(**{"dose(x1)": 1})
        for instance, dose in ((slave, np.nan), (other, 0)):
            instance.step(0, 100)
            instance.set(**{"dose(x1)": dose})
            instance.step(100, 100)
        assert slave.read() == other.read() | {"status": 1}
