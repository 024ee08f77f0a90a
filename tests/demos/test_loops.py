import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmu_observers as fo
from fmu_observers.demos.catalogue import demo


def last_values(result):
    """The opening table, by controller."""
    table = result.outline.opening[0].table
    return pd.DataFrame(table.rows, columns=table.header).set_index("controller")


def test_the_cracker_blows_out_unless_lqr_or_mpc_holds_it(tmp_path, command):
    result = demo("fcc-loop", tmp_path)
    last = last_values(result)
    assert last["last T_ra"]["open loop"] < 500
    for kind in ("LQR", "MPC"):
        assert last["last T_ra"][kind] == pytest.approx(772.866, abs=0.5)
        assert last["last C_rc"][kind] == pytest.approx(0.18931, abs=0.01)
    assert result["R_c"][-120:].mean() == pytest.approx(304.83, abs=0.2)
    assert result["R_ai"][-120:].mean() == pytest.approx(26.67, abs=0.02)
    assert "T_tf" not in pd.read_csv(tmp_path / "data.csv")

    assert command("run", tmp_path / "study.toml", "-o", tmp_path / "run.csv").status == 0
    assert (tmp_path / "run.csv").read_bytes() == (tmp_path / "estimates.csv").read_bytes()
    replayed = fo.Study.load(tmp_path / "study.toml").estimate()
    assert_allclose(replayed["C_rc"], result["C_rc"], atol=1e-7)


def test_the_bank_keeps_both_purities(tmp_path):
    result = demo("column-loop", tmp_path)
    assert last_values(result)["last x[1]"]["open loop"] > 0.8
    for name in ("x[1]", "x[5]"):
        error = abs(result.loop.record.error(name))
        assert error.max() < 0.012
        assert error[-200:].max() < 1e-3
    assert result["Z_F"][-1] == pytest.approx(0.55, abs=0.01)
    replayed = fo.Study.load(tmp_path / "study.toml").estimate()
    assert_allclose(replayed["Z_F"], result["Z_F"], atol=1e-6)


def test_mpc_keeps_both_purities_of_column_a(tmp_path):
    result = demo("column-a-mpc", tmp_path)
    assert result["plant(Z_F)"][-1] == 0.55
    assert_allclose(result["plant(x_top)"], 0.99, atol=3e-4)
    assert_allclose(result["plant(x_bottom)"], 0.01, atol=3e-4)
    assert not result["solve_failed"].any()
    # The balance of the light component settles the distillate.
    assert result["plant(D)"][-20:].mean() == pytest.approx(0.54 / 0.98, abs=2e-3)


def test_the_chemostat_is_held_where_it_is_unstable(tmp_path):
    result = demo("chemostat-loop", tmp_path)
    assert last_values(result)["last s"]["open loop"] > 4.9
    assert_allclose(result["plant(s)"][-200:], 3, atol=0.02)
    assert list(pd.read_csv(tmp_path / "data.csv")) == ["time", "D", "x"]
    # The poles at rest are -x·mu'(s) and -D.
    exact = [2 * 0.15 * 7 / 14**2, -0.45 / 14]
    assert_allclose(np.real(result.loop.stability.plant), exact, rtol=0.02)
    assert result.loop.stability.stable
