"""The two bioreactors of Meslem, Ramdani and Candau, with bounds on their substrate."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fmu_observers.demos.recording import steps, true_run, write_logs

# The largest error of a sample: 2% of the final biomass.
BOUNDS = {"contois": 0.00184, "digester": 0.0169}


def record_contois(folder: Path) -> None:
    _record(folder, "contois", {0: 0.08, 10: 0.02, 20: 0.08}, {"a1": 1.0, "a4": 0.1})


def record_digester(folder: Path) -> None:
    _record(folder, "digester", {0: 0.36}, {"mu_0": 1.2, "k_s": 7.1})


def _record(
    folder: Path, plant: str, dilution: Mapping[float, float], unknowns: Mapping[str, float]
) -> None:
    hours = np.arange(1001) / 20
    schedule = {"u": steps(hours, dilution)}
    truth = true_run(plant, hours, schedule, values=unknowns, time_unit="h").assign(**unknowns)
    errors = np.random.default_rng(1).uniform(-1, 1, len(hours)) * BOUNDS[plant]
    write_logs(folder, truth, ("u",), {"x1": truth["x1"].to_numpy() + errors})
