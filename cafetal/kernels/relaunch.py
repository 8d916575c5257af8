"""Make a launch again with other constants, without setting anything out anew."""

from collections.abc import Mapping

import numpy as np

from cafetal.ir.nodes import Node
from cafetal.kernels.launch import Launch, Outcome
from cafetal.kernels.task import Integers

#: The arrays that a kernel works in, and expects to find cleared.
_WORKSPACE = ("ring", "read_plan", "stages")
_LANES, _RESULTS, _CURVES = map(Integers._fields.index, ("lanes", "results", "curves"))


class Relaunch:
    def __init__(self, launch: Launch, constants: Mapping[Node, np.ndarray], outcome: Outcome) -> None:
        """From now on the kernel reads these `constants`, each with a number for every member, and writes
        into this `outcome`."""
        self._launch, self._held = launch, (constants, outcome)  # the kernel holds only their addresses
        self._workspace = [launch.arrays[name] for name in _WORKSPACE if launch.arrays[name].size]
        self._integers, self._members = launch.arguments[0], launch.arrays["members"]
        self._integers[[_RESULTS, _CURVES]] = outcome.rows.ctypes.data, outcome.curves.ctypes.data
        for row, constant in enumerate(launch.system.constants):
            if constant in constants:
                launch.arrays["constants"][row] = constants[constant].ctypes.data, 1

    def choose(self, members: np.ndarray) -> None:
        """Run only these from now on. Spare lanes repeat the last."""
        self._members[: len(members)], self._members[len(members) :] = members, members[-1]
        self._integers[_LANES] = len(members) + -len(members) % self._launch.width

    def __call__(self) -> None:
        for array in self._workspace:
            array.fill(0)
        self._launch.compiled(*self._launch.arguments)
