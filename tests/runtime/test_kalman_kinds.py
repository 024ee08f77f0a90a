"""C and Python give the same estimates, on logs with gaps and uneven steps."""

import pytest
from numpy.testing import assert_allclose

from fmu_observers import EKF, UKF, Prior, Sensor, load
from tests.fmi.awkward import DERIVATIVES, SAVES, arrays, awkward, exported_by
from tests.fmi.vendor import vendor_fmu
from tests.runtime.support import both, distance, untidy_log

kinds = pytest.mark.parametrize("kind", [EKF, UKF])
interfaces = pytest.mark.parametrize("interface", ["me", "cs"])


def assert_paths_agree(kind, model, measurements, period, rows=8, uneven=True, **setup):
    setup = {"tolerance": 1e-10, "states": {"*": Prior(std=0.02, drift=0.01)}, **setup}
    fast, reference = both(kind, model, measurements, **setup)
    assert fast.path == "C" and reference.path.startswith("Python (")
    log = untidy_log(fast, rows, period, uneven=uneven)
    table, expected = fast.run(log), reference.run(log)
    assert distance(fast, table, expected) < 1e-6
    assert_allclose(table, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(("kind", "interface"), [(EKF, "me"), (UKF, "me"), (EKF, "cs")])
def test_a_column_with_its_feed_unknown(kind, interface):
    with load("column12", interface=interface) as model:
        unknowns = {"Z_F": Prior(std=0.05, drift=0.01), "alpha": Prior(std=0.02)}
        sensors = {"x[1]": 1e-3, "y[12]": 1e-3}
        assert_paths_agree(kind, model, sensors, 0.1, 4, unknowns=unknowns, time_unit="min")


def test_a_large_stiff_column_that_goes_through_blas():
    with load("column-a") as model:
        sensors = {state.name: 1e-3 for state in model.states[:41:20]}
        states = {"*": Prior(std=1e-3, drift=1e-4)}
        assert_paths_agree(
            EKF, model, sensors, 0.3, 3, states=states, time_unit="min", tolerance=1e-9
        )


@kinds
@interfaces
def test_trends_biases_and_fixed_parameters(kind, interface):
    unknowns = {
        "u": Prior(0.5, std=0.1, drift=0.1, order=2),
        "k": Prior(std=0.05),
        "bias(y)": Prior(std=0.01, drift=0.01),
    }
    with load(awkward("cached_k", flags=SAVES), interface=interface) as model:
        setup = {"unknowns": unknowns, "time_unit": "min", "tolerance": 1e-9}
        assert_paths_agree(kind, model, {"y": 0.01, "x1": 0.02}, 0.002, 4, **setup)


@kinds
@pytest.mark.parametrize(
    ("quirks", "options"),
    [
        ("relay", {}),
        ("relay", {"flags": SAVES}),
        ("bounce", {"flags": SAVES}),
        ("schedule timed", {}),
        ("event_k", {"flags": DERIVATIVES, "needs": "1 2"}),
        ("cached_k bad_reset", {"shows": ["switches"]}),
    ],
)
def test_events_and_stubborn_parameters(kind, quirks, options):
    with load(awkward(quirks, **options)) as model:
        unknowns, constants = {"k": Prior(std=0.02)}, {"pumps": "twin", "valve": "shut"}
        assert_paths_agree(kind, model, {"y": 0.01}, 0.35, unknowns=unknowns, parameters=constants)


@pytest.mark.filterwarnings("ignore:.*Its clock cannot be set")
@pytest.mark.parametrize("tool", ["OpenModelica", "JModelica", "20-sim"])
def test_the_ways_of_co_simulation(tool):
    with load(exported_by(tool), states=["x1", "x2"]) as model:
        assert_paths_agree(EKF, model, {"y": 0.01}, 0.2, 4, unknowns={"k": Prior(std=0.05)})


def test_a_fixed_step():
    with load(awkward("fixed_step", interfaces="cs")) as model:
        assert_paths_agree(EKF, model, {"y": 0.01}, 0.25, uneven=False)


@interfaces
def test_arrays_and_every_type_of_fmi_3(interface):
    with load(arrays(), interface=interface) as model:
        setup = {"unknowns": {"A[2,1]": Prior(std=0.05)}, "outputs": ["y"]}
        fast, reference = both(EKF, model, {"x[2]": 0.01}, **setup)
        log = untidy_log(fast, 6, 0.2)
        # Float32 limits the tolerance, and the differences.
        assert fast.path == "C" and distance(fast, fast.run(log), reference.run(log)) < 1e-4


@pytest.mark.parametrize(("kind", "interface"), [(EKF, "me"), (UKF, "me"), (EKF, "cs")])
def test_a_vendors_fmu(kind, interface):
    with load(vendor_fmu("MassSpringSubSystem1"), interface=interface) as model:
        assert_paths_agree(kind, model, {"x1": 0.01}, 0.1, 4)


@kinds
def test_bounds_gates_and_saturation(kind):
    sensors = {"y": Sensor(0.01, gate=4), "x1": Sensor(0.05, range=(-1, 0.6))}
    states = {"x1": Prior(std=0.3, drift=0.2, min=0.3), "x2": Prior(std=0.2, drift=0, min=0)}
    with load(awkward()) as model:
        fast, reference = both(kind, model, sensors, states=states, tolerance=1e-10)
        log = untidy_log(fast, 12, 0.2)
        log.measurements[7] = 9.0, 0.1
        table, expected = fast.run(log), reference.run(log)
    assert_allclose(table, expected, rtol=1e-5, atol=1e-6)
    column = dict(zip(fast.columns.names, table.T, strict=True))
    assert column["outlier(y)"][7] == 1 and column["x1"].min() == 0.3
    assert column["predicted(x1)"][0] + column["innovation(x1)"][0] > 0.6  # at least the limit


@kinds
def test_a_vague_prior_and_an_exact_sensor_keep_their_digits(kind):
    states = {"x1": Prior(std=1e5, drift=0), "x2": Prior(std=1e5, drift=0)}
    with load(awkward(flags=DERIVATIVES)) as model:
        fast, reference = both(kind, model, {"x2": 1e-5}, states=states, tolerance=1e-12)
        log = untidy_log(fast, 6, 0.2)
        stds = [fast.columns.names.index(f"std({name})") for name in states]
        assert_allclose(fast.run(log)[:, stds], reference.run(log)[:, stds], rtol=1e-4)
