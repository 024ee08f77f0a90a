"""The columns that say where the plant will be, if its inputs hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.live.messages import Messages
from fmu_observers.observers.base import Observer
from fmu_observers.observers.forecast.ahead import forecast_rows
from fmu_observers.observers.timeline import Timeline


class LiveForecast:
    """Each variable and its band a `horizon` after the newest row. Without one it has no columns.

    Attributes:
        groups: as in `Columns`, where each of its `names` is in a row of the sensor.
    """

    def __init__(
        self, observer: Observer[Any], horizon: float | None, first: int, messages: Messages
    ) -> None:
        self._observer, self.horizon, self._messages = observer, horizon or 0.0, messages
        self.names: list[str] = []
        self.groups: dict[str, dict[str, int]] = {}
        self._places: list[int] = []
        for group in ("value", *observer.uncertainty_columns) if horizon else ():
            for name, place in observer.columns.groups[group].items():
                if name not in observer.problem.added_states:
                    self.groups.setdefault(group, {})[name] = first + len(self.names)
                    column = f"forecast({name})"
                    self.names.append(column if group == "value" else f"{group}({column})")
                    self._places.append(place)

    def extended(self, rows: Sequence[Array], timeline: Timeline[Any]) -> list[Array]:
        """The rows with these columns, which are empty in all but the last."""
        if not (rows and self.names):
            return list(rows)
        values, now = np.full((len(rows), len(self.names)), np.nan), rows[-1][0]
        if timeline.nodes and timeline.nodes[-1].t == now:  # the model may have failed in this row
            try:
                (ahead,) = forecast_rows(self._observer, timeline, np.array([now + self.horizon]))
                values[-1] = ahead[self._places]
            except RunError as error:
                self._messages.warn("forecast", f"The forecast failed, and is left empty. {error}")
        return list(np.hstack((rows, values)))
