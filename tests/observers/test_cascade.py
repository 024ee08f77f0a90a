import numpy as np
import pytest

import fmu_observers as fo
from fmu_observers.observers.cascade import Cascade
from tests import linear


@pytest.fixture
def stages(linear_model):
    def make():
        unknowns = {"u": fo.Prior(0, std=1, drift=1)}
        first = fo.EKF(linear_model, {"y1": 0.05}, states=linear.STATES, unknowns=unknowns)
        return first, fo.HighGainEKF(linear_model, {"y2": 0.2, "total": 0.5}, states=linear.STATES)

    return make


def test_it_equals_the_stages_wired_by_hand(stages):
    log, (first, second) = linear.record(rows=15), stages()
    cascade = Cascade(*stages(), links={"total": "total"})
    for t, (y1, y2) in zip(log.times, log.y, strict=True):
        early = first.step(t, {}, {"y1": y1})
        late = second.step(t, {"u": early["u"]}, {"y2": y2, "total": early["total"]})
        found = cascade.step(t, measurements={"y1": y1, "y2": y2})
        np.testing.assert_allclose(linear.values(found), linear.values([early, late]), atol=1e-6)


def test_an_error_in_a_later_stage_undoes_the_earlier_ones(stages):
    cascade = Cascade(*stages())
    cascade.step(0, measurements={"y1": 1})
    with pytest.raises(fo.InputError, match="finite number"):
        cascade.step(2, measurements={"y1": 1, "y2": "high"})
    assert [estimate.time for estimate in cascade.step(1)] == [1, 1]


def test_bad_wiring(stages):
    with pytest.raises(fo.InputError, match="no later stage has an input or a measurement 'y1'"):
        Cascade(*stages(), links={"y1": "a"})
    with pytest.raises(fo.InputError, match="estimates 'aa'"):
        Cascade(*stages(), links={"y2": "aa"})
    with pytest.raises(fo.InputError, match="An earlier stage feeds it"):
        Cascade(*stages()).step(0, {"u": 1})
    with pytest.raises(fo.InputError, match="two or more"):
        Cascade(stages()[0])
