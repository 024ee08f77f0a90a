"""Results that do not depend on the unit of a state, and outputs that are means."""

import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from tests.analysis.studies import opaque, study

UPTAKE = """
model Uptake
  parameter Real size = 1, k = 1;
  Real s(start = 0), p(start = 0);
  output Real seen;
equation
  der(s) = -k*size*s/(0.5*size + s);
  der(p) = k*size*s/(0.5*size + s) - 0.3*p*p/size;
  seen = s + 0.1*p;
end Uptake;
"""


def estimates(folder, model, size, prior):
    times = np.linspace(0, 4, 41)
    with fo.load(folder / "uptake.mo") as plant:
        seen = fo.simulate(plant, 4, 0.1, values={"s": 3.0})["seen"]
    seen += np.random.default_rng(0).normal(0, 0.02, len(times))
    body = (
        f"parameters.size = {size}\nmeasurements.seen = {0.02 * size}\n"
        f"unknowns.k = {{ start = 0.7, std = 0.5 }}\nstates.p = {{ std = 0 }}\nstates.s = {prior}"
    )
    result = study(folder, model, body).estimate(pd.DataFrame({"time": times, "seen": size * seen}))
    return np.array([result["k"], result["std(k)"], result["p"] / size, result["std(s)"] / size])


@pytest.mark.parametrize("prior", ["start = 2.8e-9, std = 5e-10", "start = 2.8e-9, nominal = 5e-9"])
def test_tiny_states_give_the_estimates_of_ordinary_ones(tmp_path, prior):
    (tmp_path / "uptake.mo").write_text(UPTAKE)
    model = opaque(tmp_path, tmp_path / "uptake.mo")
    ordinary = estimates(tmp_path, model, 1.0, "{ start = 2.8, std = 0.5 }")
    assert ordinary[0, -1] == pytest.approx(1, abs=0.02)
    assert estimates(tmp_path, model, 1e-9, f"{{ {prior} }}") == pytest.approx(ordinary, abs=1e-5)


def test_a_nominal_is_positive():
    with pytest.raises(fo.InputError, match="nominal"):
        fo.Prior(nominal=0)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("kind", ["ukf", "ensemble", "particle"])
def test_a_square_is_reported_by_its_mean(tmp_path, kind, smooth):
    (tmp_path / "square.mo").write_text(
        "model Square Real x(start = 0.6), z; output Real q; "
        "equation der(x) = 0; der(z) = 0; q = x^2; end Square;"
    )
    body = f"measurements.z = 1\nstates.x.std = 1\nobserver.kind = '{kind}'"
    log = pd.DataFrame({"time": [0, 1], "z": [0.1, -0.1]})
    result = study(tmp_path, "square.mo", body).estimate(log, smooth=smooth)
    assert result["q"] == pytest.approx(0.6**2 + 1, rel=0.03)
