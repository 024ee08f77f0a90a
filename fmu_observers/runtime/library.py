"""The C runtime as a library for this machine, compiled on first use."""

import ctypes
import os
from collections.abc import Callable, Mapping, Sequence
from ctypes import CFUNCTYPE, POINTER, c_bool, c_char, c_char_p, c_double, c_int, c_size_t, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fmu_observers.common.cache import cached_file, digest
from fmu_observers.common.errors import InputError
from fmu_observers.runtime import messages
from fmu_observers.runtime.constants import COUNTS, TEXT_SIZE, WARNINGS_SIZE
from fmu_observers.runtime.platforms import host_platform
from fmu_observers.runtime.sources import include_dirs, observer_sources, with_headers

SWITCH = "FMU_OBSERVERS_NATIVE"
# Below this many states the runtime's own loops are as quick as BLAS, and need no import.
BLAS_FROM = 48

# Named lists of numbers or of texts: the entries of runtime/spec/spec.h.
Spec = Mapping[str, Any]
# The name and shape of each field of a block.
Fields = list[tuple[str, tuple[int, ...]]]

_P, _D = c_void_p, c_double
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "system_create": (_P, _P, _P, _P),
    "system_free": (None, _P),
    "system_disturbed": (None, _P),
    "system_release": (None, _P),
    "system_rewind": (None, _P),
    "system_memory": (_P, _P, _P),
    "system_start": (c_bool, _P, _P, _D, _P),
    "system_flow": (c_bool, _P, _P, _P, _D, _D, c_bool, _P),
    "system_flows": (c_bool, _P, c_size_t, _P, _P, _D, _D, _P),
    "system_transition": (c_bool, _P, _P, _P, _D, _D, _P, c_bool, _P, _P, _P),
    "system_tangent": (c_bool, _P, _P, _P, _D, _D, c_bool, c_size_t, _P, _P, _P),
    "system_output_tangent": (c_bool, _P, _P, _P, _D, c_size_t, _P, _P),
    "system_derivative": (c_bool, _P, _P, _P, _D, _P),
    "system_jacobian": (c_bool, _P, _P, _P, _D, _P),
    "system_output": (c_bool, _P, _P, _P, _D, _P),
    "system_output_jacobian": (c_bool, _P, _P, _P, _D, _P),
    "cosim_runs": (c_bool, _P, _P, c_size_t, _P, _P),
    "cosim_share": (None, _P, _P),
    "timeline_create": (_P, _P, _P, _P, _P),
    "timeline_free": (None, _P),
    "timeline_layouts": (None, _P, _P),
    "timeline_nodes": (POINTER(_D), _P, _P, _P),
    "timeline_newest": (_P, _P),
    "timeline_replace": (c_bool, _P, c_size_t, _P),
    "timeline_advance": (c_bool, _P, _D, _P, _P, _P),
    "timeline_forecast": (c_size_t, _P, c_size_t, c_size_t, _P),
    "timeline_run": (c_size_t, _P, c_size_t, c_size_t, _P, _P, _P, _P),
}

Lookup = CFUNCTYPE(c_void_p, c_void_p, c_char_p)
Restart = CFUNCTYPE(c_bool, c_void_p)
Interrupted = CFUNCTYPE(c_bool)
Share = CFUNCTYPE(c_bool, c_void_p, c_size_t, c_size_t, POINTER(c_double), POINTER(c_double))


class Unavailable(Exception):
    """There is no C path here. The message is a short clause that says why."""


class BoundaryError(AssertionError):
    """Python and C disagree about a spec or a layout: a fault of this package, not of its user."""


class Host(ctypes.Structure):
    _fields_ = (
        ("user", c_void_p),
        ("lookup", Lookup),
        ("restart", Restart),
        ("instance", c_void_p),
        ("running", c_void_p),
        ("dgemm", c_void_p),
        ("dgeqrf", c_void_p),
        ("interrupted", Interrupted),
    )


class SystemStatus(ctypes.Structure):
    """The beginning of a `System` of runtime/importer/system.h."""

    _fields_ = (
        *(("fault", c_int), ("time", c_double), ("text", c_char * TEXT_SIZE)),
        *(("warnings_size", c_size_t), ("warnings", c_char * WARNINGS_SIZE)),
        ("counts", ctypes.c_uint64 * len(COUNTS)),
    )


class _Field(ctypes.Structure):
    _fields_ = (("name", c_char_p), ("rank", c_size_t), ("shape", c_size_t * 2))


