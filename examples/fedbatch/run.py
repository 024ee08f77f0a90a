"""Biomass in a measured yeast fed batch: python run.py FOLDER [REPORT.html]

FOLDER holds online.CSV, CO2.dat and offline.csv of one run, unedited, from
https://github.com/PSenck/biomoni (Examples/example_data; Paul Senck, GPL-3.0-or-later).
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
    rows = result.to_pandas().set_index("timestamp").loc[pd.to_datetime(lab["ts"], dayfirst=True)]
    table = rows[["time", "cX", "std(cX)"]].set_axis(["hours", "estimate", "std"], axis=1)
    table.insert(1, "lab", lab["cX"].to_numpy())
    error = table["estimate"] - table["lab"]
    print(table.round(2).to_string(index=False))
    print(f"RMS error of the biomass: {np.sqrt(np.mean(error**2)):.2f} g/l")
    print(f"Within two standard deviations: {np.mean(abs(error) <= 2 * table['std']):.0%}")
    print(result.verdict)
    return table


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), *sys.argv[2:])
