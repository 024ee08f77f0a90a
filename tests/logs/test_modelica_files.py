"""Results of Dymola and OpenModelica, and CombiTimeTable files."""

import io
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from fmu_observers.common.errors import InputError
from fmu_observers.logs.read import read_log
from fmu_observers.logs.source import Source
from fmu_observers.logs.summary import summarise_log

pytestmark = pytest.mark.filterwarnings("error")
# Its name, its description, its block of data, and its column there with the sign.
VARIABLES = [
    ("Time", "Time in [s]", 0, 1),
    ("a.T", "Wall [K|degC]", 2, 2),
    ("a.Q_flow", "Heat [W]", 2, 3),
    ("b.Q_flow", "Heat [W]", 2, -3),
    ("status", "", 2, 4),
    ("UA", "Loss [W/K]", 1, 2),
]


def characters(texts):
    return np.array([list(text.ljust(max(map(len, texts)))) for text in texts])


def mat(matrices, version="4"):
    file = io.BytesIO()
    scipy.io.savemat(file, matrices, format=version)
    return file.getvalue()


def result(order):
    names, descriptions, *places = zip(*VARIABLES, strict=True)
    matrices = {
        "name": characters(names),
        "description": characters(descriptions),
        "dataInfo": np.array([*places, [0] * 6, [-1] * 6], np.int32).T,
        "data_1": np.array([[0, 20], [120, 20]], np.float32),
        "data_2": np.array([[0, 300, 1, 0], [60, 301, 1, 0], [60, 301, 5, 1], [120, 302, 5, 1.0]]),
    }
    if order == "binTrans":
        matrices = {name: np.ascontiguousarray(matrix.T) for name, matrix in matrices.items()}
    return mat({"Aclass": characters(["Atrajectory", "1.1", "", order])} | matrices)


@pytest.mark.parametrize("order", ["binTrans", "binNormal"])
def test_a_result_has_aliases_parameters_and_events(read, saved, order):
    log = read(result(order), "a.T", "a.Q_flow", "b.Q_flow", "UA", unit="min")
    assert_array_equal(log.times, [0, 1, 2])
    expected = [[300, 301, 302], [1, 5, 5], [-1, -5, -5], [20, 20, 20]]
    assert_array_equal(list(log.values.values()), expected)
    assert log.units == {"a.T": "K", "a.Q_flow": "W", "b.Q_flow": "W", "UA": "W/K"}
    assert summarise_log(saved(result(order))).columns == ["a.T", "a.Q_flow", "b.Q_flow", "status"]


def test_a_result_that_is_cut_or_damaged_is_read_or_refused(read):
    whole = result("binTrans")
    for size in range(0, len(whole), 13):
        with pytest.raises(InputError, match=r"log\.csv"):
            read(whole[:size], "a.T")
    with pytest.raises(InputError, match="no whole result"):
        read(whole.replace(np.int32(-3).tobytes(), np.int32(-9).tobytes()), "b.Q_flow")


TABLES = """#1
# made by hand
double tab1(4,3)  # time, flow, level
0, 1, 7
10; 1; 8 # a step
10 2 8

20\t2\t9
float other(2,2)
0 5
1 6
"""


@pytest.mark.parametrize("version", [None, "4", "5"])
def test_tables_for_modelica(read, version):
    first = np.array([[0, 1, 7], [10, 1, 8], [10, 2, 8], [20, 2, 9.0]])
    content = mat({"tab1": first, "other": [[0, 5], [1, 6.0]]}, version) if version else TABLES
    with pytest.raises(InputError, match=r"`table`.*'tab1', 'other'"):
        read(content, "column 2")
    log = read(content, "column 2", "column 3", table="tab1")
    assert_array_equal([log.times, *log.values.values()], [[0, 10, 20], [1, 2, 2], [7, 8, 9]])
    assert_array_equal(read(content, "column 2", table=2).values["column 2"], [5, 6])


@pytest.mark.parametrize(
    ("rows", "message"), [("0 1\n", "declared with 2 rows"), ("0 1\n1 x\n", "cannot be read")]
)
def test_a_table_that_differs_from_its_declaration_is_refused(read, rows, message):
    with pytest.raises(InputError, match=f"table 'a'.*{message}"):
        read(f"#1\ndouble a(2,2)\n{rows}", "column 2")


@pytest.mark.skipif("FMU_OBSERVERS_RESULTS" not in os.environ, reason="no FMU_OBSERVERS_RESULTS")
def test_real_results_obey_their_model():
    """The folder holds results of Modelica's DoublePendulum, whose speed is its angle's slope."""
    paths = list(Path(os.environ["FMU_OBSERVERS_RESULTS"]).glob("*DoublePendulum*.mat"))
    assert paths
    for path in paths:
        log = read_log([Source(file=path)], [], optional=["revolute1.phi", "revolute1.w"])
        if len(log.values) < 2:
            continue  # only what was plotted is stored
        angle, speed = log.values.values()
        assert_allclose(np.gradient(angle, log.times)[1:-1], speed[1:-1], atol=0.05 * np.ptp(speed))
