import runpy
from pathlib import Path

import pytest


def test_the_script_holds_the_reactor_through_a_richer_feed():
    record = runpy.run_path(str(Path(__file__).parents[2] / "examples/cosimulation.py"))["main"]()
    assert record["plant(s)"][-50:] == pytest.approx(3, abs=0.03)
    assert record["S_in"][-50:].mean() == pytest.approx(5.5, abs=0.03)
    assert record["D"][-50:].mean() == pytest.approx(0.15 * 3 / (2 + 3 + 9), rel=0.02)
