"""Biomass in a measured yeast fed batch: python run.py FOLDER [REPORT.html]

FOLDER holds online.CSV, CO2.dat and offline.csv of run F5, unedited, from
https://github.com/PSenck/biomoni (Examples/example_data/F5; Paul Senck, GPL-3.0-or-later).
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fmu_observers as fo


def main(folder: Path, report: str | None = None) -> pd.DataFrame:
    files = [folder / name for name in ("online.CSV", "CO2.dat", "offline.csv")]
    result = fo.Study.load(Path(__file__).with_name("study.toml")).estimate(files)
    if report:
        result.report(report)

    lab = pd.read_csv(folder / "offline.csv", sep=";").dropna(subset="cX")
    estimate = np.interp(lab["t"], result["time"], result["cX"])
    table = pd.DataFrame({"hours": lab["t"], "lab": lab["cX"], "estimate": estimate})
    error = table["estimate"] - table["lab"]
    print(table.round(2).to_string(index=False))
    print(f"RMS error of the biomass: {np.sqrt(np.mean(error**2)):.2f} g/l")
    print(f"Median relative error: {np.median(abs(error) / table['lab']):.0%}")
    print(f"Correlation with the lab: {table['estimate'].corr(table['lab']):.3f}")
    print(result.verdict)
    return table


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), *sys.argv[2:])
