"""Running an exported FMU in host.c."""

import subprocess
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd

from fmu_observers.common.units import seconds_in
from tests.export.support import log_of

HOST = Path(__file__).with_name("host.c")


def run_host(command, study, folder, binary, resources, calls=0, **options):
    """The real outputs for the study's log, and what the host said."""
    description, log = fmpy.read_model_description(folder), log_of(study)
    variables = {v.name: v for v in description.modelVariables}
    measured = [name for name in log if f"measured({name})" in variables]
    reals = {name: log[name] for name in log if name not in ("time", *measured)}
    reals |= {f"measured({name})": log[name].fillna(0) for name in measured}
    flags = {f"valid({name})": log[name].notna() for name in measured}
    outputs = [
        name
        for name, v in variables.items()
        if v.causality == "output" and v.type in ("Real", "Float64")
    ]
    times = log["time"].to_numpy() * seconds_in(study.context.content.time_unit)
    spans = np.append(np.diff(times), times[-1] - times[-2])
    numbers = []
    for names in (reals, flags, outputs):
        numbers += [len(names), *(variables[name].valueReference for name in names)]
    numbers += [len(log), *np.column_stack([times, spans, *reals.values(), *flags.values()]).flat]
    done = subprocess.run(
        [*command, binary, description.guid, resources, str(calls)],
        input=" ".join(map(str, numbers)),
        capture_output=True,
        text=True,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return pd.DataFrame(np.loadtxt(done.stdout.splitlines()), columns=outputs), done.stderr
