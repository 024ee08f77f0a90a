"""The cracker's soft sensor run live, and held against `estimate` on the same samples."""

import io
import math
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import warn
from fmu_observers.demos.fcc import record
from fmu_observers.live.csv.stream import follow_stream
from fmu_observers.live.sensor import soft_sensor
from fmu_observers.logs.write import write_table
from fmu_observers.report.page import Section, Table
from fmu_observers.study.file.live_schema import LiveTable
from fmu_observers.study.result import Result, with_opening
from fmu_observers.study.study import Study

# The rows in which a thermocouple has failed.
FAILED = range(240, 270)


def fcc(folder: Path) -> Result:
    record(folder)
    log = pd.read_csv(folder / "data.csv")
    log.loc[FAILED, "T_ra"] = math.nan
    write_table(log, folder / "data.csv")
    study = Study.load(folder / "study.toml")
    offline = study.estimate()
    if find_spec("asyncua"):
        from fmu_observers.demos.live_server import attach

        table, said = attach(study.context, log)
    else:
        warn(
            "Without asyncua there is no OPC UA server, so the rows come through a pipe. "
            "Install it with: pip install 'fmu-observers[opcua]'"
        )
        table, said = _pipe(study, folder / "data.csv")
    estimates = list(offline.run.columns.groups["value"].values())
    difference = np.abs(table - offline.run.table)[:, estimates].max()
    said.append(f"The live estimates differ from those of `estimate` by {difference:.1g} at most.")
    messages = Table(["message"], [[message] for message in said])
    live = replace(offline, run=replace(offline.run, table=table))
    return with_opening(live, Section("The live run", table=messages))


def _pipe(study: Study, log: Path) -> tuple[Array, list[str]]:
    """The rows and messages of a soft sensor that reads the log as a stream."""
    said: list[str] = []
    output = io.StringIO()
    piped = study.context.changed(live=LiveTable())
    with soft_sensor(piped, None, said.append) as sensor, log.open("rb") as stream:
        follow_stream(sensor, output, lambda: False, stream.read)
    return np.genfromtxt(io.StringIO(output.getvalue()), delimiter=",", skip_header=1), said
