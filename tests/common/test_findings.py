import pytest

from fmu_observers.common import findings
from fmu_observers.common.errors import ObserverWarning
from fmu_observers.common.findings import FindingKind, announce, collecting_findings


@pytest.fixture
def kind(monkeypatch):
    monkeypatch.setattr(findings, "FINDING_KINDS", {})
    return FindingKind("too-hot", "A sensor is too hot.", "Cool it.")


def test_a_finding_is_warned_of_and_collected_once(kind):
    finding = kind.found("T", "it reads 900 K.", span=(1, 2))
    with collecting_findings() as outer, collecting_findings() as inner:
        for _ in range(2):
            with pytest.warns(ObserverWarning, match=r"^T: it reads 900 K\. Cool it\.$"):
                announce(finding)
    assert outer == inner == [finding]


def test_a_code_has_one_meaning(kind):
    with pytest.raises(TypeError, match="too-hot"):
        FindingKind(kind.code, "Something else.", "")
