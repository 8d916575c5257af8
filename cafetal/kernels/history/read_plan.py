"""The plan of reads: where each step's reads of the past fall, for members that share a clock.

Such members take the same steps, so the first block to make a read notes its place, and later blocks look
it up. An entry names the read that it is for. One that does not match is worked out and written again.
"""

from collections.abc import Callable

from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.system import System
from cafetal.kernels.task import Task

#: A plan holds at most this many numbers. A run with more steps than fit searches as it goes.
_MOST_NUMBERS = 2**21
_KEY = 3  # the place in the code, the time and the side

#: For each lag, the record that is read and the time since its step began.
Places = list[tuple[Vector, Vector]]


def is_planned(system: System) -> bool:
    return (
        system.shared_clock and bool(system.lags) and not (system.short_lags or system.jumps or system.mesh)
    )


def entry_size(system: System) -> int:
    return _KEY + 2 * len(set(system.lags.values()))


def entries_in_a_step(system: System) -> int:
    """Two for RK4's stages, unless the mesh is even, and room for summaries' samples and a saved time."""
    return max(2 * (not system.even_mesh) + 5 * bool(system.followed) + bool(system.saved), 1)


def steps_planned(system: System, steps: float) -> int:
    """A power of two."""
    fitting = _MOST_NUMBERS // (entry_size(system) * entries_in_a_step(system))
    return 1 << min(int(steps).bit_length(), fitting.bit_length() - 1)


class ReadPlan:
    def __init__(self, code: Code, task: Task, system: System) -> None:
        self._code, self._task = code, task
        self._size, self._per_step = entry_size(system), entries_in_a_step(system)
        self._entry, self._last_entry = (
            code.cell(code.integer(0)),
            code.cell(code.integer(self._per_step - 1)),
        )
        self._uses = 0

    def begin_step(self, step: Vector) -> None:
        first = (step & (self._task.integer("planned_steps") - 1)) * self._per_step
        self._entry.set(first)
        self._last_entry.set(first + (self._per_step - 1))

    def places(self, count: int, time: Vector, side: Vector, search: Callable[[], Places]) -> Places:
        """The places of the next `count` reads, which `search` can find."""
        self._uses += 1
        start = self._entry.get() * self._size
        self._entry.set((self._entry.get() + 1).at_most(self._last_entry.get()))
        entry = self._task.array("read_plan", integer=True).starting_at(start)
        key = (self._code.integer(self._uses), time.bits(), side.bits())
        stale = (entry.load(0) != key[0]) | (entry.load(1) != key[1]) | (entry.load(2) != key[2])
        with self._code.when(stale, rare=True):
            found = [each for record, gone in search() for each in (record, gone.bits())]
            for index, value in enumerate([*key, *found]):
                entry.store(index, value)
        return [(entry.load(_KEY + 2 * at), entry.load(_KEY + 2 * at + 1).from_bits()) for at in range(count)]
