"""Small plants for the observers that need structure, and ways to run them."""

import zipfile

import numpy as np
import pandas as pd

import fmu_observers as fo
from fmu_observers.common.cache import cached_file, digest

# Several plants share a model, so that few FMUs are built; measurements pick one out.
SOURCE = """
model Shapes
  input Real u(start = 1);
  parameter Real g = 9.81, c = 0.3, a = 0;
  Real p(start = 1), v(start = -1) "With a, a chain of integrators";
  Real angle(start = 1), w(start = 0) "A pendulum";
  Real r1(start = 0), r2(start = 1) "A rotation at the speed u";
  Real k1(start = 0), k2(start = 1) "The counter-example to constant gains";
  output Real mix, height, doubled;
equation
  der(p) = v;
  der(v) = a;
  der(angle) = w;
  der(w) = -g*sin(angle) - c*w + u;
  der(r1) = u*r2;
  der(r2) = -u*r1;
  der(k1) = u*k2;
  der(k2) = 0;
  mix = angle + 0.2*w;
  height = -cos(angle);
  doubled = -2*p;
end Shapes;
"""
PASSENGERS = "ignore:No measurement depends on"


def shapes_file():
    return cached_file(digest(SOURCE), "shapes.mo", lambda path: path.write_text(SOURCE))


def load(model, way="equations"):
    """`model` with its equations, or as an opaque FMU by the interface "me" or "cs"."""
    if way == "equations":
        return fo.load(model)
    with fo.load(model) as built:
        source = built.path

    def strip(target):
        with zipfile.ZipFile(source) as full, zipfile.ZipFile(target, "w") as bare:
            for name in full.namelist():
                if not name.startswith("extra/"):
                    bare.writestr(name, full.read(name))

    return fo.load(cached_file(digest("opaque", str(source)), source.name, strip), interface=way)


def truth(model, times, values=None, **schedule):
    """The plant at evenly spaced `times`, with its inputs."""
    inputs = pd.DataFrame({"time": times, **schedule})
    table = fo.simulate(model, times[-1], times[1], inputs=inputs, values=values)
    return table.assign(**schedule)


def follow(observer, log):
    """The result rows of stepping through a table."""
    inputs, sensors = [v.name for v in observer.system.inputs], list(observer.problem.sensors)
    rows = [
        observer.step(row["time"], {n: row[n] for n in inputs}, {n: row[n] for n in sensors})
        for row in log.to_dict("records")
    ]
    return pd.DataFrame([row.to_dict() for row in rows], index=log.index)


def untidy(log, names, seed=0):
    """`log` with rows dropped and gaps in each named channel. Its inputs must be constant."""
    random = np.random.default_rng(seed)
    kept = log[(random.random(len(log)) < 0.7) | (log.index == 0)].copy()
    for name in names:
        kept.loc[random.random(len(kept)) < 0.3, name] = np.nan
    return kept


def last_error(estimates, true, names):
    return float((estimates[names] - true[names]).dropna().abs().iloc[-5:].max().max())