class BlockLayout(ctypes.Structure):
    """A `Layout` of runtime/spec/spec.h."""

    _fields_ = (("fields", POINTER(_Field)), ("count", c_size_t), ("size", c_size_t))

    def listed(self) -> Fields:
        return [(f.name.decode(), tuple(f.shape[: f.rank])) for f in self.fields[: self.count]]


class _Entry(ctypes.Structure):
    _fields_ = (
        ("name", c_char_p),
        ("count", c_size_t),
        ("numbers", c_void_p),
        ("texts", POINTER(c_char_p)),
    )


def entry_values(value: Any) -> Sequence[str] | np.ndarray:
    """An entry of a spec as a list of texts or a flat array. An array of floats is not copied."""
    if isinstance(value, str):
        return [value]
    if isinstance(value, list | tuple) and value and isinstance(value[0], str):
        return value
    return np.ascontiguousarray(value, dtype=float).ravel()


class PackedSpec:
    """A spec in C's memory, at `entries`, for as long as this lives."""

    def __init__(self, spec: Spec) -> None:
        self.entries = (_Entry * (len(spec) + 1))()
        self._values = [entry_values(value) for value in spec.values()]
        for entry, name, values in zip(self.entries, spec, self._values, strict=False):
            entry.name, entry.count = name.encode(), len(values)
            if isinstance(values, np.ndarray):
                entry.numbers = values.ctypes.data
            else:
                entry.texts = (c_char_p * len(values))(*(text.encode() for text in values))


def create(function: Callable[..., int | None], *arguments: object) -> c_void_p:
    """What one of C's constructors makes. Its last argument takes the reason for a failure."""
    why = ctypes.create_string_buffer(TEXT_SIZE)
    if address := function(*arguments, why):
        return c_void_p(address)
    reason = why.value.decode() or messages.NO_MEMORY
    raise Unavailable(reason) if reason == messages.NO_MEMORY else BoundaryError(reason)


def library() -> ctypes.CDLL:
    """The runtime, with its functions declared.

    Raises:
        Unavailable: it is switched off, or cannot be built or loaded.
    """
    if (setting := os.environ.get(SWITCH, "").strip()).lower() in ("0", "no", "off", "false"):
        raise Unavailable(f"{SWITCH} is {setting}")
    loaded = _load()
    if isinstance(loaded, str):
        raise Unavailable(loaded)
    return loaded


@cache
def _load() -> ctypes.CDLL | str:
    sources = observer_sources()
    flags = ["-std=c99", "-O3", "-ffp-contract=fast", "-DFO_SHARED", *_vector_flags()]

    def build(target: Path) -> None:
        from fmu_observers.runtime.compiler import compile_library

        compile_library(
            [],
            target,
            reused=sources,
            include_dirs=include_dirs(),
            flags=flags,
            name="the fast path",
        )

    try:
        platform = host_platform()
        key = digest(str(platform), *flags, *(path.read_bytes() for path in with_headers(sources)))
        loaded = ctypes.CDLL(str(cached_file(key, f"observers{platform.suffix}", build)))
    except (InputError, OSError) as error:
        return str(error).split(". ")[0]
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(loaded, name)
        function.restype, function.argtypes = result, arguments
    return loaded


def _vector_flags() -> list[str]:
    """Named rather than `-march=native`, so that machines which share a cache get their own."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    has = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    if not ("X86_V3" in has or {"AVX2", "FMA3"} <= has):  # NumPy's names from 2.4 on, and before
        return []
    is_wide = has & {"X86_V4", "AVX512_SKX"}
    return ["-mavx2", "-mfma", *(["-mavx512f", "-mavx512vl"] if is_wide else [])]


@cache
def blas() -> tuple[int | None, int | None]:
    """The addresses of SciPy's dgemm and dgeqrf, where they take the integers that C passes."""
    from scipy.linalg import cython_blas, cython_lapack

    def api(name: str, result: Any, *arguments: Any) -> Callable[..., Any]:
        return ctypes.PYFUNCTYPE(result, ctypes.py_object, *arguments)((name, ctypes.pythonapi))

    def address(capsule: object) -> int | None:
        signature = api("PyCapsule_GetName", c_char_p)(capsule)
        found = api("PyCapsule_GetPointer", c_void_p, c_char_p)(capsule, signature)
        return found if b" int *" in signature else None

    return address(cython_blas.__pyx_capi__["dgemm"]), address(cython_lapack.__pyx_capi__["dgeqrf"])
