"""Tables read from the standard library's text format, from CSV and from MAT-files."""

import re
from pathlib import Path
from urllib.parse import unquote, urlparse

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import listing
from fmu_observers.modelica.refusal import Fault

MAX_BYTES = 50_000_000

_HEADER = re.compile(
    r"^[ \t]*(?:double|float)\s+(\S+?)\s*\(\s*(\d+)\s*,\s*(\d+)\s*\)", re.MULTILINE
)


def locate(name: str, folder: Path) -> Path:
    """A path from the model's folder, or a `modelica://` address of a package around it."""
    address = urlparse(name)
    if address.scheme == "file":
        return Path(unquote(address.path))
    if address.scheme != "modelica":
        return folder / name
    top, *inner = address.netloc.split(".")
    folder = folder.absolute()
    roots = [one for one in (folder, *folder.parents) if one.name.split(" ")[0] == top]
    return Path(roots[0] if roots else folder, *inner, unquote(address.path).lstrip("/"))


def read_table(path: Path, name: str, delimiter: str, header_lines: int) -> Array:
    """The matrix of that name. A CSV file holds just one."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_BYTES // 10**6} MB")
        if path.suffix.lower() == ".mat":
            return _from_matlab(path, name)
        text = path.read_text(encoding="utf-8-sig", errors="replace")
        if path.suffix.lower() == ".csv":
            return _from_csv(text.splitlines()[header_lines:], delimiter)
        return _from_text(text, name)
    except OSError as error:
        raise Fault(
            f"the table's file {path} cannot be read ({error.strerror}). Correct `fileName`, "
            "which counts from the model's folder."
        ) from None
    except ValueError as error:
        raise Fault(f"the table in {path} cannot be read: {error}.") from None


def _numbers(words: list[str], remedy: str) -> list[float]:
    try:
        return [float(word) for word in words]
    except ValueError as error:
        raise ValueError(f"{str(error).rpartition(': ')[2][:60]} is no number. {remedy}") from None


def _from_csv(lines: list[str], delimiter: str) -> Array:
    remedy = "Check `delimiter` and `nHeaderLines`"
    cells = (line.strip().removesuffix(delimiter) for line in lines if line.strip())
    rows = [_numbers(line.split(delimiter.strip(" ") or None), remedy) for line in cells]
    if len(set(map(len, rows))) != 1:
        raise ValueError(f"it has no rows, or rows of different lengths. {remedy}")
    return np.array(rows)


def _from_text(text: str, name: str) -> Array:
    _, *parts = _HEADER.split(re.sub(r"#.*", "", text))
    tables = {parts[k]: parts[k + 1 : k + 4] for k in reversed(range(0, len(parts), 4))}
    if name not in tables:
        raise ValueError(f"it has no `double {name}(rows, columns)`. Its tables: {listing(tables)}")
    rows, columns, body = tables[name]
    numbers = _numbers(re.findall(r"[^\s,;]+", body), "Correct it")
    if len(numbers) != int(rows) * int(columns):
        raise ValueError(f"{name} is to be {rows} by {columns}, but has {len(numbers)} numbers")
    return np.reshape(numbers, (int(rows), int(columns)))


def _from_matlab(path: Path, name: str) -> Array:
    from scipy.io import loadmat

    first, *fields = name.split(".")
    try:
        found = loadmat(path, variable_names=[first])[first]
        for field in fields:
            found = found[field].item()
        return np.array(found, dtype=float, ndmin=2)
    except NotImplementedError:
        raise ValueError("it is a MAT-file of version 7.3. Save it with -v7") from None
    except Exception:  # SciPy raises many kinds for a damaged file
        raise ValueError(f"it is no MAT-file, or holds no matrix '{name}'") from None
