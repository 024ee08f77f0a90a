"""Columns that merely look like ratings, parts of the time or keys leave a signal as it is."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fmu_observers.common.errors import InputError, ObserverWarning

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.common.errors.ObserverWarning")
ROWS = np.arange(48)
STAMPS = pd.date_range("2025-03-18 08:00", periods=len(ROWS), freq="10min")
SMOOTH = np.round(60 + 4 * np.sin(ROWS / 5), 2)


def in_turn(rows_each, *entries):
    return np.array(entries)[ROWS // rows_each % len(entries)]


def log_with(heading, entries, values=SMOOTH, is_before=False):
    table = pd.DataFrame({"Time": STAMPS, "y": values})
    table.insert(1 if is_before else 2, heading, entries)
    return table.to_csv(index=False)


@pytest.mark.parametrize("is_before", [False, True])
@pytest.mark.parametrize(
    ("heading", "entries"),
    [
        ("Valve state", in_turn(5, "Open", "Closed")),
        ("Position", in_turn(1, "Open", "Closed")),
        ("Position", in_turn(1, 0, 50, 100)),
        ("Zone", in_turn(2, 1, 2, 3)),
        ("Batch", 101 + ROWS // 12),
        ("Hours", 3 + ROWS // 6),
        ("MS", np.round(3 + 0.13 * ROWS, 2)),
        ("US", ROWS % 4),
        ("Shift", in_turn(24, "AM", "PM")),
        ("Half", np.where(STAMPS.hour < 12, "AM", "PM")),
        ("Status", in_turn(9, "OK", "CIP", "Run")),
        ("Status", in_turn(9, "Normal", "Maintenance", "Defrost")),
        ("Product quality", in_turn(9, "Good", "Good", "Bad")),
        ("Good", ROWS // 4),
        ("y error", in_turn(1, 0, 0, 0, 1, 0, -1)),
    ],
)
def test_a_signal_keeps_its_times_and_samples(read, heading, entries, is_before):
    log = read(log_with(heading, entries, is_before=is_before))
    assert list(log.timestamps) == list(STAMPS)
    assert_allclose(log.values["y"], SMOOTH)


@pytest.mark.parametrize(
    ("heading", "entries"),
    [("Pump status", ("OK", "Fault")), ("Line 3", ("Running", "Not running"))],
)
def test_a_stopped_pump_keeps_its_zeros(read, heading, entries):
    is_stopped = (ROWS > 20) & (ROWS < 25)
    flow = np.where(is_stopped, 0, SMOOTH)
    log = read(log_with(heading, np.array(entries)[is_stopped.astype(int)], flow))
    assert_allclose(log.values["y"], flow)


def test_a_mode_that_moves_the_signal_is_no_key(read):
    flow = SMOOTH + in_turn(3, 0, 40)
    assert_allclose(read(log_with("Step", in_turn(3, "Fill", "Drain"), flow)).values["y"], flow)


def test_a_key_is_named_or_refused_by_how_far_the_signal_jumps(read):
    with pytest.warns(ObserverWarning, match="'Zone' changes.*`where`"):
        read(log_with("Zone", in_turn(1, 1, 2)))
    with pytest.raises(InputError, match=r"several series.*'Zone'"):
        read(log_with("Zone", in_turn(1, 1, 2), SMOOTH + in_turn(1, 0, 5)))


@pytest.mark.parametrize("fill", [850, -200])
def test_a_far_value_beside_a_bad_word_is_a_gap(read, fill):
    is_bad = np.isin(ROWS, (7, 8, 30))
    text = log_with(
        "Check", np.where(is_bad, "Sensor failure", "OK"), np.where(is_bad, fill, SMOOTH)
    )
    assert_allclose(read(text).values["y"], np.where(is_bad, np.nan, SMOOTH))


def test_a_title_names_the_signal_of_its_table(read):
    log = read("Tag: a\nTime,Value\n0,1\n1,2\n\nTag: b\nTime,Value\n0,3\n1,4\n", "a", "b")
    assert {name: list(values) for name, values in log.values.items()} == {"a": [1, 2], "b": [3, 4]}
