from collections import Counter
from pathlib import Path

import fmu_observers

SOURCE = Path(fmu_observers.__file__).parent
MAX_FILES = 16


def test_no_folder_has_too_many_files():
    files = [*SOURCE.rglob("*.py"), *SOURCE.rglob("*.c")]
    counts = Counter(file.parent for file in files if file.stem != "__init__")
    assert {folder: count for folder, count in counts.items() if count > MAX_FILES} == {}


def test_c_files_have_names_of_their_own():
    """An FMU keeps its sources in one folder."""
    names = Counter(file.name for file in SOURCE.rglob("*.[ch]"))
    assert names
    assert [name for name, count in names.items() if count > 1] == []
