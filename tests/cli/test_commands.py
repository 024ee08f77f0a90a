import json
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from fmpy.validation import validate_fmu

from tests import linear


def test_build_inspect_init_and_estimate_in_a_row(tmp_path, command):
    log = linear.record(400)
    log.times, log.u = np.arange(400) / 50, np.ones(400)
    phi, gamma, _ = linear.discretise(0.02)
    log.x[0] = [1.1, -0.55, 0.2]
    for k in range(399):
        log.x[k + 1] = phi @ log.x[k] + gamma
    log.y = log.x @ linear.C.T + linear.D + np.random.default_rng(0).normal(0, 0.01, (400, 2))
    linear.write_study(tmp_path, log)
    fmu, study = tmp_path / "out dir" / "plant.fmu", tmp_path / "work" / "mine.toml"
    assert command("build", tmp_path / "linear.mo", "-o", fmu, "--fmi", 3).status == 0
    assert validate_fmu(str(fmu)) == []
    facts = json.loads(command("inspect", fmu, "--json").out)
    assert [state["name"] for state in facts["states"]] == linear.NAMES
    assert "gain" in command("inspect", fmu).out
    assert command("init", fmu, tmp_path / "data.csv", "-o", study).status == 0
    assert "is consistent" in command("estimate", study).out
    table = pd.read_csv(study.with_name("mine-estimates.csv"))
    np.testing.assert_allclose(table[linear.NAMES][100:], log.x[100:], atol=0.02)
    assert study.with_name("mine-report.html").is_file()


def test_init_keeps_an_edited_study_and_pairs_columns(tmp_path, command):
    (tmp_path / "log.csv").write_text('TI "1" [degC];R_ai\n' + "500,5;26\n501,5;26\n" * 5)
    arguments = ["init", "fcc", tmp_path / "log.csv", "-o", tmp_path / "s.toml"]
    assert "--read period=" in command(*arguments).err
    arguments += ["--read", "period=60", "--column", 'T_ra=TI "1"']
    assert "constants: R_c, T_tf" in command(*arguments).err
    assert command("estimate", tmp_path / "s.toml", "-o", tmp_path / "e.csv").status == 0
    assert pd.read_csv(tmp_path / "e.csv")["T_ra"][0] == pytest.approx(773.65, abs=0.01)
    (tmp_path / "s.toml").write_text("# mine")
    assert command(*arguments).status == 2
    assert (tmp_path / "s.toml").read_text() == "# mine"


def test_init_gives_a_paired_column_to_its_variable_alone(tmp_path, linear_file, command):
    (tmp_path / "log.csv").write_text("time,u,a,G\n0,1,2,3\n1,1,2,3\n")
    pairs = ["--column", "y1=a", "--column", "gain=G"]
    command("init", linear_file, tmp_path / "log.csv", "-o", tmp_path / "s.toml", *pairs)
    study = tomllib.loads((tmp_path / "s.toml").read_text(encoding="utf-8"))
    assert study["inputs"] == {"u": "u", "gain": "G"}
    assert list(study["measurements"]) == ["y1"]


def test_a_file_that_the_model_uses_is_never_written_over(tmp_path, monkeypatch, command):
    linear.write_study(tmp_path, linear.record(5))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Part.mo").write_text("model Part Real x; equation der(x) = 1; end Part;")
    (tmp_path / "linear.mo").write_text("model Top Part part; end Top;")
    for arguments in ("estimate study.toml --report", "init linear.mo data.csv --force -o"):
        assert "Part.mo is an input" in command(*arguments.split(), "Part.mo").err


def test_simulate_holds_inputs_from_their_row_on(tmp_path, linear_file, command):
    (tmp_path / "u.csv").write_text("time,u\n0,1\n0.25,-2\n0.6,3\n")
    settings = ["--set", "a=0", "--set", "b = 0", "--set", "c=0", "--set", "gain=1.6"]
    done = command(
        "simulate", linear_file, "--stop", 0.7, "--step", 0.2, "--inputs", tmp_path / "u.csv",
        *settings, "-o", tmp_path / "x.csv",
    )  # fmt: skip
    assert done.status == 0
    table, x = pd.read_csv(tmp_path / "x.csv"), np.zeros(3)
    for dt, u in [(0.25, 1), (0.35, -2), (0.1, 3)]:
        phi, gamma, _ = linear.discretise(dt)
        x = phi @ x + 2 * gamma * u
    assert list(table["time"]) == [0, 0.2, 0.4, 0.6, 0.7]
    np.testing.assert_allclose(table[linear.NAMES].iloc[-1], x, atol=1e-8)
    np.testing.assert_allclose(table["y1"] - table["a"], [0.5, 0.5, -1, 1.5, 1.5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("estimate nothing.toml", "nothing.toml does not exist"),
        ("estimate study.toml -o data.csv", "is an input"),
        ("estimate study.toml -o a.csv --report a.csv", "two names"),
        ("estimate study.toml -o a.csv --report data.csv/a.html", "Cannot write"),
        ("inspect fccc", "fcc"),
        ("build data.csv -o a.fmu", "neither a .mo"),
        ("build linear.mo -o linear.mo", "is an input"),
        ("simulate fcc --stop 1 --step 0 -o a.csv", "`step` must be greater than 0"),
        ("simulate fcc --stop 1e12 --step 1 -o a.csv", "rows"),
        ("simulate fcc --stop 1 --step 1 --set R_aii=2 -o a.csv", "Did you mean 'R_ai'"),
        ("simulate fcc --stop 1 --step 1 --set R_ai -o a.csv", "NAME=VALUE"),
        ("simulate fcc --stop 1 --step 1 --set R_ai=2,5 -o a.csv", "decimal point"),
        ("demo fc", "Did you mean 'fcc'"),
        ("demo -o .", "would be replaced"),
    ],
)
def test_bad_input_gets_status_2_and_a_cause(tmp_path, monkeypatch, command, arguments, message):
    linear.write_study(tmp_path, linear.record(5))
    monkeypatch.chdir(tmp_path)
    done = command(*arguments.split())
    assert (done.status, message in done.err) == (2, True), done.err
    assert sorted(p.name for p in tmp_path.iterdir()) == ["data.csv", "linear.mo", "study.toml"]


def test_help_imports_no_numerical_library():
    script = (
        "import sys; from fmu_observers.cli.app import run; run(['--help']); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "estimate" in loaded
    assert not {"numpy", "pydantic", "rich"} & set(loaded.split())


def test_a_cached_model_repeats_the_warnings_of_its_build(tmp_path, command):
    source = tmp_path / "checked.mo"
    source.write_text('model M Real x(start=1); equation der(x) = -x; assert(x > 0, "low"); end M;')
    said = [command("inspect", source).err for _ in range(2)]
    assert "assert" in said[0]
    assert said[1] == said[0]
