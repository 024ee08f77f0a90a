"""A column of names, such as batches, read as numbers that stand for them."""

import numpy as np
import pyarrow as pa

from fmu_observers.common.arrays import Array
from fmu_observers.logs.columns.cells import distinct


class Labels:
    """Numbers the different texts from 0, in the order in which they come, across all files."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._shifts: dict[int, float] = {}
        self._early = -np.inf  # a batch that starts before this has started its time again
        self._end = -np.inf

    @property
    def texts(self) -> list[str]:
        return list(self._codes)

    def encode(self, cells: pa.Array, heading: str = "") -> Array:
        """NaN for an empty cell, and for one that repeats the heading."""
        texts, which = distinct(cells)
        codes = [
            np.nan if text in ("", heading) else self._codes.setdefault(text, len(self._codes))
            for text in texts
        ]
        return np.array(codes, float)[which]

    def shifts(self, codes: Array, times: Array) -> Array:
        """What to add to each row's time so that batches whose time starts again follow in turn."""
        is_known = ~np.isnan(codes)
        if not is_known.any():
            return np.zeros(len(times))
        named = np.where(is_known, np.arange(len(codes)), np.argmax(is_known))
        batches = codes[np.maximum.accumulate(named)].astype(int)
        order = np.argsort(batches, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(batches[order])) + 1):
            own, batch = np.unique(times[rows][~np.isnan(times[rows])]), int(batches[rows[0]])
            if batch in self._shifts or not len(own):
                continue
            starts_again = own[0] <= self._early
            step = float(np.median(np.diff(own))) if len(own) > 1 else 1.0
            self._shifts[batch] = self._end + step - own[0] if starts_again else 0.0
            self._end = max(self._end, own[-1] + self._shifts[batch])
            if len(self._shifts) == 1:
                # Its name may come back later, as when two vessels take turns.
                first = rows[: np.argmax(np.append(np.diff(rows), 2) > 1) + 1]
                self._early = (own[0] + np.fmax.reduce(times[first], initial=own[0])) / 2
        return np.array([self._shifts.get(code, 0.0) for code in range(len(self._codes))])[batches]
