"""The tutorial's steps on another tool's FMU and a historian's export."""

import fmpy
import numpy as np
import pandas as pd

from tests.fmi.vendor import vendor_fmu


def test_from_init_to_an_exported_observer(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    fmu, times = str(vendor_fmu("Mass_Damper")), np.arange(400) / 50
    force = np.array(
        [(t, 5 * np.sign(np.sin(t + 0.01))) for t in times], [("time", float), ("f", float)]
    )
    held = np.repeat(force, 2)
    held["time"][1::2] += 0.02
    names = ["y", "damper.v_rel"]
    truth = fmpy.simulate_fmu(
        fmu, stop_time=times[-1], input=held, output=names, output_interval=0.02,
        fmi_type="ModelExchange", relative_tolerance=1e-9,
    )  # fmt: skip
    y, speed = (np.interp(times, truth["time"], truth[name]) for name in names)
    y += np.random.default_rng(0).normal(0, 1e-3, len(y))
    log = pd.DataFrame({"Time [s]": times, "FC-1": force["f"], "ZT-2": y})
    log.to_csv("log.csv", sep=";", decimal=",", index=False, encoding="utf-16")

    for line in [
        f"init {fmu} log.csv -o study.toml --column f=FC-1 --column y=ZT-2",
        "analyze study.toml",
        "tune study.toml -o tuned.toml --workers 1",
        "estimate tuned.toml -o estimates.csv",
        "export tuned.toml -o observer.fmu",
    ]:
        done = command(*line.split())
        assert done.status == 0, done.err
    estimates = pd.read_csv("estimates.csv")
    assert np.std((estimates["damper.v_rel"] - speed)[50:]) < 0.05 * np.std(speed)

    fed = np.rec.fromarrays([times, force["f"], y], names=["time", "f", "measured(y)"])
    exported = fmpy.simulate_fmu(
        "observer.fmu", stop_time=times[-1], input=fed, output_interval=0.02
    )
    corrected = exported["corrected(damper.v_rel)"][1:]
    np.testing.assert_allclose(corrected, estimates["damper.v_rel"][: len(corrected)], atol=1e-5)
