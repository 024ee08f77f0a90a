import numpy as np
import pytest

from fmu_observers.analysis.diagnostics.verdict import judge
from tests.analysis.diagnostics.runs import filtered, measured


def test_a_right_filter_is_rarely_doubted():
    sizes = [15, 100] * 60 + [2000] * 6
    verdicts = [judge(filtered(measured(seed, rows))) for seed, rows in enumerate(sizes)]
    assert np.mean([verdict.consistent for verdict in verdicts]) >= 0.98
    assert np.mean([verdict.trusted for verdict in verdicts]) >= 0.98


@pytest.mark.parametrize(
    ("true", "stated", "trusted", "words"),
    [
        ((0.3, 0.1), (0.1, 0.1), False, ["overconfident", "Raise its `std`: its noise looks 3"]),
        ((0.1, 0.1), (0.1, 0.02), False, ["lags", "Raise the drifts"]),
        ((0.2, 0.02), (0.05, 0.25), False, ["chases noise", "Raise its `std`"]),
        ((0.1, 0.1), (0.5, 0.1), True, ["too wide", "Lower its `std`."]),
        ((0.1, 0.1), (0.1, 0.5), True, ["Lower the drifts"]),
    ],
)
def test_the_remedy_names_the_noise_level_that_is_wrong(true, stated, trusted, words):
    verdict = judge(filtered(measured(0, 1000, *true), *stated))
    assert (verdict.trusted, verdict.consistent) == (trusted, False)
    assert ("not to be trusted" in verdict.summary) != trusted
    assert all(word in " ".join(verdict.findings) for word in words)
    assert ("Lower its `std`" in str(verdict)) == (stated[0] > true[0])
    assert list(verdict.sensors["y"].findings) == verdict.findings


def test_an_offset_is_named():
    verdict = judge(filtered(measured(0, drift=0.01) + 0.3, drift=0.01))
    assert any("above the predictions" in text for text in verdict.findings)


def test_three_samples_cannot_be_judged():
    verdict = judge(filtered(measured(0, 3)))
    assert (verdict.consistent, verdict.trusted, verdict.findings) == (None, None, [])
