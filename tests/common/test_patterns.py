import pytest

from fmu_observers.common.patterns import matches


@pytest.mark.parametrize(
    ("pattern", "name", "expected"),
    [
        ("x[*]", "x[12]", True),
        ("x[*]", "x*", False),
        ("x[12]", "x1", False),
        ("*[1,*].T", "wall[1,3].T", True),
        ("*[!1]", "a2", False),
        ("T?*", "T1", False),
        ("T*", "t1", False),
        ("a*a", "a", False),
        ("*a" * 30 + "b", "a" * 200, False),
    ],
)
def test_only_the_star_is_special(pattern, name, expected):
    assert matches(pattern, name) is expected
