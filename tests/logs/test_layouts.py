"""Each layout gives its times, values and unit, unaided or with the setting that is named."""

import pytest
from numpy.testing import assert_allclose

from fmu_observers.common.errors import InputError, collecting_warnings
from fmu_observers.common.units import conversion
from fmu_observers.logs.columns.names import find
from fmu_observers.logs.summary import summarise_log
from tests.logs.layouts import LAYOUTS

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore::fmu_observers.common.errors.ObserverWarning"
)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout(read, saved, name):
    layout = LAYOUTS[name]
    settings = layout.settings or {}
    for setting in settings:
        with pytest.raises(InputError, match=f"`{setting}"):
            read(layout.text, layout.column)
    with collecting_warnings() as messages:
        log = read(layout.text, layout.column, **settings)
    assert_allclose(log.times - log.times[0], [layout.step * i for i in range(8)], atol=1e-6)
    assert_allclose(log.values[layout.column], layout.values)
    assert len([m for m in messages if "an interval" not in m]) == bool(layout.ratings), messages
    if layout.is_dated:
        assert log.timestamps[0].tz_localize(None) == layout.stamps[0]
    unit = log.units.get(layout.column, "")
    assert bool(unit) == bool(layout.unit) and conversion(unit, layout.unit) == (1, 0)
    offered = summarise_log(saved(layout.text, **settings))
    assert offered.has_time and find([layout.column], offered.columns, name)
