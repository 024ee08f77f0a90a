import numpy as np
import pytest

import fmu_observers as fo
from fmu_observers.observers.high_gain.chains import chain_exponents
from fmu_observers.observers.high_gain.coordinates import Derivatives
from fmu_observers.observers.structure import find_structure
from tests.observers.structured import (
    PASSENGERS,
    follow,
    last_error,
    load,
    shapes_file,
    truth,
    untidy,
)

pytestmark = pytest.mark.filterwarnings("error::fmu_observers.ObserverWarning", PASSENGERS)
WAYS = ["equations", "me", "cs"]
EXACT = fo.Sensor()
COLUMN = {
    "measurements": {"x_top": EXACT, "x_bottom": EXACT},
    "states": {"x[*]": fo.Prior(0.5)},
    "unknowns": {"Z_F": fo.Prior(0.5)},
    "parameters": {"L": 4.69, "V": 5.94, "F": 1.65},
    "time_unit": "min",
}


@pytest.fixture(scope="module")
def shapes():
    with load(shapes_file()) as model:
        yield model


def run(model, stop, step, values=None, u=1.0):
    times = np.arange(0, stop + step / 2, step)
    return truth(model, times, values, u=u(times) if callable(u) else u + 0 * times)


@pytest.mark.parametrize("way", WAYS)
def test_the_papers_chains_and_exponents_are_found_and_converge(way):
    with load("column12", way) as model:
        observer = fo.HighGain(model, theta=3.5, **COLUMN)
        chains = observer.coordinates.chains
        assert [chain.states for chain in chains] == [tuple(range(7)), (11, 10, 9, 8, 7, 12)]
        assert chain_exponents(find_structure(observer.problem), chains) == pytest.approx(
            [1, 14 / 11]
        )
        for t in np.arange(0, 15, 0.1):
            estimate = observer.step(t, {}, {"x_top": 0.93000585, "x_bottom": 0.18748224})
    assert (estimate["Z_F"], estimate["x[8]"]) == pytest.approx((0.75, 0.56837712), abs=1e-3)
    assert "std(Z_F)" not in estimate.to_dict()


def test_integrators_get_the_textbook_gain_with_the_sensors_sign(shapes):
    observer = fo.HighGain(shapes, {"doubled": EXACT}, unknowns={"a": fo.Prior(0)}, theta=5)
    assert observer.design.gain.ravel() == pytest.approx(np.array([15, 75, 125]) / -2)
    given = fo.HighGain(shapes, {"p": EXACT}, theta=3, chains=[["p", "v"]], gains=[1, 2])
    assert given.design.gain.ravel() == pytest.approx([3, 18])


@pytest.mark.parametrize("way", WAYS)
def test_a_model_that_is_not_triangular_with_gaps_and_uneven_rows(shapes, way):
    true = run(shapes, 5, 0.02)
    with load(shapes_file(), way) as model:
        states = {"angle": fo.Prior(-0.5), "w": fo.Prior(2)}
        observer = fo.HighGain(model, {"mix": EXACT}, states=states, theta=10)
        assert isinstance(observer.coordinates, Derivatives)
        assert (observer.coordinates.lie is None) == (way != "equations")
        assert last_error(follow(observer, untidy(true, ["mix"])), true, ["angle", "w"]) < 1e-5


def test_lie_derivatives_find_two_parameters_from_one_sensor(shapes):
    true = run(shapes, 8, 0.04, u=lambda t: 3 * np.sin(1.3 * t))
    unknowns = {"g": fo.Prior(8), "c": fo.Prior(0.1)}
    last = follow(fo.HighGain(shapes, {"angle": EXACT}, unknowns=unknowns), true).iloc[-1]
    assert (last["g"], last["c"]) == pytest.approx((9.81, 0.3), abs=1e-3)


def test_samples_approach_the_continuous_closed_form(shapes):
    errors = []
    for step in (0.02, 0.005):
        true = run(shapes, 2, step)
        observer = fo.HighGain(shapes, {"p": EXACT}, states={"p": fo.Prior(2)}, theta=3)
        t = true["time"]
        exact = (1 - 3 * t) * np.exp(-3 * t)
        errors.append((follow(observer, true)["p"] - true["p"] - exact).abs().max())
    assert errors[1] < 0.3 * errors[0] < 0.02


def test_sparse_samples_are_named_but_one_gap_is_survived(shapes):
    true, start = run(shapes, 12, 0.1), {"v": fo.Prior(0)}
    with (
        pytest.warns(fo.ObserverWarning, match="Some samples of p are too sparse"),
        pytest.raises(fo.RunError, match=r"samples of p are too sparse for θ = 10.* 0.5 apart"),
    ):
        follow(fo.HighGain(shapes, {"p": EXACT}, states=start, theta=10), true[::5])
    for log in (true[::3], true.drop(range(3, 60))):
        observer = fo.HighGain(shapes, {"p": EXACT}, states=start, theta=10)
        assert last_error(follow(observer, log), true, ["p", "v"]) < 1e-5


