"""Studies with untidy logs, and a master that replays a log through an exported FMU."""

import shutil
from contextlib import contextmanager
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import tomlkit
from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException

from fmu_observers import Study
from fmu_observers.common.units import seconds_in
from tests.fmi.vendor import vendor_fmu

SETTINGS = {
    "ekf": {},
    "ukf": {},
    "high-gain": {"theta": 1.0},
    "high-gain-ekf": {"theta": 3.0, "decay": 0.5},
    "bank": {"theta": 3.0, "members": 3, "lifetime": 2.0},
    "kalman-like": {"forgetting": 1.0},
    "interval": {},
}
# x1' = u - a x1, x2' = k x1 - x2 / 2, y = 2 x2 + u / 2, as in tests/models/awkward.py; per hour.
TANKS = """
model Tanks
  input Real u(unit = "m/h", start = 0) "Feed";
  parameter Real k = 1;
  Real x1(unit = "m", start = 1, min = -10, max = 10) "Upper level";
  Real x2(unit = "m", start = 0, min = -10, max = 10);
  output Real y(unit = "m");
equation
  3600 * der(x1) = u - x1;
  3600 * der(x2) = k * x1 - x2 / 2;
  y = 2 * x2 + u / 2;
end Tanks;
"""


def tanks_log(rows=25, start=3.0, seed=0):
    """The tanks from (1, 0), with uneven steps, a moving input, noise within 0.01, and gaps."""
    from scipy.linalg import expm

    random = np.random.default_rng(seed)
    steps, u = random.uniform(0.05, 0.25, rows), random.uniform(0.5, 1.5, rows)
    x, y = np.array([1.0, 0.0]), np.empty(rows)
    for row in range(rows):
        y[row] = 2 * x[1] + u[row] / 2 + random.uniform(-0.01, 0.01)
        x = expm(np.array([[-1, 0, 1], [1, -0.5, 0], [0, 0, 0]]) * steps[row])[:2] @ [*x, u[row]]
    y[1:][random.random(rows - 1) < 0.2] = np.nan
    return pd.DataFrame({"time": start + np.cumsum(steps) - steps, "u": u, "y": y})


def write_study(folder, log=None, **content):
    if log is not None:
        log.to_csv(folder / "log.csv", index=False)
        content = {"data": "log.csv", **content}
    (folder / "study.toml").write_text(tomlkit.dumps(content), encoding="utf-8")
    return Study.load(folder / "study.toml")


def tanks_study(folder, kind="ekf", model=None, log=None, **changes):
    """On the equations above in hours, or on another `model` of the tanks in seconds."""
    if model is None:
        (folder / "tanks.mo").write_text(TANKS)
    prior = {"std": 0.3, "drift": 0.05}
    content = {
        "model": str(model or "tanks.mo"),
        "time_unit": "s" if model else "h",
        "tolerance": 1e-10,
        "measurements": {"y": {"std": 0.01}},
        "states": {"x1": {"start": 0.7, **prior}, "x2": prior},
        "observer": {"kind": kind, **SETTINGS.get(kind, {})},
    }
    if kind == "interval":
        content["measurements"] = {"y": {"bound": 0.0101}}
        content["states"] = {"x1": {"start": [0.5, 2]}, "x2": {"start": [-1, 1]}}
    return write_study(folder, tanks_log() if log is None else log, **content | changes)


def vendor_study(folder, kind, interface="me", model=None):
    random = np.random.default_rng(1)
    times = 0.5 + np.cumsum(random.uniform(0.01, 0.03, 10))
    y = np.where(np.arange(10) % 4 == 2, np.nan, 0.05 * np.sin(3 * times))
    return write_study(
        folder,
        pd.DataFrame({"time": times, "f": np.cos(times), "y": y}),
        model=str(model or vendor_fmu("Mass_Damper")),
        interface=interface,
        tolerance=1e-10 if interface == "me" else 1e-7,
        measurements={"y": 0.01},
        states={"*": {"std": 0.1, "drift": 0.01}},
        observer={"kind": kind, **SETTINGS[kind]},
    )


