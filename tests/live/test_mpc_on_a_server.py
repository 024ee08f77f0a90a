"""The command itself in charge of a simulated plant behind an OPC UA server."""

import sys

import numpy as np
import pytest
from scipy.linalg import expm

from tests.live.servers import stamp, until
from tests.live.support import write_study
from tests.live.test_command import live
from tests.live.test_control import CONTROLLER, MPC, OFFLINE, A

KILL, BAD, DISABLED, STOP = 7, range(17, 19), range(21, 23), 30


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals")
@pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
def test_mpc_holds_the_plant_through_a_kill_a_bad_sensor_and_being_disabled(
    tmp_path, tank_file, plant, loop
):
    text = 'time_unit = "min"\nmodel_time_unit = "min"\n' + OFFLINE + CONTROLLER + MPC
    settings = 'tags.x = "y1"\ncontrol = { enable = "state", write.u = "out" }'
    study = write_study(tmp_path, tank_file, plant.live(settings), text)
    run = study.run().to_pandas()
    noise = run["measured(x)"] - run["plant(x)"]
    x, u, moves, modes = np.ones(2), 1.0, {}, {}

    def put(tag, value, seconds):
        loop.run(plant.set(tag, value, stamp(seconds)))

    put("u", u, 0)
    for times in (range(KILL), range(KILL, STOP)):
        with live(study) as process:
            until(lambda: "Connected" in process.stderr.readline())
            for t in times:
                put("out", -1, 60 * t)
                put("state", t not in DISABLED, 60 * t)
                put("y1", np.nan if t in BAD else x[1] + noise[t], 60 * t)
                line = ""
                while not line.startswith(f"{t}.0,") or (",," in line and t not in BAD):
                    line = process.stdout.readline()
                    assert line, process.stderr.read()
                modes[t] = float(line.split(",")[-1])
                if modes[t] == 1:
                    until(lambda: plant.value("out") != -1)
                    moves[t] = u = plant.value("out")
                    put("u", u, 60 * t + 1e-6)
                x = u + expm(A) @ (x - u)
                assert modes[t] == 1 or plant.value("out") == -1
    assert modes == {t: 2 if t in BAD else 0 if t in DISABLED else 1 for t in range(STOP)}
    np.testing.assert_allclose([moves[t] for t in range(BAD[0])], run["u"][: BAD[0]], atol=1e-5)
    assert np.abs(np.diff(list(moves.values()))).max() <= 0.25 + 1e-12
    assert x[1] == pytest.approx(1.2, abs=0.03)
