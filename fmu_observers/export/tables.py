"""A spec as the initialisers of an array of C's `Entry`. Texts stay text, whatever they hold."""

import numpy as np

from fmu_observers.fmu_builder.tables import c_list
from fmu_observers.runtime.library import Spec, entry_values

_PLAIN = frozenset(b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.,:()[]-")


def c_string(text: str) -> str:
    """A literal without spaces, so that no line breaks inside it."""
    codes = text.encode(errors="replace")
    return '"' + "".join(chr(code) if code in _PLAIN else f"\\{code:03o}" for code in codes) + '"'


def c_spec(spec: Spec) -> str:
    """The entries, each followed by a comma."""
    entries = []
    for name, values in ((name, entry_values(value)) for name, value in spec.items()):
        if isinstance(values, np.ndarray):
            lists = f"(const double[]){{{c_list(values.tolist())}}}, NULL"
        else:
            lists = f"NULL, (const char *const[]){{{', '.join(map(c_string, values))}}}"
        lists = lists if len(values) else "NULL, NULL"
        entries.append(f"{{{c_string(name)}, {len(values)}, {lists}}},")
    return " ".join(entries)
