import subprocess
import sys

import pytest

from fmu_observers.common.errors import InputError
from fmu_observers.modelica.compile import compile_modelica
from fmu_observers.modelica.parse.choice import choose
from fmu_observers.modelica.parse.sources import Sources
from fmu_observers.modelica.parse.text import MAX_BYTES, read_text
from fmu_observers.modelica.plants import plant_path, source_key

OVEN = 'within Site;\nmodel Oven\n  Real T "in °C"; // when\nequation\n  der(T) = 1;\nend Oven;\n'
SEVERAL = """
package P
  type Level = Real(unit = "m");
  partial model Base end Base;
  model Tank extends Base; annotation(Documentation(info = "model Old end Old;")); end Tank;
  model Two_Tanks Tank a, b; end Two_Tanks;
end P;
"""


def written(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (tmp_path / "saved.mo").write_bytes(OVEN.replace("\n", line_end).encode(encoding))
    plain = read_text(written(tmp_path, "plain.mo", OVEN))
    assert read_text(tmp_path / "saved.mo") == plain


def test_a_file_from_a_package_compiles_alone(tmp_path):
    model = compile_modelica(written(tmp_path, "any name.mo", OVEN))
    assert (model.name, model.variables["T"].description) == ("Oven", "in °C")


@pytest.mark.parametrize(
    ("file", "name", "chosen"),
    [
        ("tank.mo", None, "P.Tank"),
        ("two-tanks.mo", None, "P.Two_Tanks"),
        ("site.mo", None, "P.Two_Tanks"),
        ("site.mo", "Tank", "P.Tank"),
        ("two-tanks.mo", "P.Tank", "P.Tank"),
    ],
)
def test_choice_of_model(tmp_path, file, name, chosen):
    assert ".".join(choose(Sources(written(tmp_path, file, SEVERAL)), name)) == chosen


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (SEVERAL + "model Other end Other;", None, "several models: P.Two_Tanks, Other"),
        (SEVERAL, "P.Tnak", "Did you mean 'P.Tank'"),
        ("", None, "holds no model"),
        (" " * (MAX_BYTES + 1), None, "at most 5 MB"),
    ],
    ids=["several", "misspelt", "empty", "huge"],
)
def test_no_evident_model(tmp_path, text, name, message):
    with pytest.raises(InputError, match=message):
        compile_modelica(written(tmp_path, "site.mo", text), name)


def test_missing_files_and_plants(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        source_key(tmp_path / "absent.mo")
    with pytest.raises(InputError, match="Did you mean 'tanks'"):
        plant_path("tank")


def test_the_key_covers_the_files_that_are_used_and_no_others(tmp_path):
    path = written(tmp_path, "Site.mo", "model Site Oven oven; end Site;")
    written(tmp_path, "Oven.mo", OVEN)
    key = source_key(path)
    written(tmp_path, "Other.mo", "model Other end Other;")
    assert source_key(path) == key
    written(tmp_path, "Oven.mo", OVEN.replace("= 1", "= 2"))
    assert source_key(path) != key


def test_the_key_needs_no_heavy_import():
    script = (
        "import sys; from fmu_observers.modelica.plants import *;"
        "source_key(plant_path('column5'));"
        "print(*{'casadi', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
