import pandas as pd
import pytest

from tests.observers.test_interval import REFERENCE_WIDTHS


@pytest.mark.parametrize("name", REFERENCE_WIDTHS)
def test_the_demo_encloses_the_truth_within_the_reference_widths(name, tmp_path, command):
    done = command("demo", name, "-o", tmp_path)
    assert done.status == 0, done.err
    estimates, truth = (pd.read_csv(tmp_path / file) for file in ("estimates.csv", "truth.csv"))
    for state, reference in zip(("x1", "x2"), REFERENCE_WIDTHS[name], strict=True):
        low, high = estimates[f"lower({state})"], estimates[f"upper({state})"]
        assert truth[state].between(low, high).all()
        assert (high - low).iloc[-1] <= 1.25 * reference
    assert "guaranteed" in (tmp_path / "report.html").read_text(encoding="utf-8")

    data = pd.read_csv(tmp_path / "data.csv")
    data.loc[100, "x1"] *= 1.5
    data.to_csv(tmp_path / "data.csv", index=False)
    done = command("estimate", tmp_path / "study.toml", "-o", tmp_path / "again.csv")
    assert done.status == 1
    assert "At time 5 no state" in done.err
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "again.csv"), estimates[:100])
