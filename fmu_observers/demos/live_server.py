"""A log played through an OPC UA server in a few seconds, with a soft sensor attached."""

import asyncio
import io
import threading
import time
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.common.progress import progress
from fmu_observers.live.opcua.network_thread import NetworkThread
from fmu_observers.live.opcua.service import follow_server
from fmu_observers.live.opcua.simulated import SimulatedPlant
from fmu_observers.live.sensor import soft_sensor
from fmu_observers.study.context import StudyContext

PLAY_SECONDS, PATIENCE_SECONDS = 5.0, 120.0
# The rows in which a thermocouple's samples are held up.
HELD_UP = range(500, 700)


def attach(study: StudyContext, log: pd.DataFrame) -> tuple[Array, list[str]]:
    """The sensor's last word on each row, and its messages."""
    rows: dict[float, Array] = {}
    said: list[str] = []
    start, last = study.content.live.start, float(log["time"].iloc[-1])
    assert start
    plant = SimulatedPlant(list(log.columns[1:]))
    with NetworkThread() as loop, progress("Following the plant", len(log)) as advance:
        url = loop.run(plant.start())
        live = study.content.live
        live = live.model_copy(
            update={"server": url, "serve": live.serve.model_copy(update={"port": 0})}
        )
        study = study.changed(live=live)
        player = threading.Thread(target=lambda: loop.run(_play(plant, log, start)), daemon=True)
        deadline = time.monotonic() + PATIENCE_SECONDS

        def hear(message: str) -> None:
            said.append(message)
            if message.startswith("Connected") and player.ident is None:
                player.start()

        def keep(results: Sequence[Array]) -> None:
            advance(sum(row[0] not in rows for row in results))
            rows.update((row[0], row) for row in results)

        try:
            with soft_sensor(study, None, hear) as sensor:

                def is_over() -> bool:
                    if time.monotonic() > deadline:
                        raise RunError(f"The simulated plant fell silent. {' '.join(said)}")
                    return bool((sensor.health.sampled == last).all())

                follow_server(sensor, io.StringIO(), is_over, keep)
        finally:
            loop.run(plant.stop())
    return np.array([rows[t] for t in sorted(rows)]), said


async def _play(plant: SimulatedPlant, log: pd.DataFrame, start: datetime) -> None:
    held = []
    for index, row in enumerate(log.to_dict("records")):
        stamp = start + timedelta(seconds=row.pop("time"))
        held.append((row.pop("T_rg"), stamp))
        for tag, value in row.items():
            await plant.set(tag, value, stamp)
        while held and index not in HELD_UP:
            await plant.set("T_rg", *held.pop(0))
        await asyncio.sleep(PLAY_SECONDS / len(log))
