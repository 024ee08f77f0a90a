import gc
import sys

import numpy as np

from fmu_observers.live.health import Status
from fmu_observers.live.sensor import soft_sensor


def test_health_tells_missing_stale_bad_and_disagreeing_channels(make_study):
    with soft_sensor(make_study().context, None, lambda message: None) as sensor:

        def after(times, values, faults=None):
            for t in times:
                sensor.put(float(t), np.array(values(t), float), faults or {})
                sensor.settle()
            return sensor.assess()[:2]

        status, message = after([0], lambda t: [None, 0, 0])
        assert status == Status.BAD
        assert message.startswith("no estimate; input(u): missing; measured(y1): missing")
        assert after([1, 2], lambda t: [0, 0, 0]) == (Status.GOOD, "good")
        assert after(range(3, 70), lambda t: [None, 0, None])[1] == "measured(y2): stale"
        assert after([70], lambda t: [None, 0, 0], {0: "off"}) == (
            Status.UNCERTAIN,
            "input(u): bad",
        )
        assert after([71], lambda t: [0, 0, 0])[0] == Status.GOOD
        assert "(y2): disagrees" in after(range(72, 90), lambda t: [0, 0, 3 * (-1) ** t])[1]


def test_memory_is_flat(make_study, tmp_path):
    values, blocks = np.random.default_rng(0).normal(size=(2560, 3)), []
    with soft_sensor(
        make_study("[live]\nhistory = 64").context, tmp_path / "state", print
    ) as sensor:
        for lap in range(3):
            for index, row in enumerate(values):
                sensor.put(lap * 2560.0 + index - 2.5 * (index % 16 == 9), row, {})
                sensor.settle()
            sensor.save()
            gc.collect()
            blocks.append(sys.getallocatedblocks())
    assert blocks[2] - blocks[1] < 250  # a leak of one object a row would be 2,560
