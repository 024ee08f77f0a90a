"""An exported observer against `estimate` on the same log."""

import numpy as np
import pandas as pd
import pytest

from fmu_observers import Study
from fmu_observers.observers.registry import KINDS
from tests.export.support import (
    SETTINGS,
    distance,
    exported,
    log_of,
    replayed,
    tanks_log,
    tanks_study,
    unpacked,
    vendor_study,
    write_study,
)
from tests.fmi.awkward import (
    DERIVATIVES,
    HERE,
    SAVES,
    arrays,
    awkward,
    description,
    exported_by,
    zipped,
)

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.common.errors.ObserverWarning")
WITHOUT_EQUATIONS = [kind for kind in SETTINGS if kind != "interval"]


def agrees(study, **options):
    """Also: a saved state goes on bit for bit, in its own instance and in a second beside it."""
    path, log = exported(study, **options), log_of(study)
    assert distance(study, replayed(study, path)) < 1e-6
    seconds, later = (
        3600 if study.context.content.time_unit == "h" else 1,
        slice(len(log) // 2, None),
    )
    with unpacked(path) as make:
        one, other = make(seconds * log["time"][0]), make()
        one.replay(log, seconds, slice(later.start))
        saved = one.save()
        first = one.replay(log, seconds, later)
        for slave in (other, one):
            slave.restore(saved)
            assert slave.replay(log, seconds, later).equals(first)


def test_these_are_all_the_kinds():
    assert set(SETTINGS) == {name for name, kind in KINDS.items() if kind.native}


@pytest.mark.parametrize("kind", SETTINGS)
def test_with_equations_in_hours(tmp_path, kind):
    agrees(tanks_study(tmp_path, kind), fmi=2 + list(SETTINGS).index(kind) % 2)


@pytest.mark.parametrize("kind", WITHOUT_EQUATIONS)
def test_around_a_co_simulation_only_fmu(tmp_path, kind):
    agrees(tanks_study(tmp_path, kind, awkward(interfaces="cs"), tanks_log(10)))


@pytest.mark.parametrize(
    ("kind", "interface"), [*((kind, "me") for kind in WITHOUT_EQUATIONS), ("ekf", "cs")]
)
def test_around_a_vendors_fmu(tmp_path, kind, interface):
    agrees(vendor_study(tmp_path, kind, interface))


STRANGERS = {
    "events, with FMU state": lambda: awkward("relay", flags=f"{SAVES} {DERIVATIVES}"),
    "events, without": lambda: awkward("relay bad_reset"),
    "one instance in a process": lambda: awkward("once"),
    "time in minutes": lambda: awkward(shows=["clock"]),
    "sources only": lambda: zipped(
        {
            "modelDescription.xml": description(interfaces="me"),
            "sources/awkward.c": (HERE / "awkward.c").read_bytes(),
        }
    ),
    "Dymola": lambda: exported_by("Dymola"),
    "JModelica": lambda: exported_by("JModelica"),
}


@pytest.mark.parametrize("name", STRANGERS)
def test_around_fmus_with_quirks(tmp_path, name):
    unknowns = {"k": {"start": 0.9, "std": 0.1, "drift": 0.01}}
    agrees(tanks_study(tmp_path, model=STRANGERS[name](), unknowns=unknowns), fmi=3)


def test_around_fmi_3_with_arrays_and_whole_numbers(tmp_path):
    log = tanks_log(10).rename(columns={"u": "u[1]", "y": "x[2]"})
    log = log.assign(**{"u[2]": 0.0, "gear": [1] * 5 + [2] * 5, "enabled": 1})
    agrees(write_study(tmp_path, log, model=str(arrays()), measurements={"x[2]": 0.5}))


def test_switches_in_co_simulation_are_kept_and_saving_is_not_claimed(tmp_path):
    study = tanks_study(tmp_path, model=awkward("relay", flags=SAVES), interface="cs")
    with pytest.warns(UserWarning, match="does not offer to save"):
        path = exported(study)
    assert distance(study, replayed(study, path)) < 1e-6
    with unpacked(path) as make:
        slave = make()
        assert not slave.description.coSimulation.canGetAndSetFMUstate
        with pytest.raises(Exception, match="status 3"):
            slave.save()


def test_gates_ranges_unknowns_and_biases(tmp_path):
    log = tanks_log().assign(x1=1.1)
    log.loc[[6, 12], "y"] = 2.9, 50.0
    study = tanks_study(
        tmp_path,
        log=log,
        outputs=["u"],
        measurements={"y": {"std": 0.01, "gate": 4, "range": [-1, 10]}, "x1": {"std": 0.2}},
        unknowns={"k": {"std": 0.1, "drift": 0.01, "order": 1}, "bias(x1)": {"std": 0.1}},
    )
    outputs, expected = replayed(study, exported(study)), study.estimate().to_pandas()
    assert distance(study, outputs) < 1e-6
    assert np.flatnonzero(outputs["status"]).tolist() == [6, 12]
    for name in ("outlier(y)", "predicted(y)", "innovation(y)", "innovation(x1)"):
        assert outputs[name].to_numpy() == pytest.approx(expected[name].fillna(0), abs=1e-8)


@pytest.mark.parametrize("kind", ["ukf", "bank", "interval", "ekf around a relay"])
def test_late_samples_at_rows_and_between_them(tmp_path, kind):
    log = tanks_log().assign(x1=lambda log: np.where(log.index % 3 == 1, 1.0, np.nan))
    noise = {"bound": 0.6} if kind == "interval" else {"std": 0.1, "gate": 5}
    delays = {"y": 0.07, "x1": log["time"][10] - log["time"][6]}
    measurements = {name: {"delay": delay, **noise} for name, delay in delays.items()}
    model = awkward("relay") if "relay" in kind else None
    study = tanks_study(tmp_path, kind.split()[0], model, log, measurements=measurements)
    agrees(study)
    outputs, expected = replayed(study, exported(study)), study.estimate().to_pandas()
    for name in ("innovation(y)", "innovation(x1)", "predicted(x1)"):
        assert outputs[name].to_numpy() == pytest.approx(expected[name].fillna(0), abs=1e-7)


def test_a_saved_state_outlasts_many_events_unless_the_model_counts_them(tmp_path):
    log = pd.DataFrame({"time": np.arange(0, 400, 2.0), "u": 0.0, "y": np.nan})
    log.loc[0, "y"] = 0.0
    agrees(tanks_study(tmp_path, model=awkward("relay"), log=log, tolerance=1e-8))
    study = tanks_study(tmp_path, model=awkward("relay", shows=["counter"]), log=log)
    with pytest.warns(UserWarning, match="events may build up events"):
        path = exported(study)
    with unpacked(path) as make:
        one, other = make(), make()
        assert not one.description.coSimulation.canSerializeFMUstate
        one.replay(log, rows=slice(100))
        other.restore(one.save())
        assert "cannot go back" in other.fails(200, 2)


def test_an_unknown_in_place_of_an_equation_starts_as_in_estimate(tmp_path):
    log = pd.DataFrame({"time": [0, 1, 2.5, 3], "D": 0.03, "x": [2, 2.1, np.nan, 2.05]})
    content = {"model": "chemostat", "time_unit": "h", "measurements": {"x": 0.05}}
    agrees(write_study(tmp_path, log, unknowns={"mu": {"drift": 1e-3}}, tolerance=1e-10, **content))


def test_outputs_are_the_prediction_for_the_end_of_the_step(tmp_path):
    study = tanks_study(tmp_path)
    outputs, log = replayed(study, exported(study)), log_of(study)
    expected, gaps = study.estimate().to_pandas(), np.flatnonzero(log["y"].isna())
    assert len(gaps) > 2
    for name in ("x1", "x2", "std(x1)", "std(x2)"):
        assert outputs[name].to_numpy()[gaps - 1] == pytest.approx(expected[name].to_numpy()[gaps])


CHANGES = {
    "ekf": {
        "noise_std(y)": ("std = 0.01", 0.05),
        "drift(x1)": ("drift = 0.05", 0.2),
        "start(x1)": ("start = 0.7", 1.2),
        "start_std(x1)": ("std = 0.3", 0.1),
    },
    "high-gain": {"theta": ("theta = 1.0", 1.5)},
    "high-gain-ekf": {"observer.theta": ("theta = 3.0", 5.0)},
    "bank": {"observer.theta": ("theta = 3.0", 5.0)},
    "kalman-like": {"forgetting": ("forgetting = 1.0", 2.0)},
    "interval": {"bound(y)": ("bound = 0.0101", 0.05)},
}


@pytest.mark.parametrize("kind", CHANGES)
def test_parameters_act_as_the_same_change_to_the_study(tmp_path, kind):
    study, values = tanks_study(tmp_path, kind), {}
    path, text = exported(study), study.path.read_text()
    for name, (line, values[name]) in CHANGES[kind].items():
        text = text.replace(line, f"{line.split()[0]} = {values[name]}", 1)
    study.path.write_text(text)
    changed = Study.load(study.path)
    assert distance(changed, replayed(study, path)) > 1e-4
    assert distance(changed, replayed(study, path, **values)) < 1e-6
