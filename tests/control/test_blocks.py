import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

from fmu_observers import InputError
from fmu_observers.control import Actuator, Constraint, Ramp, Steps, Transmitter
from fmu_observers.control.loop.clock import Schedule

numbers = st.floats(-100, 100)


def test_steps_and_ramps():
    steps, ramp = Steps([(1, 5), (3, 7)]), Ramp([(1, 5), (3, 7)])
    assert [steps(t) for t in (0, 1, 2.9, 3, 9)] == [None, 5, 5, 7, 7]
    assert [ramp(t) for t in (0, 1, 2, 9)] == [5, 5, 6, 7]
    assert Steps([(1, 5)], start=2)(0) == 2


def samples(block, count=4000):
    read = block.reader(1)
    return np.array([read(float(t), 10.0) for t in range(count)], dtype=float) - 10


def test_noises_have_their_statistics():
    white = samples(Transmitter(0.5, bias=2))
    assert (white.mean(), white.std()) == pytest.approx((2, 0.5), abs=0.03)
    coloured = samples(Transmitter(0.5, noise="ou", correlation_time=4))
    assert np.corrcoef(coloured[1:], coloured[:-1])[0, 1] == pytest.approx(
        math.exp(-0.25), abs=0.03
    )
    assert 0.49 < abs(samples(Transmitter(0.5, noise="bounded"))).max() <= 0.5


def test_lost_samples_leave_the_others_as_they_were():
    whole, holed = samples(Transmitter(1)), samples(Transmitter(1, dropout=0.2, outages=[(5, 9)]))
    lost = np.isnan(holed)
    assert lost[5:9].all()
    assert lost.mean() == pytest.approx(0.2, abs=0.02)
    assert np.array_equal(whole[~lost], holed[~lost])


@given(st.floats(-3, 4), numbers, st.floats(0.01, 10))
def test_an_actuator_goes_as_near_as_its_limits_allow(held, command, dt):
    low, high = max(-3, held - 2 * dt), min(4, held + 2 * dt)
    assert Actuator(min=-3, max=4, rate=2).move(held, command, dt) == np.clip(command, low, high)


@given(st.sampled_from([0.1, 1 / 60, 0.007, 1e-9, 3600.0]), st.integers(2, 9))
def test_a_multiple_of_a_period_meets_it(period, times):
    clock = Schedule(100 * period, [period, times * period])
    if period > 1e-6:  # below that, only the decimals as written are exact
        assert set(clock.every(times * period)) <= set(clock.every(period))
    assert clock.time(clock.every(period)[7]) == pytest.approx(7 * period, rel=1e-14)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Steps([(2, 1), (1, 1)]), "times that increase"),
        (lambda: Transmitter(dropout=20), "from 0 to 1"),
        (lambda: Transmitter(noise="ou"), "correlation time"),
        (lambda: Actuator(min=2, max=1), "below `max`"),
        (lambda: Actuator(max=1, safe=3), "outside its limits"),
        (lambda: Constraint(), "Give `min`, `max`"),
        (lambda: Schedule(1e9, [1.0]).every(1.0), "more than 2,000,000 rows"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
