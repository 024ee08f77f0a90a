"""Every built-in plant as an FMU, against SciPy and CasADi on its equations."""

import importlib.util
import json
import subprocess
import sys
import zipfile
from functools import cache
from pathlib import Path

import casadi as ca
import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from scipy.integrate import solve_ivp

from fmu_observers.fmu_builder.build import cached_fmu
from fmu_observers.fmu_builder.layout import EQUATIONS_FILE
from fmu_observers.modelica.plants import plant_names, plant_path
from fmu_observers.modelica.store import loads

STEPS = 4
each_plant = pytest.mark.parametrize("name", plant_names())


class Plant:
    """A plant's equations, and a trajectory from states nudged off their starts."""

    def __init__(self, name):
        with zipfile.ZipFile(cached_fmu(plant_path(name))) as archive:
            self.equations = equations = loads(archive.read(EQUATIONS_FILE).decode())
        self.states = list(equations.derivatives)
        self.settings = equations.names("input") + equations.names("parameter")
        self.x, self.p = equations.vector(self.states), equations.vector(self.settings)
        self.scales = np.array([equations.variables[name].scale for name in self.states])
        starts = np.array([equations.variables[name].start for name in self.states])
        self.x0 = starts * (1 + 0.002 * np.cos(np.arange(len(starts))))
        self.p0 = [equations.variables[name].start for name in self.settings]
        self.rates = equations.resolve(ca.vertcat(*equations.derivatives.values()))

        f, jacobian = self.function(self.rates), self.function(ca.jacobian(self.rates, self.x))
        # Long enough for the quickest state to move by about a fifth, in whole seconds.
        quickest = np.max(np.abs(f(0, self.x0).ravel()) / self.scales)
        self.step = float(np.ceil(0.2 / STEPS / max(quickest, 1e-5)))
        self.times = self.step * np.arange(STEPS + 1)
        self.expected = solve_ivp(
            lambda t, x: f(t, x).ravel(),
            (0, self.times[-1]),
            self.x0,
            "LSODA",
            self.times,
            jac=jacobian,
            rtol=1e-12,
            atol=1e-13 * self.scales,
        ).y.T

    def function(self, expression):
        function = ca.Function("f", [self.equations.time, self.x, self.p], [expression])
        return lambda t, x: function(t, x, self.p0).full()

    def error(self, rows):
        return np.max(np.abs(rows - self.expected) / (self.scales + np.abs(self.expected)))


plant_named = cache(Plant)


@each_plant
def test_validates_without_remark(name, fmi):
    assert validate_fmu(str(cached_fmu(plant_path(name), fmi=fmi))) == []


@each_plant
@pytest.mark.parametrize(("interface", "bound"), [("CoSimulation", 1e-9), ("ModelExchange", 1e-6)])
def test_follows_scipy(name, fmi, interface, bound):
    plant = plant_named(name)
    result = fmpy.simulate_fmu(
        str(cached_fmu(plant_path(name), fmi=fmi)),
        validate=False,
        fmi_type=interface,
        stop_time=plant.times[-1],
        output_interval=plant.step,
        relative_tolerance=1e-10 if interface == "ModelExchange" else None,
        start_values=dict(zip(plant.states, plant.x0, strict=True)),
        output=plant.states,
    )
    assert np.ptp(plant.expected / plant.scales, axis=0).max() > 1e-3
    assert plant.error(np.column_stack([result[state] for state in plant.states])) < bound


@each_plant
def test_values_and_directional_derivatives_equal_the_equations(name, run):
    plant = plant_named(name)
    equations, computed = plant.equations, list(plant.equations.definitions)
    instance = run(cached_fmu(plant_path(name)), "ModelExchange")
    instance.set(**dict(zip(plant.states, plant.x0, strict=True))).start()

    def reals(names):
        return [name for name in names if equations.variables[name].type == "real"]

    unknowns = [f"der({state})" for state in plant.states] + reals(computed)
    knowns = reals(plant.states + plant.settings)
    values = ca.vertcat(plant.rates, equations.resolve(equations.vector(reals(computed))))
    jacobian = plant.function(ca.jacobian(values, equations.vector(knowns)))(0, plant.x0)
    expected = plant.function(values)(0, plant.x0).ravel()
    np.testing.assert_allclose(instance.get(*unknowns), expected, rtol=1e-11, atol=1e-14)
    np.testing.assert_allclose(instance.jacobian(unknowns, knowns), jacobian, rtol=1e-9, atol=1e-13)


@pytest.mark.skipif(not importlib.util.find_spec("libcosimpy"), reason="libcosimpy is absent")
def test_libcosim_gives_the_same_trajectories(run, tmp_path):
    jobs, expected = [], []
    for name in plant_names():
        plant, path = plant_named(name), cached_fmu(plant_path(name))
        instance = run(path).start()
        references = instance.references(plant.states)
        jobs.append(
            {"path": str(path), "step": plant.step, "count": STEPS, "references": references}
        )
        expected.append([instance.step(t, plant.step).get(*plant.states) for t in plant.times[:-1]])
    output = tmp_path / "trajectories.json"
    host = [sys.executable, Path(__file__).with_name("cosim_host.py"), output]
    subprocess.run(host, input=json.dumps(jobs), text=True, check=True, timeout=120)
    for job, rows, wanted in zip(jobs, json.loads(output.read_text()), expected, strict=True):
        np.testing.assert_allclose(rows, wanted, rtol=1e-13, err_msg=job["path"])


def test_fcc_holds_its_reference_to_the_printed_digits(run, fmi):
    instance = run(cached_fmu(plant_path("fcc"), fmi=fmi)).start().step(0, 3600)
    reference = [775.188845, 944.994130, 1.045474, 0.275714]
    assert instance.get("T_ra", "T_rg", "C_sc", "C_rc") == pytest.approx(reference, rel=0, abs=5e-7)
