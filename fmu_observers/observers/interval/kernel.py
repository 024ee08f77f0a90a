"""A CasADi function called through fixed buffers, at a fiftieth of the usual cost of a call."""

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array


class Kernel:
    """`function` with dense vectors in and one dense vector out."""

    def __init__(self, name: str, inputs: list[ca.SX] | list[ca.MX], output: ca.SX | ca.MX) -> None:
        self.function = ca.Function(name, inputs, [ca.densify(output)])
        self._inputs = [np.zeros(symbols.numel()) for symbols in inputs]
        self._output = np.zeros(output.numel())
        self._buffer, self._evaluate = self.function.buffer()
        for index, array in enumerate(self._inputs):
            self._buffer.set_arg(index, array.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, *arguments: Array | float | tuple[float, ...]) -> Array:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._evaluate()
        return self._output.copy()
