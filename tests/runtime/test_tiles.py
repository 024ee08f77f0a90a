"""Products that skip the empty tiles of a large model."""

import numpy as np
from scipy.linalg import expm

import fmu_observers as fo

N = 165
PIPE = f"""
model Pipe
  Real x[{N}](each start = 1, each fixed = true);
equation
  der(x[1]) = x[{N - 40}] - 2*x[1];
  for i in 2:{N} loop
    der(x[i]) = x[i - 1] - 2*x[i];
  end for;
end Pipe;
"""


def test_a_long_pipe_with_a_recycle_has_the_exact_transition(tmp_path):
    (tmp_path / "Pipe.mo").write_text(PIPE)
    A, Q = np.eye(N, k=-1) - 2 * np.eye(N), np.diag(np.linspace(1, 2, N))
    A[0, N - 41] = 1
    with fo.load(tmp_path / "Pipe.mo") as model:
        observer = fo.EKF(model, {"x[1]": 0.1}, tolerance=1e-10)
        assert observer.path == "C"
        for dt in (0.3, 3.0):
            _, matrix, noise = observer.system.transition(np.ones(N), np.empty(0), 0.0, dt, Q)
            block = expm(dt * np.block([[A, Q], [0 * A, -A.T]]))
            np.testing.assert_allclose(matrix, block[:N, :N], rtol=0, atol=1e-9)
            np.testing.assert_allclose(noise, block[:N, N:] @ block[:N, :N].T, rtol=0, atol=1e-9)
