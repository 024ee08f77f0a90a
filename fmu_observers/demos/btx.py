"""A column of three components, known by its tray temperatures alone."""

from pathlib import Path

import numpy as np

from fmu_observers.common.files import write_text
from fmu_observers.demos.recording import steps, true_run, white_noise, write_logs

HOUR = 3600


def record(folder: Path, seed: int = 1) -> None:
    model = folder / "btx_column.mo"
    write_text(model, Path(__file__).with_name(model.name).read_text(encoding="utf-8"))
    times = np.arange(0, 8 * HOUR + 1, 60.0)
    schedule = {
        "L": steps(times, {0: 1.0, 6.5 * HOUR: 1.03}),
        "z[1]": np.interp(times / HOUR, [3.5, 4.5], [0.43, 0.37]),
        "z[2]": np.interp(times / HOUR, [5, 6], [0.3, 0.36]),
    }
    trays = tuple(f"T[{k}]" for k in range(2, 11))
    truth = true_run(str(model), times, schedule, outputs=trays)
    # The log begins when the column has left the design's profile, from which the filter starts.
    truth = truth[times >= 2 * HOUR].reset_index(drop=True)
    truth["time"] -= 2 * HOUR
    write_logs(folder, truth, ("L",), white_noise(truth, dict.fromkeys(trays, 0.1), seed))
