"""Reading text files as people and Windows programs save them."""

import codecs
import re
import stat
import unicodedata
from collections.abc import Sequence
from hashlib import blake2b
from pathlib import Path

from fmu_observers.common.errors import InputError, suggest, warn
from fmu_observers.common.files import PathLike

MAX_TEXT_BYTES = 256 * 2**20
LENIENT = "fmu-observers-western"
"""An error handler that reads stray bytes as cp1252, as left by editing a file on two systems."""

# UTF-32 comes first, since its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = ["cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gb18030", "cp949", "big5"]
_LINE_END = re.compile(r"\r+\n|\r")


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The text of a file, without a byte-order mark and with every line ended by a line feed."""
    path = Path(path)
    data = read_bytes(path, MAX_TEXT_BYTES)
    is_given = bool(encoding)
    encoding = check_encoding(encoding) if encoding else detect_encoding(data)
    try:
        text = data.decode(encoding, LENIENT if encoding == "utf-8" and not is_given else "strict")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{path}, line {line}: the text is not valid {encoding}. Save the file as UTF-8."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Check its name, or save it as UTF-8 text.")
    if not is_given and not encoding.startswith(("utf", "cp1252")):
        warn(f"{path} is not UTF-8, and was read as {encoding}. Save it as UTF-8 to be sure.")
    return _LINE_END.sub("\n", text)


def check_file(path: Path, most_bytes: int) -> None:
    """Refuse a path that is missing, a folder, unreadable or larger than `most_bytes`."""
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            path.open("rb").close()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} does not exist. {_nearest_file(path)}") from None
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder. Give the name of a file in it.")
    if status.st_size > most_bytes:
        raise _too_large(path, most_bytes)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """The content of a file or a pipe, refused past `most_bytes`."""
    check_file(path, most_bytes)
    content = bytearray()
    try:
        with path.open("rb") as file:
            while block := file.read(2**20):
                content += block
                if len(content) > most_bytes:
                    raise _too_large(path, most_bytes)
    except OSError as error:
        raise _unreadable(path, error) from None
    return bytes(content)


def check_encoding(encoding: str) -> str:
    """Python's name for a text encoding."""
    try:
        "a".encode(encoding).decode(encoding, "replace")
    except (LookupError, ValueError):
        raise InputError(
            f"'{encoding}' is not a known encoding. Use a name such as utf-8, utf-16 or cp1252."
        ) from None
    return codecs.lookup(encoding).name


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)


def detect_encoding(data: bytes, expected: Sequence[str] = (), *, complete: bool = True) -> str:
    """The encoding that a mark declares, else UTF-8 if valid, else the likeliest code page.

    Words that are `expected` in the text tell code pages apart.
    Without `complete`, `data` is the head of a file and may end inside a character.
    """
    if marked := marked_encoding(data):
        return marked
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(data, final=complete)
    if not (strays := len(re.findall("[\udc80-\udcff]", text))):
        return "utf-8"
    for word in expected:
        for encoding in () if word.isascii() or word in text else _LEGACY:
            if word in data.decode(encoding, "replace"):
                return encoding
    valid = re.sub("[\x00-\x7f\udc80-\udcff]", "", text)
    is_mixed = len(valid) > 3 * strays or (valid and _reads_as_western(" ".join(valid)))
    return "utf-8" if is_mixed and len(valid) >= strays else _code_page(data)


def _as_western(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(LENIENT, _as_western)


def _code_page(data: bytes) -> str:
    """Western text is recognised directly: a statistical guess fails on a lone ° or é."""
    lines = [line for line in data[: 2**20].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:200])
    for encoding in ("cp1252", "cp850", "mac_roman"):
        if _reads_as_western(sample.decode(encoding, "replace")):
            return encoding

    import charset_normalizer

    best = charset_normalizer.from_bytes(sample, cp_isolation=_LEGACY).best()
    return best.encoding if best else "latin-1"


def _reads_as_western(text: str) -> bool:
    """Whether non-ASCII characters are usual ones, in short runs, and in the case of their word."""
    if re.search(r"[^\x00-\x7f]{4}|[a-z][À-ÖØ-Þ]|[øÐð][CF]\b", text):
        return False
    return all(
        character in "°²³µ€£§±·×‰–—‘’“”«»…®©™º\xa0"
        or ("À" <= character <= "ÿ" and unicodedata.category(character).startswith("L"))
        for character in set(re.findall(r"[^\x00-\x7f]", text))
    )


def _nearest_file(path: Path) -> str:
    try:
        hint = suggest(path.name, (entry.name for entry in path.parent.iterdir()))
    except OSError:
        hint = ""
    return hint if hint.startswith("Did") else "Check its name and folder."


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. "
        "Check its permissions, and close any program that holds it open."
    )


def _too_large(path: Path, most_bytes: int) -> InputError:
    return InputError(
        f"{path} is larger than the limit of {most_bytes / 2**20:,.0f} MB. "
        "Check that it is the right file, or split it."
    )


def label_number(label: str) -> float:
    """A number that stands for a label, such as a batch's, in every run; a number for itself."""
    label = label.strip()
    if re.fullmatch(r"[+-]?[0-9]{1,15}(\.[0-9]*)?", label):
        return float(label)
    return float(int.from_bytes(blake2b(label.encode(errors="replace"), digest_size=6).digest()))
