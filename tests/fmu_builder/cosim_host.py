"""Steps FMUs in libcosim. Run as a script, since a crash there would take the tests with it.

Reads a JSON list of {path, step, count, references}; writes the values after each step.
"""

import json
import sys
from pathlib import Path

from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave


def trajectory(path, step, count, references):
    execution = CosimExecution.from_step_size(round(step * 1e9))
    slave = CosimLocalSlave(fmu_path=path, instance_name="plant")
    index = execution.add_local_slave(slave)
    observer = CosimObserver.create_last_value()
    execution.add_observer(observer)
    rows = []
    for _ in range(count):
        if not execution.step():
            sys.exit(f"libcosim could not step {path}")
        rows.append(observer.last_real_values(index, references))
    return rows


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps([trajectory(**job) for job in json.load(sys.stdin)]))