def test_a_silent_sensor_is_reported(shapes):
    observer = fo.HighGain(shapes, {"p": EXACT, "k1": EXACT}, theta=10)
    with pytest.warns(fo.ObserverWarning, match="k1 has no sample for long"):
        follow(observer, run(shapes, 11, 0.1).assign(k1=np.nan))


def test_a_coupling_that_changes_sign_is_refused(shapes):
    with pytest.raises(
        fo.InputError, match=r"effect of angle on height changes sign.*high-gain-ekf"
    ):
        fo.HighGain(shapes, {"height": EXACT}, states={"angle": fo.Prior(0.1, std=1)}, theta=5)
    true = run(shapes, 20, 0.05, u=lambda t: np.where(t % 4 < 2, 1.0, -1.0))
    observer = fo.HighGain(shapes, {"k1": EXACT}, theta=5)
    with (
        pytest.warns(fo.ObserverWarning, match="may be wrong"),
        pytest.raises(fo.RunError, match="effect of k2 on the rate of k1 has changed sign"),
    ):
        follow(observer, true)


@pytest.mark.parametrize("u", [-1.0, 500.0, 0.002])
def test_inputs_far_from_the_models_own_get_their_gain(shapes, u):
    true = run(shapes, 4, 0.05, {"g": 0}, u=u)
    observer = fo.HighGain(shapes, {"k1": EXACT}, states={"k2": fo.Prior(3)}, theta=5)
    assert last_error(follow(observer, true), true, ["k2"]) < 1e-4


def test_peaking_past_a_bound_does_not_cut_the_chain():
    with fo.load("batch-reactor") as model:
        true = fo.simulate(model, 40, 0.25, values={"u": 0})
        states = {"A": fo.Prior(0.4), "B": fo.Prior(0.4)}
        observer = fo.HighGain(
            model, {"B": EXACT, "T": EXACT}, states=states, parameters={"u": 0}, theta=0.64
        )
        found = [observer.step(r.time, None, {"B": r.B, "T": r.T})["A"] for r in true.itertuples()]
    assert min(found) < -1
    assert found[-1] == pytest.approx(true["A"].iloc[-1], abs=1e-3)


def test_an_estimate_that_stays_out_of_bounds_is_reported(shapes):
    true = run(shapes, 20, 0.1)
    observer = fo.HighGain(shapes, {"p": EXACT}, states={"v": fo.Prior(1, min=0)}, theta=5)
    with pytest.warns(fo.ObserverWarning, match="estimate of v stays beyond its bounds"):
        follow(observer, true)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"theta": 0}, "`theta` must be greater than 0"),
        ({"theta": 1e200}, "Lower `theta`"),
        ({"chains": [["v", "p"]]}, "chains: v is not measured"),
        ({"chains": [["p", "w"]]}, "rate of p does not depend on w"),
        ({"chains": [["p", "vv"]]}, "Did you mean 'v'"),
        ({"chains": [["p"]]}, "No chain holds v"),
        ({"chains": [["p", "v"], ["p"]]}, "p must be in one chain only"),
        ({"chains": ["p", "v"]}, "a list of names for each chain"),
        ({"gains": [[1, 2, 3]]}, r"lengths \[2\]"),
        ({"exponents": [1, 1]}, "`exponents` needs 1"),
        ({"theta": None}, "no time constant from which to choose `theta`"),
    ],
)
def test_bad_settings(shapes, settings, message):
    with pytest.raises(fo.InputError, match=message):
        fo.HighGain(shapes, {"p": EXACT}, **{"theta": 2} | settings)


def test_a_coolant_in_kelvin_is_not_taken_to_cross_the_vessel(tmp_path):
    (tmp_path / "vessel.mo").write_text(
        "model Vessel input Real Tc(start = 295); parameter Real k = 1; Real T(start = 305);"
        " equation der(T) = 10 + k*(Tc - T); end Vessel;"
    )
    with fo.load(tmp_path / "vessel.mo") as model:
        priors = {"states": {"T": fo.Prior(std=1)}, "unknowns": {"k": fo.Prior(0.8)}}
        observer = fo.HighGain(model, {"T": fo.Sensor()}, theta=2, **priors)
        last = [observer.step(t / 10, {"Tc": 295}, {"T": 305}) for t in range(100)][-1]
    assert last["k"] == pytest.approx(1, abs=1e-4)
