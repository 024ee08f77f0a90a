import pyarrow as pa

from fmu_observers.logs.columns.cells import blanks_as_nulls


def test_the_end_of_a_sliced_column_survives():
    cells = pa.array(["a long header " * 20, "1.5", "", "22.25"])[1:]
    assert blanks_as_nulls(cells).to_pylist() == ["1.5", None, "22.25"]
