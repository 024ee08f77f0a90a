from pathlib import Path

import pytest

import fmu_observers as fo
from fmu_observers.study.edit import rewritten


@pytest.mark.parametrize(
    "entry",
    [
        "[measurements]\ntank.level = 0.1 # note",
        '[measurements]\n"tank.level" = { std = 0.1 } # note',
        "[measurements]\ntank.level.std = 0.1 # note\ntank.heat.std = 3\ntank.level.delay = 1",
        "[measurements.tank.level]\nstd = 0.1 # note",
        "measurements.tank.level = { std = 0.1 } # note",
        "[measurements.tank.level]\nstd = 0.1 # note\n[states]\n[measurements.tank.heat]\nstd = 2",
    ],
)
def test_a_number_is_replaced_however_its_entry_is_written(tmp_path, entry):
    path = tmp_path / "study.toml"
    path.write_text(f"model = 'tanks'\n{entry}\n")
    numbers = {("measurements", "tank.level", "std"): 0.25}
    assert rewritten(fo.Study.load(path).context, numbers, path) == path.read_text().replace(
        "0.1", "0.25"
    )


@pytest.mark.parametrize(
    "data",
    [
        "data = 'logs/a.csv'",
        "data = ['logs\\a.csv', { file = '../b.csv', period = 2 }]",
        "data = { file = '/absolute/a.csv' }",
        "[[data]]\nfile = 'a.csv'\n[[data]]\nfile = 'b.csv'",
    ],
)
def test_paths_lead_to_the_same_files_from_the_new_place(tmp_path, data):
    old, new = tmp_path / "one" / "study.toml", tmp_path / "other" / "deep" / "study.toml"
    old.parent.mkdir()
    new.parent.mkdir(parents=True)
    old.write_text(f"model = 'm.fmu'\ntruth = 't.csv'\n{data}\n")
    new.write_text(rewritten(fo.Study.load(old).context, {}, new))
    before, after = (
        list(map(Path.resolve, fo.Study.load(p).context.files()[1:])) for p in (old, new)
    )
    assert before == after


def test_keys_are_added_to_an_inline_table(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text("model = 'tanks'\n[unknowns]\nk1 = {}  # note\nk2 = { min = 0 }\n")
    numbers = {("unknowns", n, key): 1e-7 for n in ("k1", "k2") for key in ("start", "std")}
    assert rewritten(fo.Study.load(path).context, numbers, path).splitlines()[2:] == [
        "k1 = { start = 1e-07, std = 1e-07 }  # note",
        "k2 = { min = 0, start = 1e-07, std = 1e-07 }",
    ]


def test_every_path_of_a_study_follows_it_and_is_guarded(tmp_path):
    (tmp_path / "study.toml").write_text(
        'model = "fcc"\ndata = ["a.csv", { file = "b.csv" }]\ninputs.file = "column"\n'
        'plant.model = "real.fmu"\n[scenario]\nstop = 1\nsignals.T_tf = { file = "feed.csv" }\n'
    )
    study = fo.Study.load(tmp_path / "study.toml")
    names = ["a.csv", "b.csv", "feed.csv", "real.fmu"]
    assert sorted(path.name for path in study.context.files()) == [*names, "study.toml"]
    moved = rewritten(study.context, {}, tmp_path / "tuned" / "study.toml")
    assert [name for name in names if f'"../{name}"' not in moved] == []
    assert 'inputs.file = "column"' in moved
