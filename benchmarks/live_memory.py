"""The memory of `fmu-observers live` over a million rows of the cracker. Needs Linux.

python benchmarks/live_memory.py [ROWS]
"""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from fmu_observers.demos.catalogue import STUDIES

TOLERATED_MIB = 5


def feed(pipe, rows):
    """A row a second. One in a thousand comes ten rows late, and as many have a bad cell."""
    random = np.random.default_rng(0)
    with pipe:
        pipe.write("time,R_c,R_ai,T_tf,T_ra,T_rg\n")
        for first in range(0, rows, 1000):
            samples = random.normal([793.8033, 974.2451], 0.1, (1000, 2))
            lines = [
                f"{first + i},290,28,492.8,{'Bad' if i == 700 else a},{b}\n"
                for i, (a, b) in enumerate(samples.tolist())
            ]
            lines.insert(510, lines.pop(500))
            pipe.write("".join(lines))


def resident_mib(supervisor):
    worker = Path(f"/proc/{supervisor}/task/{supervisor}/children").read_text().split()[0]
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{worker}/status").read_text())[1]) / 1024


def main(rows=1_000_000):
    sizes, began = [], time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fmu_observers", "live", STUDIES / "fcc.toml"]
        command += ["--checkpoint", Path(folder, "state")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, text=True, **pipes) as live:
            # The extra rows keep the process alive for the last reading.
            threading.Thread(target=feed, args=(live.stdin, rows + 1000)).start()
            for count, _ in enumerate(live.stdout):
                if count and count % (rows // 10) == 0:
                    sizes.append(resident_mib(live.pid))
                    print(f"{count:>9,} rows  {sizes[-1]:.1f} MiB", flush=True)
    times = os.times()
    work = times.children_user + times.children_system
    print(f"{time.monotonic() - began:.0f} s, of which {work:.0f} s of CPU")
    return live.returncode or max(sizes) - sizes[0] > TOLERATED_MIB


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
