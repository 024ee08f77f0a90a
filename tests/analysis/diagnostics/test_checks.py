from types import SimpleNamespace

from fmu_observers.analysis.diagnostics.checks import check_model
from fmu_observers.analysis.diagnostics.examination import OutOfTime


def test_a_check_with_a_fault_is_named_and_the_others_go_on():
    def broken_check(examination):
        yield 1 / 0

    def slow_check(examination):
        yield "seen in time"
        raise OutOfTime

    examination = SimpleNamespace(findings=[], within_time=lambda work: work())
    fault, seen = check_model(examination, {broken_check: 1, slow_check: 1}, 1)
    assert (fault.code, fault.doubts, seen) == ("check-failed", False, "seen in time")
    assert "broken check met a fault (ZeroDivisionError" in fault.text
