"""Small models written directly as equations, and an FMU instance addressed by names."""

import ctypes
import math
from types import SimpleNamespace

import casadi as ca
import fmpy
import numpy as np
from fmpy import fmi2

from fmu_observers.common.variables import Variable
from fmu_observers.modelica.equations import Equations


def equations_of(name, variables, write, description=""):
    """`write(symbols)` gives a derivative per state, a definition per computed variable, and
    start expressions under the key "starts"."""
    symbols = {v.name: ca.SX.sym(f"v{i}") for i, v in enumerate(variables)}
    time = ca.SX.sym("time")
    written = write(SimpleNamespace(time=time, **symbols))

    def of_role(role):
        return {v.name: ca.SX(written[v.name]) for v in variables if v.role == role}

    return Equations(
        name,
        description,
        {v.name: v for v in variables},
        time,
        symbols,
        of_role("computed"),
        of_role("state"),
        written.get("starts", {}),
    )


def tank():
    """One of each kind of variable."""
    return equations_of(
        "heated-tank",
        [
            Variable("k", "parameter", 0.5),
            Variable("T", "state", 20.0, "degC", nominal=50.0, is_output=True),
            Variable("level", "state", 2.0, "m", "Liquid level", min=0.0, max=10.0),
            Variable("inflow", "input", 0.25, "m3/h"),
            Variable("T0", "parameter", 19.0, "degC"),
            Variable("heaters", "parameter", 2, type="integer", min=0),
            Variable("insulated", "parameter", 0, type="boolean"),
            Variable("on", "input", 1, type="boolean"),
            Variable("gear", "input", 1, type="integer"),
            Variable("power", "computed", unit="kW"),
            Variable("outflow", "computed", unit="bushels of joy", is_output=True),
            Variable("high", "computed", type="boolean", is_output=True),
            Variable("twice", "computed", type="integer"),
        ],
        lambda s: {
            "power": 1.5 * s.heaters,
            "outflow": s.k * ca.sqrt(ca.fmax(s.level, 0)),
            "high": s.level > 1,
            "twice": 2 * s.gear,
            "level": s.gear * s.inflow - s.outflow,
            "T": ca.if_else(s.on, s.power, 0) - ca.if_else(s.insulated, 0, 0.1 * (s.T - s.T0)),
            "starts": {"T": s.T0 + 1},
        },
    )


class Running:
    """An instance in FMPy, the same for FMI 2 and 3."""

    def __init__(self, folder, interface="CoSimulation", **options):
        self.description = fmpy.read_model_description(folder, validate=False)
        self.variables = {v.name: v for v in self.description.modelVariables}
        self.is_fmi2 = self.description.fmiVersion == "2.0"
        self.log = log = []

        def note(*arguments):
            log.append(arguments[-1].decode())

        if not self.is_fmi2:
            self.fmu = fmpy.instantiate_fmu(
                str(folder), self.description, interface, logger=note, **options
            )
            return
        # For FMI 2, `logger=` would leave FMPy's one global callback pointing at freed memory.
        self._callbacks = fmi2.fmi2CallbackFunctions()
        self._callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(note)
        self.fmu = (fmi2.FMU2Slave if interface == "CoSimulation" else fmi2.FMU2Model)(
            guid=self.description.guid,
            unzipDirectory=str(folder),
            modelIdentifier=self.description.coSimulation.modelIdentifier,
        )
        self.fmu.instantiate(callbacks=self._callbacks, **options)

    def references(self, names):
        return [self.variables[name].valueReference for name in names]

    def get(self, *names):
        return [
            getattr(self.fmu, f"get{self.variables[name].type}")(self.references([name]))[0]
            for name in names
        ]

    def set(self, **values):
        for name, value in values.items():
            getattr(self.fmu, f"set{self.variables[name].type}")(self.references([name]), [value])
        return self

    def enter(self, **experiment):
        if self.is_fmi2:
            self.fmu.setupExperiment(**experiment)
        self.fmu.enterInitializationMode(**({} if self.is_fmi2 else experiment))
        return self

    def start(self, **experiment):
        self.enter(**experiment).fmu.exitInitializationMode()
        return self

    def step(self, t, span):
        self.fmu.doStep(t, span)
        return self

    def derivatives(self):
        n = len(self.description.derivatives)
        values = (ctypes.c_double * n)(*[math.nan] * n)
        read = self.fmu.getDerivatives if self.is_fmi2 else self.fmu.getContinuousStateDerivatives
        read(values, n)
        return list(values)

    def jacobian(self, unknowns, knowns):
        rows = self.references(unknowns)
        columns = [
            self.fmu.getDirectionalDerivative(rows, [j], [1]) for j in self.references(knowns)
        ]
        return np.array(columns).T

    def save(self):
        return (self.fmu.getFMUstate if self.is_fmi2 else self.fmu.getFMUState)()

    def restore(self, state):
        (self.fmu.setFMUstate if self.is_fmi2 else self.fmu.setFMUState)(state)

    def free(self, state):
        (self.fmu.freeFMUstate if self.is_fmi2 else self.fmu.freeFMUState)(state)

    def dump(self):
        state = self.save()
        data = (self.fmu.serializeFMUstate if self.is_fmi2 else self.fmu.serializeFMUState)(state)
        self.free(state)
        return data

    def load(self, data):
        read = self.fmu.deSerializeFMUstate if self.is_fmi2 else self.fmu.deserializeFMUState
        state = read(data)
        self.restore(state)
        self.free(state)
        return self
