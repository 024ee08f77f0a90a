import pytest

from fmu_observers.modelica.compile import compile_modelica


@pytest.fixture
def compiled(tmp_path):
    """Compiles `model M` with the given body, and any other classes."""

    def compile_text(body, others=""):
        path = tmp_path / "M.mo"
        path.write_text(f"model M\n{body}\nend M;\n{others}", encoding="utf-8")
        return compile_modelica(path)

    return compile_text
