"""Public names that load on first use, so that importing a package costs nothing."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any


def lazy_names(package: str, modules: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """A module `__getattr__` for `modules`, and for the names that each defines."""

    def get(name: str) -> Any:
        for module, names in modules.items():
            if name in names or name == module:
                loaded = importlib.import_module(f"{package}.{module}")
                return getattr(loaded, name) if name in names else loaded
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get
