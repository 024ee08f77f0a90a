"""Where a smoother keeps its forward pass."""

import math
from collections.abc import Sequence
from typing import IO

import numpy as np

from fmu_observers.common.arrays import Array

Shapes = Sequence[tuple[int, ...]]


def record_bytes(shapes: Shapes) -> int:
    return 8 * sum(map(math.prod, shapes))


class Shelf:
    """Arrays of the same shapes for each instant, in a file."""

    def __init__(self, file: IO[bytes], shapes: Shapes) -> None:
        self._file, self._shapes, self._bytes = file, shapes, record_bytes(shapes)
        self._ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()

    def put(self, index: int, *arrays: Array) -> None:
        self._file.seek(index * self._bytes)
        self._file.write(b"".join(array.tobytes() for array in arrays))

    def get(self, index: int) -> list[Array]:
        self._file.seek(index * self._bytes)
        numbers = np.frombuffer(self._file.read(self._bytes))
        parts = zip([0, *self._ends], self._ends, self._shapes, strict=False)
        return [numbers[first:end].reshape(shape) for first, end, shape in parts]
