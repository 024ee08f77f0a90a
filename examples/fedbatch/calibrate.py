"""Calibrate the yeast's constants: python calibrate.py STUDY FOLDER [FOLDER ...]

Each FOLDER holds the three files of a run; run.py says where to get them. STUDY is written.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import fmu_observers as fo

FILES = ("online.CSV", "CO2.dat", "offline.csv")
# The noise levels stay as they are. Two runs cannot show how far a third will differ.
NOISE = ("*.drift", "*.std", "*.correlation_time")


def main(target: Path, folders: Sequence[Path]) -> fo.Study:
    runs = [[folder / name for name in FILES] for folder in folders]
    study = fo.Study.load(Path(__file__).with_name("uncalibrated.toml"))
    # No lab value is from the night. Far starts use that to let the ethanol last until the morning,
    # though the CO2 shows its end after 11 hours.
    tuning = study.tune(runs=runs, fix=NOISE, holdout=0, starts=1)
    print(tuning)
    return tuning.save(target)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), [Path(folder) for folder in sys.argv[2:]])
