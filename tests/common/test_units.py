import contextlib
import math
import subprocess
import sys

import pytest
from hypothesis import given, strategies as st

from fmu_observers.common.errors import InputError
from fmu_observers.common.units import conversion, is_unit, seconds_in, si_definition


@pytest.mark.parametrize(
    ("value", "source", "expected", "target"),
    [
        (20, "°C", 293.15, "K"),
        (212, "deg F", 100, "degC"),
        (20, "C", 293.15, "K"),
        (6, "°C/min", 0.1, "K/s"),
        (1, "kW", 1000, "kg.m2/s3"),
        (1, "kJ/(kg·°C)", 1000, "J/(kg.K)"),
        (1, "kJ/kg.K", 1000, "J/(kg.K)"),
        (1, "W/m2K", 1, "W/(m2.K)"),
        (60, "1/min", 1, "s-1"),
        (5, "(g/l)", 5, "kg m⁻³"),
        (3.6, "m³/h", 60, "lpm"),
        (50, "%", 0.5, "1"),
        (21, "Vol.%", 0.21, "mol/mol"),
        (1, "barg", 201325, "Pa"),
        (2, "bar(a)", 200, "kPa"),
        (0, "psig", 0, "barg"),
        (1, "mmH2O", 9.80665, "Pa"),
        (3.6, "t/h", 1, "kg/s"),
        (3.6, "T/H", 1, "kg/s"),
        (1, "bbl/d", 42, "gal/d"),
        (1000, "BPD", 1, "kbbl/d"),
        (20, "oC", 293.15, "K"),
        (60, "rpm", math.tau, "rad/s"),
        (60, "rpm", 1, "Hz"),
        (180, "deg", math.pi, "rad"),
        (2, "Nm", 2, "N.m"),
        (7, "pH", 7, "(pH)"),
        (3, "", 3, "K"),
    ],
)
def test_conversions(value, source, expected, target):
    factor, offset = conversion(source, target)
    assert factor * value + offset == pytest.approx(expected, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("kg/h", "m3/s", "different things"),
        ("Nm3/h", "m3/s", "not a unit"),
        ("gr/l", "g/l", "not a unit"),
        ("Mlb/h", "kg/s", "not a unit"),
        ("widgets", "1", "not a unit"),
        ("Hz", "rad/s", "2π"),
        ("9**9**9", "1", "not a unit"),
    ],
)
def test_refusals(source, target, message):
    with pytest.raises(InputError, match=message):
        conversion(source, target)


def test_units_of_time():
    assert [seconds_in(unit) for unit in ("ms", "Minutes", "[h]", "d")] == [1e-3, 60, 3600, 86400]
    with pytest.raises(InputError, match="not a unit of time"):
        seconds_in("m")


def test_si_definitions():
    celsius, power = si_definition("degC"), si_definition("kW")
    assert (celsius.exponents["K"], celsius.factor, celsius.offset) == (1, 1, 273.15)
    assert {base: n for base, n in power.exponents.items() if n} == {"kg": 1, "m": 2, "s": -3}
    assert power.factor == 1000
    assert si_definition("") is None and not is_unit("inlet")


def test_everyday_cases_do_not_load_pint():
    code = (
        "import sys; from fmu_observers.common.units import conversion as c;"
        "c('h', 'min'); c('degC', 'degC'); c('', 'K'); sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@given(st.lists(st.sampled_from([*"msKg°C%()/.*^-12³ ", "kg", "99"])))
def test_any_text_converts_there_and_back_or_is_refused(pieces):
    unit = "".join(pieces)
    with contextlib.suppress(InputError):
        there, back = conversion(unit, "m/s"), conversion("m/s", unit)
        assert there[0] * back[0] == pytest.approx(1)
