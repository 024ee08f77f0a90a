import numpy as np
import pandas as pd
import pytest

import fmu_observers as fo
from fmu_observers.analysis.identification.files import law_paths
from fmu_observers.modelica.plants import plant_path
from fmu_observers.observers.laws.rebuild import submodel
from tests.analysis.identification.chemostat import estimate, record, study


def replay(model, log, **more):
    return fo.simulate(model, 160, 1, inputs=log[["time", "D"]], time_unit="h", **more)


def test_a_model_with_the_law_follows_the_plant_and_flags_what_is_unvisited(tmp_path):
    log = record(tmp_path)
    law = estimate(tmp_path).laws["mu"]
    with fo.load("chemostat") as monod, law.into(monod) as model:
        assert (replay(monod, log).s - log.s).abs().max() > 1
        run = replay(model, log, outputs=["mu"])
        starved = fo.simulate(model, 20, 20, values={"D": 0}, outputs=["mu"], time_unit="h")
    assert (run.s - log.s).abs().max() < 0.05
    inside = run.mu_unvisited == 0
    np.testing.assert_allclose(run.mu[inside], law(run.s[inside]), rtol=1e-9)
    assert inside.mean() > 0.95 and starved.mu_unvisited.tolist() == [0, 1]


def test_the_command_writes_a_function_that_a_model_can_call(tmp_path, command):
    log = record(tmp_path)
    done = command("estimate", study(tmp_path))
    assert done.status == 0 and "law_mu.mo" in done.out
    assert "mu as a function of s" in (tmp_path / "report.html").read_text(encoding="utf-8")
    table = pd.read_csv(tmp_path / "law_mu.csv")
    assert list(table) == ["s", "mu", "std(mu)"]

    source = plant_path("chemostat").read_text(encoding="utf-8")
    source = source.replace("mu_0*s/(k_m + s + s^2*inhibition)", "law_mu(s)")
    (tmp_path / "chemostat.mo").write_text(source)
    run = replay(tmp_path / "chemostat.mo", log, outputs=["mu"])
    assert (run.s - log.s).abs().max() < 0.05
    np.testing.assert_allclose(run.mu, np.interp(run.s, table.s, table.mu), rtol=1e-6)

    done = command("estimate", study(tmp_path, model="chemostat.mo"))
    assert done.status == 2 and "law_mu.mo is an input" in done.err


def test_a_log_with_a_laws_name_is_kept(tmp_path, command):
    record(tmp_path)
    log = (tmp_path / "data.csv").rename(tmp_path / "law_mu.csv")
    before = log.read_bytes()
    assert command("estimate", study(tmp_path), "--data", log).status == 2
    assert log.read_bytes() == before and not (tmp_path / "estimates.csv").exists()


def test_file_names_are_distinct_modelica_names(tmp_path):
    paths = law_paths(["k[1]", "K_1", "../r"], tmp_path / "run 2.csv")
    names = [function.name for _, function in paths.values()]
    assert names == ["law_k_1__run_2.mo", "law_K_1_run_2.mo", "law__r_run_2.mo"]
    assert len({*law_paths(["k[1]", "k_1"], tmp_path / "estimates.csv").values()}) == 2


def test_a_part_of_the_cracker_is_its_linear_heat_balance():
    with fo.load("fcc") as model, submodel(model, ["T_rg"], ["R_cb"]) as regenerator:
        run = fo.simulate(regenerator, 600, 60, values={"T_ra": 780, "R_cb": 2})
        with pytest.raises(fo.InputError, match="Did you mean 'T_rg'"):
            submodel(model, ["Trg"])
    catalyst, air = 1047 * 290, 1130 * 26
    rest = (catalyst * 780 + air * 394 + 3.02e7 * 2) / (catalyst + air)
    exact = rest + (943 - rest) * np.exp(-(catalyst + air) / (1047 * 1.53e5) * run.time)
    np.testing.assert_allclose(run.T_rg, exact, rtol=1e-7)
