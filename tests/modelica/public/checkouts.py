"""Other projects' Modelica, which the tests take from a folder that the developer fills."""

import os
from pathlib import Path

import pytest

VARIABLE = "FMU_OBSERVERS_MODELICA"


def checkout(repository):
    folder = Path(os.environ.get(VARIABLE, "."), repository)
    if VARIABLE not in os.environ or not folder.is_dir():
        pytest.skip(f"set {VARIABLE} to a folder that holds a checkout of {repository}")
    return folder
