"""The catalytic cracker: air steps, and a coke factor that ramps up unmeasured."""

from pathlib import Path

import numpy as np

from fmu_observers.demos.recording import steps, true_run, white_noise, write_logs

# At rest with R_ai = 28 kg/s.
START = {"T_ra": 793.80330, "T_rg": 974.24509, "C_sc": 1.06022, "C_rc": 0.22503}


def record(folder: Path, seed: int = 1) -> None:
    hours = np.arange(20 * 60 + 1) / 60
    schedule = {
        "R_ai": steps(hours, {0: 28, 3: 29, 6: 30, 14: 29}),
        "R_c": steps(hours, {0: 290}),
        "T_tf": steps(hours, {0: 492.8}),
        "F_cf": np.interp(hours, [10, 12], [0, 5.6e-4]),
    }
    times = np.round(hours * 3600)
    truth = true_run("fcc", times, schedule, values=START, outputs=("O_fg",))
    samples = white_noise(truth, {"T_ra": 0.1, "T_rg": 0.1}, seed)
    write_logs(folder, truth, ("R_c", "R_ai", "T_tf"), samples)
