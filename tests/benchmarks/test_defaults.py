"""A small version of the benchmark of the high-gain kinds' defaults."""

import pytest

from benchmarks import defaults


@pytest.mark.parametrize("plant", defaults.SEEN[:4], ids=lambda plant: plant.name)
def test_each_kind_is_right_or_doubted_and_the_bank_is_fast(tmp_path, plant):
    outcomes, (bank, ekf) = defaults.measure(plant, tmp_path, seed=1)
    for kind in defaults.KINDS:
        error, doubted = outcomes[kind]
        is_right = defaults.is_right(kind, error, outcomes["ekf"].error)
        # No constant gain follows the digester through its swings.
        fails = (kind, plant.name) == ("high-gain", "TwoStepDigester")
        assert (is_right, doubted) == (not fails, fails)
    # A step in the predators' death rate takes 8 rows to show in the prey, and the EKF needs 42.
    assert ekf >= (2.5 if plant.name == "Lotka" else 3) * bank
