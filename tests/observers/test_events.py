import numpy as np
import pytest

import fmu_observers as fo
from tests.fmi.awkward import awkward
from tests.observers.structured import follow

KINDS = {
    fo.HighGain: {"theta": 3},
    fo.HighGainEKF: {"theta": 3, "decay": 0.5},
    fo.Bank: {"theta": 3, "members": 2, "lifetime": 6},
    fo.KalmanLike: {"forgetting": 2},
}


@pytest.mark.parametrize("interface", ["me", "cs"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_papers_observers_follow_a_relay(kind, interface):
    with fo.load(
        awkward("relay", flags='canGetAndSetFMUstate="true"'), interface=interface
    ) as model:
        plant = fo.simulate(model, 8, 0.05, values={"k": 1.4})
        observer = kind(
            model,
            {"x1": 0.002, "x2": 0.002},
            states={"x*": fo.Prior(std=0.2, drift=0.003)},
            unknowns={"k": fo.Prior(1, std=0.5)},
            parameters={"u": 0},
            **KINDS[kind],
        )
        found = follow(observer, plant)[-40:]
    np.testing.assert_allclose(found["x1"], plant["x1"][-40:], atol=2e-3)
    np.testing.assert_allclose(found["k"], 1.4, atol=5e-3)


def test_the_continuous_form_warns_of_events():
    with fo.load(awkward("relay")) as model, pytest.warns(fo.ObserverWarning, match="has events"):
        fo.estimate_continuous(fo.EKF(model, {"x1": 0.1}, parameters={"u": 0}), [0], {"x1": 1})
