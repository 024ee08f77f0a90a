"""The standard library's tables."""

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import Akima1DInterpolator, PchipInterpolator, RegularGridInterpolator
from scipy.io import savemat

import fmu_observers as fo
from tests.modelica.evaluation import evaluate, value

BLOCKS = "import Modelica.Blocks.Tables.*; import Modelica.Blocks.Types.*;"
X, Y = np.array([0, 1, 2.5, 3, 5, 6]), np.array([1, 2, 6, 6.5, 3, 2.5])
TABLE = "[" + "; ".join(f"{x}, {y}" for x, y in zip(X, Y, strict=True)) + "]"


def curve(compiled, settings, points):
    model = compiled(f"""{BLOCKS} CombiTable1Ds t({settings}); input Real u;
        equation t.u = u;""")
    return np.array([value(model, "t.y[1]", u=u) for u in points])


@pytest.mark.parametrize(
    ("smoothness", "reference"),
    [
        ("LinearSegments", lambda u: np.interp(u, X, Y)),
        ("ConstantSegments", lambda u: Y[np.searchsorted(X, u, side="right") - 1]),
        ("ContinuousDerivative", Akima1DInterpolator(X, Y)),
        ("ModifiedContinuousDerivative", Akima1DInterpolator(X, Y, method="makima")),
        ("MonotoneContinuousDerivative1", PchipInterpolator(X, Y)),
    ],
)
def test_interpolation_equals_scipy(compiled, smoothness, reference):
    # SciPy's monotone cubic has other slopes at its ends.
    points = np.linspace(1, 5, 17) if "Monotone" in smoothness else np.linspace(0, 6, 25)
    found = curve(compiled, f"table = {TABLE}, smoothness = Smoothness.{smoothness}", points)
    assert found == approx(reference(points))


def test_steffen_is_exact_for_a_parabola(compiled):
    settings = (
        "table = [1, 1; 2, 4; 4, 16; 5, 25], smoothness = Smoothness.MonotoneContinuousDerivative2"
    )
    assert curve(compiled, settings, [2.5, 3]) == approx([6.25, 9])


@pytest.mark.parametrize(
    ("how", "expected"),
    [
        ("LastTwoPoints", [0, 1.5]),
        ("HoldLastPoint", [1, 2.5]),
        ("Periodic", [3, 2 + 4 / 1.5]),
        ("NoExtrapolation", [np.nan, np.nan]),
    ],
)
def test_extrapolation(compiled, how, expected):
    found = curve(compiled, f"table = {TABLE}, extrapolation = Extrapolation.{how}", [-1, 8])
    assert found == approx(expected, nan_ok=True)


def test_columns_and_two_inputs(compiled):
    model = compiled(f"""{BLOCKS} input Real a, b;
        CombiTable1D v(table = [0, 0, 5; 1, 2, 9], columns = {{3, 2}}, u = {{a, b}});
        CombiTable2Ds t(table = [0, 1, 2, 4; 10, 1, 3, 4; 20, 2, 8, 5], u1 = a, u2 = b);""")
    assert [value(model, f"v.y[{k}]", a=0.5, b=0.25) for k in (1, 2)] == [7, 0.5]
    assert value(model, "v.y[1]", **{"a": 0.5, "v.table[2,3]": 11}) == 8
    grid = RegularGridInterpolator(
        ([10, 20], [1, 2, 4]), [[1, 3, 4], [2, 8, 5]], bounds_error=False, fill_value=None
    )
    for a, b in ((12, 1.5), (19, 3), (25, 0), (5, 6)):
        assert value(model, "t.y", a=a, b=b) == approx(grid([a, b]).item())
    assert [value(model, f"t.u_max[{k}]") for k in (1, 2)] == [20, 4]


TIMED = f"""{BLOCKS} Real total;
    Modelica.Blocks.Sources.CombiTimeTable c(table = [0, 0; 10, 0; 10, 4; 10.01, 0; 20, 0],
      timeScale = 60, startTime = 30, offset = {{1}}, extrapolation = Extrapolation.Periodic);
    Modelica.Blocks.Sources.TimeTable t(table = [0, 1; 1, 3; 1, 0; 2, 1],
      startTime = 5, offset = 2);
    equation der(total) = c.y[1] - 1;"""


def test_tables_in_time(compiled, simulated):
    model = compiled(TIMED)
    at = [float(evaluate(model, model.symbols["t.y"], time=t)) for t in (4, 5.5, 6, 9)]
    assert at == [2, 4, 2, 5]
    assert simulated(TIMED, 3600, 3600)["total"].iloc[-1] == approx(3 * 4 * 0.6 / 2)


def test_files_of_each_format(compiled, tmp_path):
    text = "#1\ndouble other(1,2)\n0 0\nfloat a(3, 2) # comment\n0 1\n1, 3; 2\n\n4\n"
    (tmp_path / "t.txt").write_text(text)
    (tmp_path / "t.csv").write_text("x;y\n0;1\n1;3\n2;4\n")
    savemat(tmp_path / "t.mat", {"a": [[0, 1], [1, 3], [2, 4]]})
    on_file = (
        'tableOnFile = true, delimiter = ";", nHeaderLines = 1, tableName = "{}", fileName = {}'
    )
    resource = 'Modelica.Utilities.Files.loadResource("modelica://M/t.txt")'
    for name in ('"t.txt"', '"t.csv"', '"t.mat"', resource):
        assert curve(compiled, on_file.format("a", name), [0.5, 1.5]) == approx([2, 3.5])
    for settings, cause in (
        (on_file.format("b", '"t.txt"'), "Its tables: a, other"),
        (on_file.format("b", '"t.mat"'), "holds no matrix 'b'"),
        (on_file.format("a", '"absent.txt"'), "absent.txt cannot be read"),
        ('tableOnFile = true, fileName = "t.csv"', "'x;y' is no number"),
        ("table = [0, 1; 2, 3; 1, 4]", "1 follows 2"),
        ("table = [0, 1; 2, 3], columns = {3}", "no column 3"),
    ):
        with pytest.raises(fo.InputError, match=f"table 't' of M: .*{cause}"):
            curve(compiled, settings, [])


def test_a_changed_file_is_read_again(simulated, tmp_path):
    body = f'{BLOCKS} CombiTable1Ds t(tableOnFile = true, fileName = "t.csv", u = 1);'
    for level in (3, 5):
        (tmp_path / "t.csv").write_text(f"0,{level}\n")
        assert simulated(body, 1, 1)["t.y[1]"][0] == level
