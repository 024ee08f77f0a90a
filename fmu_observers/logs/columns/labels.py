"""A column of names, such as batches, read as numbers that stand for them."""

import numpy as np
import pyarrow as pa

from fmu_observers.common.arrays import Array
from fmu_observers.logs.columns.cells import distinct


class Labels:
    """Numbers the different texts from 0, in the order in which they come, across all files."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}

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
