"""Runs a plant and an observer in libcosim. A script, since a crash there would end the tests.

Reads a JSON job, and writes the values of `watched` after each step. The job has an `ssp` folder,
or else `fmus` and `wires`, in which a variable is [FMU's name, value reference].
"""

import json
import sys
from pathlib import Path

from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave


def run(step, count, watched, ssp=None, fmus=None, wires=()):
    if ssp:
        execution = CosimExecution.from_ssp_file(ssp, round(step * 1e9))
    else:
        execution = CosimExecution.from_step_size(round(step * 1e9))
        slaves = [CosimLocalSlave(fmu_path=path, instance_name=name) for name, path in fmus.items()]
        for slave in slaves:
            execution.add_local_slave(slave)
    index = execution.slave_index_from_instance_name
    for (source, output), (sink, into) in wires:
        execution.connect_real_variables(index(source), output, index(sink), into)
    observer = CosimObserver.create_last_value()
    execution.add_observer(observer)
    rows = []
    for _ in range(count):
        if not execution.step():
            sys.exit("libcosim could not step")
        rows.append([observer.last_real_values(index(fmu), [ref])[0] for fmu, ref in watched])
    return rows


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps([run(**job) for job in json.load(sys.stdin)]))
