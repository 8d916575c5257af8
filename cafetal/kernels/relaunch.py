"""Make a launch again with other constants, without setting anything out anew."""

from collections.abc import Mapping

import numpy as np

from cafetal.ir.nodes import Node
from cafetal.kernels.launch import Launch

#: The arrays that a kernel works in, and expects to find cleared.
_WORKSPACE = ("ring", "read_plan", "stages")


class Relaunch:
    """Each call overwrites `launch.outcome`."""

    def __init__(self, launch: Launch, constants: Mapping[Node, np.ndarray]) -> None:
        """From now on the kernel reads these `constants`, each with a number for every member."""
        self._launch, self._constants = launch, constants  # the kernel holds only their addresses
        self._workspace = [launch.arrays[name] for name in _WORKSPACE if launch.arrays[name].size]
        for row, constant in enumerate(launch.system.constants):
            if constant in constants:
                launch.arrays["constants"][row] = constants[constant].ctypes.data, 1

    def __call__(self) -> None:
        for array in self._workspace:
            array.fill(0)
        self._launch.compiled(*self._launch.arguments)
