import pytest

import fmu_observers as fo
from fmu_observers.fmu_builder.build import cached_fmu


@pytest.fixture
def source(tmp_path):
    """Writes `model M` with the given body."""

    def write(body):
        path = tmp_path / "M.mo"
        path.write_text(f"model M\n{body}\nend M;\n", encoding="utf-8")
        return path

    return write


@pytest.fixture
def simulated(source):
    """A run by our importer, with each variable as a column."""

    def run(body, stop, step, interface=None, fmi=2, **options):
        with fo.load(cached_fmu(source(body), fmi=fmi), interface=interface) as model:
            computed = [name for name, one in model.variables.items() if one.role == "computed"]
            outputs = [name for name in computed if name != "time"]
            return fo.simulate(model, stop, step, outputs=outputs, **options)

    return run
