import copy

import numpy as np
import pytest

import fmu_observers as fo
from tests import linear


def observer_with(model, **y2):
    return fo.EKF(model, {"y1": 0.05, "y2": fo.Sensor(0.2, **y2)}, states=linear.STATES)


def test_late_results_end_where_ordered_ones_do(linear_model):
    ordered, delay = linear.record(40), 1.3
    ordered.y[-8:, 1] = np.nan
    # Every second sample falls between the rows that the late log has.
    between = np.arange(1, 30, 2)
    ordered.y[between, 0], ordered.u[between] = np.nan, ordered.u[between - 1]
    rows = [
        (t, u, y[0], np.nan) for t, u, y in zip(ordered.times, ordered.u, ordered.y, strict=True)
    ]
    rows = [row for k, row in enumerate(rows) if k not in between]
    rows += [
        (t + delay, None, None, y[1]) for t, y in zip(ordered.times[:-8], ordered.y, strict=False)
    ]
    observer = observer_with(linear_model, delay=delay)
    for t, u, y1, y2 in sorted(rows, key=lambda row: row[0]):
        last = observer.step(t, {"u": u}, {"y1": y1, "y2": y2})
    exact = linear.kalman(ordered)
    np.testing.assert_allclose(linear.values([last])[0], exact.x[-1], atol=1e-6)
    np.testing.assert_allclose(linear.values([last], "std")[0], exact.std[-1], rtol=1e-5)
    assert len(observer.timeline.nodes) < 12


def test_a_sample_from_before_the_first_row_is_reported(linear_model):
    with pytest.warns(fo.ObserverWarning, match="before the first row"):
        first = observer_with(linear_model, delay=1).step(0, {"u": 0}, {"y2": 5})
    assert first["b"] == 0


@pytest.mark.parametrize("guard", [{"gate": 5}, {"range": (-20, 20)}])
def test_an_outlier_or_a_saturated_sample_counts_as_a_gap(linear_model, guard):
    clean = linear.record(30)
    clean.y[12, 1] = np.nan
    spoilt = copy.deepcopy(clean)
    spoilt.y[12, 1] = 20
    rows = linear.step_through(observer_with(linear_model, **guard), spoilt)
    np.testing.assert_allclose(linear.values(rows), linear.kalman(clean).x, atol=1e-5)
    flagged = [k for k, row in enumerate(rows) if row.to_dict().get("outlier(y2)")]
    assert flagged == ([12] if "gate" in guard else [])


def test_a_refused_step_changes_nothing(linear_model):
    observer, other = observer_with(linear_model), observer_with(linear_model)
    for each in (observer, other):
        each.step(1, {"u": 1}, {"y1": 1})
    for arguments, message in [
        ((0.5,), "goes back"),
        ((2, {"uu": 1}), "no input 'uu'"),
        ((2, None, {"y1": np.inf}), "finite number"),
        ((2, None, {"y1": "high"}), "finite number"),
    ]:
        with pytest.raises(fo.InputError, match=message):
            observer.step(*arguments)
    assert dict(observer.step(2)) == pytest.approx(dict(other.step(2, {"u": 1})))


def test_an_input_never_given_is_reported(linear_model):
    with pytest.warns(fo.ObserverWarning, match="u = 0"):
        observer_with(linear_model).step(0)
