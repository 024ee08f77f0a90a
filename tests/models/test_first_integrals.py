import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fmu_observers as fo
from examples import first_integrals as example
from fmu_observers.models.first_integrals import keep_integrals


def rotation(t, x, speed=1.0):
    return [speed * x[1], -speed * x[0]]


def radius(x):
    return x @ x


def final(rhs, start, stop=1.0, **options):
    return solve_ivp(rhs, (0, stop), start, rtol=1e-10, atol=1e-12, **options).y[:, -1]


def test_each_error_decays_at_its_own_gain():
    integrals, start = example.oscillator_energies, np.array([1.0, 2, 0.5, 0])
    rhs = keep_integrals(example.oscillators, integrals, [1, 2], gain=[0.5, 3])
    expected = (np.array(integrals(start)) - [1, 2]) * np.exp([-0.5, -3])
    assert np.array(integrals(final(rhs, start))) - [1, 2] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("form", "push"),
    [("simple", -2.25), ("penalty", -36), ("normalised", -1.8), ("normalised-penalty", -1.8)],
)
@pytest.mark.parametrize("jacobian", [None, lambda x: 2 * x])
def test_the_forms_by_hand(form, push, jacobian):
    rhs = keep_integrals(rotation, radius, 1, gain=3, weights=5, form=form, jacobian=jacobian)
    assert rhs(0, [2, 0], 7) == pytest.approx([push, -14])  # D = (4, 0), H - level = 3
    assert rhs(0, [0.6, 0.8]) == pytest.approx([0.8, -0.6])


def test_a_partial_integral_attracts_where_the_system_repels():
    def repelling(t, x):
        return np.add(rotation(t, x), 2 * (radius(x) - 1) * x)

    rhs = keep_integrals(repelling, radius, 1, partial=True)
    assert radius(final(rhs, [1.1, 0])) - 1 == pytest.approx(0.21 / math.e, rel=1e-6)


def test_dependent_integrals_and_flat_points_do_no_harm():
    twice = keep_integrals(rotation, lambda x: [radius(x), 2 * radius(x)], [1, 2])
    assert radius(final(twice, [1.1, 0], method="Radau")) - 1 == pytest.approx(0.21 / math.e)
    assert keep_integrals(rotation, radius, 1, form="normalised")(0, [0, 0]).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"form": "normalized"}, "Did you mean 'normalised'"),
        ({"gain": 0}, "greater than 0"),
        ({"gain": [1, 2]}, "one for each integral"),
        ({"level": [1, 2]}, "gives 1 values"),
        ({"level": math.nan}, "finite"),
        ({"jacobian": lambda x: [1, 2, 3]}, "1 rows of 2"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(fo.InputError, match=message):
        keep_integrals(rotation, radius, **{"level": 1} | settings)(0, [1, 0])


def test_the_examples_errors_stay_bounded_where_the_plain_ones_grow():
    results = example.main()
    assert len(results) == 6
    for name, (plain, kept) in results.items():
        assert (plain[1] > 5 * plain[0]).all(), name
        assert (kept[1] < 1.5 * kept[0]).all(), name
        assert (kept[1] < plain[1] / 10).all(), name


def test_the_reference_figures_of_keplers_problem():
    in_a_plane = [0.2, 0, 0, 0, 3 * math.sqrt(example.MU), 0]
    problem = example.PROBLEMS["spatial Kepler"]._replace(start=in_a_plane)
    assert example.errors(problem, kept=False)[:, 0] == pytest.approx([2.2e-3, 2.1e-2], rel=0.05)
    assert example.errors(problem._replace(stop=20), kept=True)[1, 0] == pytest.approx(
        3.7e-4, rel=0.1
    )
