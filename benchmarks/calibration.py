"""How often the 95% intervals of `tune` hold the truth: python -m benchmarks.calibration [FITS]

The plants are simulated here, by their exact solutions.
"""

import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fmu_observers as fo

MODEL = """
model Lag
  parameter Real k = 1, gain = 1;
  input Real u(start = 0);
  Real x(start = 0);
equation
  der(x) = -k*x + gain*u;
end Lag;
"""
STUDY = """
model = "lag.mo"
states.x = { std = 1, drift = 0.05 }
unknowns.k = { start = 0.3, std = 0.2, positive = true }
unknowns.gain = { start = 1.5, std = 1 }
measurements.x = 0.1
"""
LAB = 'measurements.lab = { variable = "x", std = 0.1, use = "score" }\n'
TRUTH = {"k.start": 0.2, "gain.start": 2.0, "x.std": 0.3, "x.drift": 0.2}


def record(
    random: np.random.Generator, rows: int = 300, gain: float = 2.0, colour: float = 0.0
) -> pd.DataFrame:
    """A row a second, and a lab value in every 15th. `colour` is the std of the sensor's bias."""
    decay, fading = np.exp(-TRUTH["k.start"]), np.exp(-1 / 40)
    u = np.repeat(random.normal(0, 0.3, rows // 10 + 1), 10)[:rows]
    x, bias = [random.normal()], [random.normal(0, colour)]
    for held in u[:-1]:
        mean = decay * x[-1] + (1 - decay) / TRUTH["k.start"] * gain * held
        x.append(random.normal(mean, TRUTH["x.drift"] * np.sqrt((1 - decay**2) / 0.4)))
        bias.append(random.normal(fading * bias[-1], colour * np.sqrt(1 - fading**2)))
    lab = np.where(np.arange(rows) % 15 == 7, random.normal(x, 0.1), np.nan)
    sensor = random.normal(np.add(x, bias), TRUTH["x.std"])
    return pd.DataFrame({"time": np.arange(rows), "u": u, "x": sensor, "lab": lab})


def write(folder: Path, text: str = STUDY) -> fo.Study:
    (folder / "lag.mo").write_text(MODEL)
    (folder / "study.toml").write_text(text)
    return fo.Study.load(folder / "study.toml")


CASES: dict[str, tuple[str, Callable[[np.random.Generator], dict[str, Any]]]] = {
    "next sample": (STUDY, lambda random: {"data": record(random)}),
    "horizon": (STUDY, lambda random: {"data": record(random), "horizon": 5, "starts": 1}),
    "coloured sensor, withheld lab": (
        STUDY + LAB,
        lambda random: {"runs": [record(random, colour=1) for _ in range(2)], "starts": 1},
    ),
}


def coverage(folder: Path, case: str, fits: int) -> Counter[str]:
    """The number of fits whose interval holds each true value, and of those with each finding."""
    text, options = CASES[case]
    study, counts = write(folder, text), Counter[str]()
    for seed in range(fits):
        with warnings.catch_warnings(action="ignore"):
            tuning = study.tune(**options(np.random.default_rng(seed)), holdout=0, workers=1)
        found = tuning.settings
        counts.update(n for n, truth in TRUTH.items() if found[n].low <= truth <= found[n].high)
        counts.update({finding.code for finding in tuning.findings})
    return counts


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        for name in sys.argv[2:] or CASES:
            fits = int(sys.argv[1]) if sys.argv[1:] else 100
            print(f"{name}, of {fits}:", dict(coverage(Path(temporary), name, fits)), flush=True)
