"""Findings reach the verdict, JSON and the messages of `live`."""

import json
import sys
from pathlib import Path

import pytest

import fmu_observers as fo
from fmu_observers.common.findings import Finding, FindingKind, announce
from fmu_observers.study.jobs import estimate
from tests.live import support


@pytest.fixture
def study(tmp_path, linear_file):
    return support.write_study(tmp_path, linear_file)


@pytest.mark.parametrize("doubts", [True, False])
def test_an_announced_finding_reaches_the_verdict(study, doubts):
    finding = Finding("odd", "log.csv", "it is odd.", "Mend it.", doubts=doubts)
    with pytest.warns(fo.ObserverWarning, match="it is odd"):
        result = estimate.estimate(
            study.context, support.log(8), False, lambda _: announce(finding)
        )
    assert result.verdict.records == (finding,)
    assert result.verdict.trusted is (False if doubts else None)


def test_json_and_live_give_the_same_finding(study, tmp_path, command):
    log = support.log(100)
    log["y1"] += 5 * (-1) ** log.index
    log.to_csv(tmp_path / "noisy.csv", index=False)
    files = "--data", tmp_path / "noisy.csv", "-o", tmp_path / "out.csv"
    printed = json.loads(command("estimate", tmp_path / "study.toml", *files, "--json").out)
    assert printed["trusted"] is False
    assert "not to be trusted" in printed["summary"]
    (finding,) = (
        f for f in printed["findings"] if (f["code"], f["place"]) == ("overconfident", "y1")
    )
    assert finding["text"].startswith("y1: prediction errors are")
    assert support.pipe(study, log).said.count("warning: y1: prediction errors are") == 1


def test_the_manual_explains_each_finding_of_a_run():
    page = (Path(fo.__file__).parents[1] / "docs" / "verdict.md").read_text(encoding="utf-8")
    modules = [module for name, module in sys.modules.items() if ".analysis.diagnostics." in name]
    kinds = [kind for m in modules for kind in vars(m).values() if isinstance(kind, FindingKind)]
    assert kinds and [kind.code for kind in kinds if f"`{kind.code}`" not in page] == []
