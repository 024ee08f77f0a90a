import pytest

from fmu_observers.common import text
from fmu_observers.common.errors import InputError, ObserverWarning
from fmu_observers.common.text import read_text

TEXT = 'unit = "°C"\n# Kühler\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_a_stray_byte_leaves_the_rest_utf8(tmp_path):
    (tmp_path / "a").write_bytes("°C caf".encode() + b"\xe9\n")
    assert read_text(tmp_path / "a") == "°C café\n"


def test_other_code_pages_are_named_in_a_warning(tmp_path):
    words = "# Температура в реакторе и давление пара\n"
    (tmp_path / "a").write_bytes(words.encode("cp1251"))
    with pytest.warns(ObserverWarning, match="cp1251"):
        assert read_text(tmp_path / "a") == words


def test_refusals(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(b"a\n\xe9\n")
    with pytest.raises(InputError, match="line 2: the text is not valid utf-8"):
        read_text(tmp_path / "a", "utf-8")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 3)
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(tmp_path / "a")
