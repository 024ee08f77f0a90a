"""The C system against closed forms: its own tests, and those of the Python one over again."""

import signal

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from fmu_observers import RunError, load
from fmu_observers.fmi.model import FmuModel
from fmu_observers.fmi.native.system import accelerated
from fmu_observers.models.model import Layout
from tests.fmi import test_model_exchange, test_systems
from tests.fmi.awkward import DERIVATIVES, SAVES, awkward
from tests.fmi.reference import exact_discretisation
from tests.runtime.support import native

globals().update(
    (name, test)
    for module in (test_model_exchange, test_systems)
    for name, test in vars(module).items()
    if name.startswith("test_") and "crash" not in name
)
source = test_systems.source


@pytest.fixture(autouse=True, scope="module")
def in_c():
    reference = FmuModel.system

    def system(self, layout):
        return accelerated(reference(self, layout))

    with native(True), pytest.MonkeyPatch.context() as patch:
        patch.setattr(FmuModel, "system", system)
        yield


@given(st.floats(-2, 7), st.floats(-3, 2), st.floats(0.1, 10))
def test_a_linear_model_is_exact_however_stiff(log_rate, log_dt, k):
    a, dt, Q = 10**log_rate, 10**log_dt, np.array([[2.0, 0.3], [0.3, 0.5]])
    with load(awkward(flags=DERIVATIVES)) as model:
        system = model.system(Layout(values={"a": a, "k": k}))
        x, matrix, covariance = system.transition(np.ones(2), [], 0.0, dt, Q)
    Φ, W = exact_discretisation(np.array([[-a, 0], [k, -0.5]]), Q, dt)
    assert_allclose(x, Φ.sum(axis=1), rtol=1e-5, atol=1e-6)
    assert_allclose(matrix, Φ, rtol=1e-6, atol=1e-7)
    assert_allclose(covariance, W, rtol=1e-5, atol=1e-7 * W.max())


def test_a_runaway_state_ends_the_step():
    with load("chemostat") as model:
        system = model.system(Layout(unknowns={"mu": 2}, time_unit="h"))
        with pytest.raises(RunError, match="changes too fast to follow"):
            system.transition([2, 3, 0.075, -1e3, 1e4], [], 0.0, 1.0, 1e-4 * np.eye(5))


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
@pytest.mark.parametrize(("quirks", "interface"), [("relay", "me"), ("fixed_step", "cs")])
def test_a_signal_ends_a_long_call(quirks, interface):
    with load(awkward(quirks, flags=SAVES), interface=interface) as model:
        system = model.system(Layout())
        x = system.start([], 0.0)
        expected = system.flow(x, [], 0.0, 1.0)
        handler = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
            with pytest.raises(KeyboardInterrupt):
                system.flow(x, [], 0.0, 5e5)
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            signal.signal(signal.SIGVTALRM, handler)
        assert system.core._status.time < 4e5
        assert_allclose(system.flow(x, [], 0.0, 1.0), expected, rtol=1e-5)


@pytest.mark.parametrize("flags", ["", SAVES])
def test_a_relay_outlasts_the_rings_that_remember_it(flags):
    """Far more events and steps than are kept, some of them in one step, with trials between."""
    with load(awkward("relay", flags=flags)) as model:
        system = model.system(Layout(tolerance=1e-10))
        x, t = system.start([], 0.0), 0.0
        for k in range(2300):
            dt = 100.3 if k % 1000 == 5 else 0.71
            if k % 100 == 6:
                system.flow(x + 0.2, [], t, 60.0)
            x, t = system.flow(x, [], t, dt, keep=True), t + dt
    assert x[0] == pytest.approx(test_model_exchange.relay_level(t), abs=1e-5)
