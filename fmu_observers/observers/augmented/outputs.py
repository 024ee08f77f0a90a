"""The outputs that an observer sees, from those of its model: renamed, or by a formula."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, RunError, listing, located, suggest
from fmu_observers.common.variables import Variable
from fmu_observers.models.model import Layout, Model
from fmu_observers.observers.augmented.features import Features
from fmu_observers.observers.priors import Sensor
from fmu_observers.runtime import messages


class Formulas:
    """The formulas of the sensors, and those that are reported, by name."""

    def __init__(self, model: Model, features: Features) -> None:
        texts = {n: s.formula for n, s in features.sensors.items() if s.formula is not None}
        if both := [name for name in texts if name in features.formulas]:
            raise InputError(f"{listing(both)} is a sensor and under `formulas`. Keep one.")
        self.by_name = {
            name: _read(model, "measurements" if name in texts else "formulas", name, text)
            for name, text in (texts | dict(features.formulas)).items()
        }
        self.operands = list(dict.fromkeys(n for f in self.by_name.values() for n in f.names))

    def measured(self, name: str, sensor: Sensor) -> str:
        """The variable that stands for a sensor in the model's own system."""
        return sensor.variable or name if sensor.formula is None else self.by_name[name].names[0]


def _read(model: Model, section: str, name: str, text: str) -> Any:
    from fmu_observers.models.formulas import read_quantity  # CasADi takes a while to load

    with located(f"{section}.{name}"):
        formula = read_quantity("formula", text, model, "A sensor reads a quantity.")
        if "time" in formula.names or not formula.names:
            raise InputError("A `formula` must be of the model's variables, and not of `time`.")
        return formula


class OutputMap:
    """The sensors, the reported variables, then the reported formulas.

    A sensor with a formula measures its first operand in the layout. That row holds any bias.

    Attributes:
        layout: with the operands reported too.
        picks: for each output, the row of the layout's that it is; -1 for a formula.
        computed, operands: the rows that formulas give, and those of the layout that they read.
        formulas: by name.
        function: of them all, in CasADi; None if there are none.
    """

    def __init__(self, model: Model, layout: Layout, formulas: Formulas) -> None:
        self.formulas, sensors = formulas.by_name, list(layout.sensors)
        for name in layout.unknowns:
            own = name.removeprefix("bias(").removesuffix(")")
            if own in formulas.operands and own not in (name, *sensors):
                raise InputError(f"{name} must name a sensor. {suggest(own, sensors)}")
        shown = [name for name in self.formulas if name not in model.variables]
        self.layout = replace(layout, reported=[*layout.reported, *formulas.operands])
        self._names = [*sensors, *layout.reported, *shown]
        first = len(sensors) + len(layout.reported)
        read = [i for i, name in enumerate(sensors) if name in self.formulas]
        self.computed = np.array([*read, *range(first, first + len(shown))], dtype=int)
        self.picks = np.arange(len(self._names))
        self.picks[self.computed] = -1
        biased = [i for i in read if f"bias({sensors[i]})" in layout.unknowns]
        self.operands = np.array([*range(first, first + len(formulas.operands)), *biased], int)
        self.function = self._compile(formulas.operands, biased) if self.formulas else None
        self._typical = np.array([model.variable(name).scale for name in formulas.operands])

    def _compile(self, operands: Sequence[str], biased: Sequence[int]) -> Any:
        """From the operands to the formulas' values, followed by the rows of their Jacobian."""
        import casadi as ca

        y = ca.SX.sym("y", len(self.operands))
        known = {name: y[i] for i, name in enumerate(operands)}
        values = []
        for row in self.computed.tolist():
            formula = self.formulas[self._names[row]]
            values.append(formula.symbolic(known))
            if row in biased:
                values[-1] += y[len(operands) + biased.index(row)] - known[formula.names[0]]
        column = ca.vertcat(*values)
        both = ca.vertcat(column, ca.vec(ca.jacobian(column, y).T))
        return ca.Function("formulas", [y], [ca.densify(both)])

    def variables(self, inner: Sequence[Variable]) -> tuple[Variable, ...]:
        """The outputs, where `inner` are the layout's. A formula's scale follows its operands'."""
        pairs = zip(self.picks.tolist(), self._names, strict=True)
        found = [replace(inner[pick], name=name) for pick, name in pairs]
        if self.function is not None:
            count = len(self._typical)
            point = np.array([inner[row].scale for row in self.operands])
            with np.errstate(all="ignore"):
                sizes = np.abs(self._evaluate(point)[1][:, :count]) @ self._typical
            for row, size in zip(self.computed, sizes.tolist(), strict=True):
                name, nominal = self._names[row], size if 0 < size < np.inf else None
                about = self.formulas[name].text
                found[row] = Variable(name, "computed", description=about, nominal=nominal)
        return tuple(found)

    def _evaluate(self, operands: Array) -> tuple[Array, Array]:
        assert self.function is not None
        both, count = self.function(operands).full().ravel(), len(self.computed)
        return both[:count], both[count:].reshape(count, -1)

    def values(self, inner: Array, t: float) -> Array:
        y = inner[self.picks]
        if self.function is not None:
            y[self.computed] = self._finite(self._evaluate(inner[self.operands])[0], t)
        return y

    def jacobian(self, inner: Array | None, rows: Array, t: float) -> Array:
        """From the layout's outputs, which only formulas need, and their Jacobian."""
        matrix = rows[self.picks]
        if inner is not None and self.function is not None:
            slopes = self._finite(self._evaluate(inner[self.operands])[1], t)
            matrix[self.computed] = slopes @ rows[self.operands]
        return matrix

    def _finite(self, values: Array, t: float) -> Array:
        sound = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        if not sound.all():
            name = self._names[self.computed[np.argmin(sound)]]
            raise RunError(messages.FORMULA_UNDEFINED % (t, name))
        return values

    def symbolic(self, h: Any) -> Any:
        import casadi as ca

        rows = [h[pick] for pick in self.picks.tolist()]
        if self.function is not None:
            values = self.function(h[self.operands.tolist()])
            for place, row in enumerate(self.computed):
                rows[row] = values[place]
        return ca.vertcat(*rows)

    def spec(self) -> dict[str, Any]:
        rows = {"picks": self.picks, "computed": self.computed, "operands": self.operands}
        return {**rows, "output_names": self._names}