class Slave:
    """An instance in FMPy, with variables by name and its log in `messages`."""

    def __init__(self, folder, messages):
        self.description = description = fmpy.read_model_description(folder)
        self.variables = {v.name: v for v in description.modelVariables}
        self.outputs = [name for name, v in self.variables.items() if v.causality == "output"]
        self.major, self.messages = int(description.fmiVersion[0]), messages
        self.fmu = (fmi2.FMU2Slave if self.major == 2 else fmi3.FMU3Slave)(
            guid=description.guid,
            unzipDirectory=str(folder),
            modelIdentifier=description.coSimulation.modelIdentifier,
        )

        def listen(*arguments):
            self.messages.append(arguments[-1].decode())

        if self.major == 2:
            self._callbacks = fmi2.fmi2CallbackFunctions()
            self._callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(listen)
            self.fmu.instantiate(callbacks=self._callbacks)
        else:
            self.fmu.instantiate(logMessage=listen)

    def start(self, time, **values):
        self.set(**values)
        if self.major == 2:
            self.fmu.setupExperiment(startTime=time)
            self.fmu.enterInitializationMode()
        else:
            self.fmu.enterInitializationMode(startTime=time)
        self.fmu.exitInitializationMode()

    def set(self, **values):
        for name, value in values.items():
            variable = self.variables[name]
            convert = float if variable.type in ("Real", "Float64") else int
            getattr(self.fmu, f"set{variable.type}")([variable.valueReference], [convert(value)])

    def __getitem__(self, name):
        variable = self.variables[name]
        return getattr(self.fmu, f"get{variable.type}")([variable.valueReference])[0]

    def read(self):
        return {name: self[name] for name in self.outputs}

    def step(self, time, span):
        self.fmu.doStep(time, span)

    def fails(self, time, span):
        """The message of a step that must return an error."""
        try:
            self.step(time, span)
        except FMICallException as error:
            assert error.status == 3
            return self.messages[-1]
        raise AssertionError("the step succeeded")

    def save(self):
        name = "FMUstate" if self.major == 2 else "FMUState"
        state = getattr(self.fmu, f"get{name}")()
        saved = getattr(self.fmu, f"serialize{name}")(state)
        getattr(self.fmu, f"free{name}")(state)
        return saved

    def restore(self, saved):
        name = "FMUstate" if self.major == 2 else "FMUState"
        state = (self.fmu.deSerializeFMUstate if self.major == 2 else self.fmu.deserializeFMUState)(
            saved
        )
        getattr(self.fmu, f"set{name}")(state)
        getattr(self.fmu, f"free{name}")(state)

    def feed(self, row):
        """Set the inputs and samples of a row of a log."""
        for name, value in row.items():
            if f"measured({name})" in self.variables:
                self.set(**{f"valid({name})": not np.isnan(value)})
                self.set(**{f"measured({name})": 1e9 if np.isnan(value) else value})
            elif name != "time":
                self.set(**{name: value})

    def replay(self, log, seconds=1.0, rows=slice(None)):
        """The outputs after the step from each row; the last is as long as the one before it."""
        times, table = seconds * log["time"].to_numpy(), []
        spans = np.append(np.diff(times), times[-1] - times[-2])
        for time, span, row in list(zip(times, spans, log.to_dict("records"), strict=True))[rows]:
            self.feed(row)
            self.step(time, span)
            table.append(self.read())
        return pd.DataFrame(table)


@contextmanager
def unpacked(path):
    """Yield a function that makes instances of the FMU."""
    folder, made = Path(fmpy.extract(path, Path(path).with_name("unpacked 100% é"))), []

    def make(start=0.0, **values):
        made.append(Slave(folder, []))
        made[-1].start(start, **values)
        return made[-1]

    try:
        yield make
    finally:
        for slave in made:
            slave.fmu.freeInstance()
        shutil.rmtree(folder)


def exported(study, **options):
    from fmpy.validation import validate_fmu

    (path,) = study.export(study.path.with_name("observer.fmu"), **options)
    assert validate_fmu(str(path)) == []
    return path


def log_of(study):
    return pd.read_csv(study.path.with_name("log.csv"))


def replayed(study, path, **values):
    log, seconds = log_of(study), seconds_in(study.context.content.time_unit)
    with unpacked(path) as make:
        return make(seconds * log["time"][0], **values).replay(log, seconds)


def distance(study, outputs):
    """The largest difference of any `corrected(...)` from `estimate`, in nominals."""
    expected = study.estimate().to_pandas()
    with study.observer() as observer:
        scales = {v.name: v.scale for v in observer.problem.reported}
        scales |= {
            f"{s}({n})": scale for n, scale in scales.items() for s in observer.uncertainty_columns
        }
        scales |= dict.fromkeys(observer.extras, 1.0)
    gaps = [(outputs[f"corrected({n})"].to_numpy() - expected[n]) / s for n, s in scales.items()]
    return np.abs(gaps).max()
