"""The EKF on FMUs that OpenModelica made, against their equations solved in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fmu_observers import EKF, InputError, Prior, load
from fmu_observers.models.model import Layout
from tests.fmi.reference import exact_flow
from tests.fmi.vendor import vendor_fmu

both = pytest.mark.parametrize("interface", ["me", "cs"])
# Each: the states, A, B, the input and its value, the measurement and its row, the period.
PLANTS = {
    "MassSpringSystem": (
        ["v1", "v2", "x1", "x2"],
        [[0, 0, -2, 1], [0, 0, 1, -2], [1, 0, 0, 0], [0, 1, 0, 0]],
        [0, 0, 0, 0],
        {},
        ("x1", [0, 0, 1, 0]),
        0.3,
    ),
    "MassSpringSubSystem1": (
        ["v1", "x1"],
        [[0, -2], [1, 0]],
        [1, 0],
        {"x2": 0.4},
        ("x1", [0, 1]),
        0.3,
    ),
    "MassSpringSubSystem2": (
        ["v2", "x2"],
        [[0, -2], [1, 0]],
        [1, 0],
        {"x1": 0.4},
        ("x2", [0, 1]),
        0.3,
    ),
    "Mass_Damper": (
        ["damper.s_rel", "damper.v_rel"],
        [[0, 1], [-1e4, -10]],
        [0, 1],
        {"f": 0.0},
        ("damper.f", [0, 10]),
        0.004,
    ),
}


@both
@pytest.mark.filterwarnings("ignore:.*(no value for some inputs|clock cannot be set)")
@pytest.mark.parametrize("name", PLANTS)
def test_hidden_states_are_recovered(name, interface):
    states, A, B, inputs, (measured, row), dt = PLANTS[name]
    # The damper's spring is at rest where s_rel is 1.
    force = 1e4 if name == "Mass_Damper" else sum(inputs.values())
    x, random = np.linspace(0.8, -0.6, len(states)), np.random.default_rng(0)
    with load(vendor_fmu(name), interface=interface) as model:
        assert [state.name for state in model.states] == states
        observer = EKF(model, {measured: 1e-3}, states={"*": Prior(std=2.0, drift=0)})
        for k in range(16):
            estimate = observer.step(k * dt, inputs, {measured: row @ x + 1e-3 * random.normal()})
            last, x = x, exact_flow(x, force, dt, np.array(A), np.array(B))
    for state, true in zip(states, last, strict=True):
        assert abs(estimate[state] - true) < 4 * estimate.std[state] + 1e-5 * abs(true) < 0.02


@both
@pytest.mark.filterwarnings("ignore:.*clock cannot be set")
def test_a_fixed_parameter_is_estimated(interface):
    A, x = np.array([[0, 1], [-1e4, -14]]), np.array([0.5, 0.0])
    with load(vendor_fmu("Mass_Damper"), interface=interface) as model:
        unknowns = {"damper.d": Prior(std=5)}
        observer = EKF(model, {"damper.s_rel": 1e-4}, unknowns=unknowns, parameters={"f": 0})
        for k in range(14):
            estimate = observer.step(k * 0.004, measurements={"damper.s_rel": x[0]})
            x = exact_flow(x, 1e4, 0.004, A, np.array([0, 1]))
    assert estimate["damper.d"] == pytest.approx(14, abs=0.1)


def test_the_renamed_states_are_the_outputs():
    with load(vendor_fmu("MassSpringSystem")) as model:
        assert model.canonical("_D_outputAlias_x2") == "x2"
        assert (model.variable("x2").start, model.variable("x2").is_output) == (1, True)


@pytest.mark.parametrize(("interface", "error"), [(None, 1e-5), ("cs", 2e-3)])
def test_one_euler_step_per_call_still_simulates_accurately(interface, error):
    with (
        load(vendor_fmu("MassSpringSystem"), interface=interface) as model,
        model.simulation(Layout(measured=["v1", "v2", "x1", "x2"]), []) as simulation,
    ):
        simulation.advance([], 3.0)
        found = simulation.read([])
    A = np.array(PLANTS["MassSpringSystem"][1])
    assert_allclose(found, exact_flow([1, 0, 0, 1], 0, 3, A, np.zeros(4)), atol=error)


@both
def test_models_without_states(interface):
    with load(vendor_fmu("add"), interface=interface) as model:
        with model.simulation(Layout(["u1", "u2"], ["y"]), [0, 0]) as simulation:
            simulation.advance([1, 2], 1.0)
            assert simulation.read([3, 4]) == 7
        with pytest.raises(InputError, match="lists no states"):
            EKF(model, {"y": 0.1})
    with (
        load(vendor_fmu("ramp"), interface=interface) as model,
        model.simulation(Layout(measured=["out"]), []) as simulation,
    ):
        found = []
        for _ in range(4):
            simulation.advance([], 0.4)
            found.append(simulation.read([])[0])
    assert_allclose(found, [0.4, 0.8, 1, 1], atol=1e-9)
