import pytest
import tomlkit

from fmu_observers import Study
from tests.export.support import distance, exported, replayed, tanks_study


@pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
@pytest.mark.parametrize("kind", ["high-gain", "high-gain-ekf", "bank"])
def test_an_export_chooses_the_gain_that_estimate_does(tmp_path, kind):
    path = tanks_study(tmp_path, kind).path
    path.write_text(tomlkit.dumps({**tomlkit.parse(path.read_text()), "observer": {"kind": kind}}))
    study = Study.load(path)
    fmu = exported(study)
    shown = "theta" if kind == "bank" else "chosen(theta)"

    def replay(**values):
        outputs = replayed(study, fmu, **values)
        return outputs.assign(**{"corrected(theta)": outputs[f"corrected({shown})"]})

    outputs = replay()
    assert distance(study, outputs) < 1e-6
    assert outputs["corrected(theta)"].to_numpy() == pytest.approx(study.estimate()["theta"])
    if kind != "bank":  # whose estimate is the EKF's until a member is chosen
        assert distance(study, replay(theta=1.2)) > 1e-5
