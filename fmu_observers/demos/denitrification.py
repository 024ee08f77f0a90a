"""A denitrifying reactor whose kinetics the observer does not know."""

from pathlib import Path

import numpy as np

from fmu_observers.demos.recording import steps, true_run, write_logs


def record(folder: Path, period: int = 25) -> None:
    """50 hours, with both samples every `period` minutes."""
    hours = np.arange(0, 50 * 60 + 1, period) / 60
    dilution = {"D": steps(hours, {0: 0.1, 10: 0.2, 20: 0.1, 30: 0.2, 40: 0.1})}
    truth = true_run(
        "denitrification", hours, dilution, outputs=("alpha1", "alpha2", "mu1"), time_unit="h"
    )
    write_logs(folder, truth, ("D",), {name: truth[name].to_numpy() for name in ("x", "s3")})
