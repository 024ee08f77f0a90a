"""A law as the source of a Modelica function."""

import re
import textwrap

from fmu_observers.analysis.identification.law import Law
from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError
from fmu_observers.common.variables import Variable


def function_text(law: Law, name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
        raise InputError(f"'{name}' is no Modelica name. Use letters, digits and underscores.")
    arguments, values = law.corners()
    visited = " or ".join(f"(x >= {low!r} and x <= {high!r})" for low, high in law.spans)
    return f"""\
function {name} "A law recovered by fmu-observers, linear between its rows"
  input Real x "{_described(law.argument)}";
  output Real y "{_described(law.variable)}";
  output Real unvisited "1 where the log has not been: there y is held, or bridges a gap";
protected
  constant Real xs[{len(arguments)}] = {_array(arguments)};
  constant Real ys[{len(values)}] = {_array(values)};
algorithm
  y := ys[1];
  for i in 1:{len(values) - 1} loop
    y := y + (ys[i + 1] - ys[i])*min(max((x - xs[i])/(xs[i + 1] - xs[i]), 0), 1);
  end for;
  unvisited := if {visited} then 0 else 1;
end {name};
"""


def _described(variable: Variable) -> str:
    text = f"{variable.name} in {variable.unit}" if variable.unit else variable.name
    return re.sub(r'["\\]', r"\\\g<0>", " ".join(text.split()))


def _array(values: Array) -> str:
    lines = textwrap.wrap(", ".join(map(repr, values.tolist())), 96, break_on_hyphens=False)
    return "{\n    " + "\n    ".join(lines) + "}"
