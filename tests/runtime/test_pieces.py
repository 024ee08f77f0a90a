"""A step that begins in halves, because the one before it needed them, is as accurate."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fmu_observers as fo

MODEL = """
model Swing
  input Real mean, swing;
  Real x(start = 0, fixed = true);
equation
  der(x) = (mean + swing*max(0, 0.5 - time)^3)*x;
end Swing;
"""


def exact(mean, swing):
    def rates(t, z):
        a = mean + swing * max(0, 0.5 - t) ** 3
        return [a * z[0], 2 * a * z[1] + 1]

    return solve_ivp(rates, (0, 1), [1, 0], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]


@pytest.mark.parametrize("second", [(-1, 0), (-1, 0.1), (-5, 10), (12, -3000), (-12, 300)])
def test_a_step_is_accurate_whatever_came_before(tmp_path, second):
    (tmp_path / "Swing.mo").write_text(MODEL)
    with fo.load(tmp_path / "Swing.mo") as model:
        observer = fo.EKF(model, {"x": 0.1}, tolerance=1e-8)
        assert observer.path == "C"
        for first in [(-1, 0), (-1, 0.1), (-1, 1)]:
            for u in (first, second):
                _, Φ, W = observer.system.transition([0.0], u, 0.0, 1.0, np.eye(1), keep=True)
                np.testing.assert_allclose([Φ.item(), W.item()], exact(*u), rtol=2e-5, atol=1e-6)
