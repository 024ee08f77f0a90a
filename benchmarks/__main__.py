"""Measure the targets. The exit status is 1 if one is missed."""

import argparse
import os
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import commands, defaults, filters, mpc, reduced_rank, scale, trust

PARTS = {
    "small": filters.small,
    "large": filters.large,
    "growth": filters.growth,
    "scale": scale.tube,
    "rank": reduced_rank.tube,
    "long-log": commands.long_log,
    "validate": commands.validation,
    "start-up": commands.start_up,
    "workers": commands.workers,
    "defaults": defaults.defaults,
    "verdicts": trust.verdicts,
    "mpc": mpc.race,
    "mpc-unstable": mpc.unstable,
    "mpc-economic": mpc.economic,
}
PACKAGES = ("fmu-observers", "numpy", "scipy", "fmpy", "casadi", "filterpy", "do-mpc")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(PARTS)}")
    print(f"{os.cpu_count()} cores;", ", ".join(f"{name} {version(name)}" for name in PACKAGES))
    targets = []
    for name in names:
        # One thread, since idle BLAS threads spin and would count as processor time.
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
            targets += PARTS[name](Path(folder))
    print("", *targets, sep="\n")
    return 0 if all(target.met for target in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
