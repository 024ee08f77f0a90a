import numpy as np
import pytest
from hypothesis import given, strategies as st

from fmu_observers import InputError
from fmu_observers.common.noise import NOISE_KINDS, make_noise


@given(st.sampled_from(NOISE_KINDS), st.lists(st.floats(0, 3), min_size=1), st.integers(0, 99))
def test_steps_equal_the_whole_array(kind, gaps, seed):
    times, memory = np.cumsum(gaps), 2.0 if kind == "ou" else None
    whole, stepwise = (make_noise(kind, [1, 0.1], seed, memory) for _ in range(2))
    assert np.array_equal(whole.samples(times), [stepwise.sample(t) for t in times])


def test_ornstein_uhlenbeck_has_its_size_and_memory_at_any_spacing():
    times = np.cumsum(np.tile([0.5, 3.0], 20))
    runs = make_noise("ou", np.full(5000, 0.3), 1, 2.0).samples(times)
    assert runs.std(axis=1) == pytest.approx(0.3, rel=0.05)
    correlations = np.corrcoef(runs).diagonal(1)
    assert correlations == pytest.approx(np.exp(-np.diff(times) / 2), abs=0.05)


def test_white_and_bounded_noise_have_their_sizes():
    times = np.arange(5000.0)
    assert make_noise("white", [2, 0.1]).samples(times).std(axis=0) == pytest.approx([2, 0.1], 0.05)
    assert 1.99 < np.abs(make_noise("bounded", 2).samples(times)).max() <= 2


@pytest.mark.parametrize(
    ("kind", "memory"), [("pink", None), ("ou", None), ("white", 1), ("ou", 0)]
)
def test_refusals(kind, memory):
    with pytest.raises(InputError):
        make_noise(kind, 1, 0, memory)
