"""From what the user names to a Model."""

import gc
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from fmu_observers.common.errors import InputError, suggest
from fmu_observers.common.files import PathLike
from fmu_observers.fmi.model import FmuModel
from fmu_observers.fmu_builder.build import cached_fmu
from fmu_observers.modelica.plants import modelica_path, plant_names
from fmu_observers.models.model import Model


def load(
    model: object,
    *,
    interface: Literal["me", "cs"] | None = None,
    states: Sequence[str] | None = None,
    time_unit: str | None = None,
    model_name: str | None = None,
    libraries: Sequence[PathLike] = (),
) -> Model:
    """Open a model. None of an FMU's code runs until the model is used.

    Args:
        model: a built-in plant's name, a `.mo` file, a Modelica package's folder, a `.fmu` file,
            or a PyFMI model. A PyFMI model is opened again from its file, so values set on it do
            not carry over.
        interface: "me" for Model Exchange or "cs" for Co-Simulation, instead of the better one.
        states: the names of the states, for an FMU that does not list them.
        time_unit: the unit of the model's own time, where it is not seconds and not declared.
        model_name: which model of a Modelica file or package, such as "Dairy.Lines.Chilling".
        libraries: folders of Modelica libraries that the model uses, beside `MODELICAPATH`.

    Returns:
        The model. Close it, or use it in a `with` block.

    Example:
        >>> import fmu_observers as fo
        >>> with fo.load("tclab") as model:
        ...     [state.name for state in model.states]
        ['TH', 'TS']
    """
    if not isinstance(model, str | os.PathLike):
        return FmuModel(_pyfmi_file(model), interface, states, time_unit)
    path, name = Path(model), os.fspath(model)
    if (source := modelica_path(model, model_name)) and source.exists():
        path = cached_fmu(source, model=model_name, libraries=libraries)
    elif not path.exists():
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"There is no model file {path}. Check the name and the folder.")
        raise InputError(f"'{name}' is no file or built-in plant. {suggest(name, plant_names())}")
    return FmuModel(path, interface, states, time_unit)


def _pyfmi_file(model: object) -> Path:
    if not all(hasattr(model, name) for name in ("get_model_variables", "get_version")):
        raise InputError(
            f"A {type(model).__name__} is not a model. Give a built-in plant's name, the path of "
            "a .mo or .fmu file, or a PyFMI model."
        )
    # PyFMI keeps the path in a Cython attribute, which only the garbage collector can list.
    for held in (getattr(model, "_fmu_full_path", None), *gc.get_referents(model)):
        if isinstance(held, str | bytes):
            path = Path(os.fsdecode(held))
            if path.suffix.lower() == ".fmu" and path.is_file():
                return path
    raise InputError("This PyFMI model does not tell its file. Give the path of the .fmu instead.")
