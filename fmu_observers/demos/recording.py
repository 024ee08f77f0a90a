"""A simulated plant's log, as the demos write it."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from fmu_observers.common.arrays import Array
from fmu_observers.logs.write import write_table
from fmu_observers.models.model import Value
from fmu_observers.study.jobs.simulate import simulate


def true_run(
    plant: str,
    times: Array,
    schedule: Mapping[str, Array],
    *,
    values: Mapping[str, Value] | None = None,
    outputs: tuple[str, ...] = (),
    time_unit: str = "s",
) -> pd.DataFrame:
    """The plant at evenly spaced `times` from 0, with the inputs and parameters of `schedule`."""
    inputs = pd.DataFrame({"time": times, **schedule})
    truth = simulate(
        plant,
        times[-1],
        times[-1] / (len(times) - 1),
        inputs=inputs,
        values=values,
        outputs=outputs,
        time_unit=time_unit,
    )
    return truth.assign(**schedule)


def steps(times: Array, levels: Mapping[float, float]) -> Array:
    """A signal that takes each level from its time on."""
    return np.array(list(levels.values()), float)[np.searchsorted(list(levels), times + 1e-9) - 1]


def white_noise(truth: pd.DataFrame, stds: Mapping[str, float], seed: int) -> dict[str, Array]:
    """Noisy samples of the named columns."""
    random = np.random.default_rng(seed)
    return {n: truth[n].to_numpy() + random.normal(0, std, len(truth)) for n, std in stds.items()}


def write_logs(
    folder: Path, truth: pd.DataFrame, logged: tuple[str, ...], samples: Mapping[str, Array]
) -> None:
    """Write truth.csv, and data.csv with the `logged` inputs and the sensors' `samples`."""
    write_table(truth, folder / "truth.csv")
    write_table(truth[["time", *logged]].assign(**samples), folder / "data.csv")
