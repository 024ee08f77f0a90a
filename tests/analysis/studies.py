"""Small studies, and FMUs stripped of their equations."""

import zipfile

import fmu_observers as fo
from fmu_observers.fmu_builder.layout import EQUATIONS_FILE

TCLAB = """
[measurements]
TS = 0.1

[unknowns]
Ua = {}
Ub = {}
CpH = {}
CpS = {}
"""


def study(folder, model, body, head=""):
    path = folder / "study.toml"
    path.write_text(f"model = '{model}'\n{head}\n{body}")
    return fo.Study.load(path)


def opaque(folder, model):
    """A copy of the model's FMU as another tool would export it."""
    target = folder / "opaque.fmu"
    with fo.load(model) as loaded, zipfile.ZipFile(loaded.path) as old:  # noqa: SIM117
        with zipfile.ZipFile(target, "w") as new:
            for name in old.namelist():
                if name != EQUATIONS_FILE:
                    new.writestr(name, old.read(name))
    return target
