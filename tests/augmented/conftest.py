import pytest

from tests.export.support import write_study


@pytest.fixture
def study_of(tmp_path, linear_file):
    """Writes a study of the linear plant, and its log."""
    return lambda content, log: write_study(tmp_path, log, model=str(linear_file), **content)
