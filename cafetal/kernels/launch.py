"""Run a kernel on plain arrays: choose its width, order the members, and set out its memory."""

import contextvars
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cafetal.ir.nodes import Node
from cafetal.kernels import constant_arrays
from cafetal.kernels.clock import SLACK
from cafetal.kernels.codegen import compiler, target
from cafetal.kernels.driver import write_kernel
from cafetal.kernels.history import read_plan, rings
from cafetal.kernels.output.saves import OVERRUN
from cafetal.kernels.signals import STOP, Stopped
from cafetal.kernels.snapshots import FIRST_STATE_ROW
from cafetal.kernels.steppers import taylor
from cafetal.kernels.system import System
from cafetal.kernels.task import Integers, Numbers, result_rows

#: Members are ordered within runs of this many, so that their constants and results stay in the cache.
_NEIGHBOURHOOD = 2**13
_NO_INTEGERS = Integers(*[0] * len(Integers._fields))


class KnotTable(NamedTuple):
    knots: np.ndarray  # knot, (time, value, slope)
    spans: Mapping[object, tuple[int, int]]  # each input's first and last knot


class Members(NamedTuple):
    """Which members to run, and what differs between them. An array of one number or row serves them all."""

    chosen: np.ndarray  # their places in the arrays of constants and of the outcome
    constants: Mapping[Node, np.ndarray]
    parameters: Mapping[str, np.ndarray]  # of the chosen, for the constant arrays
    stop_times: np.ndarray  # chosen member, time
    sort_keys: Sequence[np.ndarray]  # of the chosen: they put members of similar cost in one SIMD block


class Outcome(NamedTuple):
    """Arrays whose last axis, but for `curves`, is the member. `rows` holds all that follow it."""

    curves: np.ndarray  # row, member, time
    rows: np.ndarray
    ending: np.ndarray
    error: np.ndarray  # of fixed steps, as a fraction of the states' sizes
    deficit: np.ndarray  # how far below its minimum a state went, as such a fraction
    finals: np.ndarray
    peaks: np.ndarray
    peak_times: np.ndarray
    integrals: np.ndarray
    times_above: np.ndarray
    times_reached: np.ndarray
    fired: np.ndarray  # with pulses, one row: 1 if a condition set any off
    overdrawn: np.ndarray  # and one: the first state with no minimum that a pulse made negative, or -1
    sizes: np.ndarray  # of the finals, peaks, means and curves, if they are asked for

    @classmethod
    def blank(cls, system: System, count: int, times: int) -> "Outcome":
        sizes = list(result_rows(system).values())
        rows = np.empty((sum(sizes), count))
        rows[:3] = 0.0
        shape = (sum(each.size for each in system.saved), count, times)
        curves = np.empty(math.prod(shape) + OVERRUN)[:-OVERRUN].reshape(shape)
        groups = np.split(rows, np.cumsum(sizes)[:-1])
        return cls(curves, rows, rows[0], rows[1], rows[2], *groups[3:])


class Pauses(NamedTuple):
    """Members stop at each of these stop times. `visit(time, members, states)` then sees their states, with
    a row for each element and a column for each member, and may change them before they go on.

    In a filter, each run of so many members are one model's `particles`. `visit` then sees their endings and
    their finals, after any pulse, and gives for each the column of which it is to go on as a copy."""

    times: Sequence[float]
    visit: Callable[[float, np.ndarray, np.ndarray], np.ndarray | None]
    particles: int = 0


class Job(NamedTuple):
    """What is the same for all the members of one launch."""

    numbers: Numbers
    save_times: np.ndarray
    series: KnotTable
    max_steps: int
    ring_slots: int  # for members with their own clocks: a power of two
    wants_sizes: bool
    pauses: Pauses | None = None


class Memory(NamedTuple):
    """What a kernel works in, by its names among the `Integers`."""

    arrays: Mapping[str, np.ndarray]
    counts: Mapping[str, int]
    pointed_to: Sequence[np.ndarray] = ()  # by those arrays


class Launch(NamedTuple):
    """One call of a kernel, with all the arrays that it points to, so that it can be made again."""

    system: System
    width: int
    compiled: compiler.Compiled
    arguments: tuple[np.ndarray, np.ndarray]
    arrays: Mapping[str, np.ndarray]
    constants: Sequence[np.ndarray]
    outcome: Outcome


#: While this is set, the thread's launches are added to it.
KEPT_LAUNCHES: contextvars.ContextVar[list[Launch]] = contextvars.ContextVar("kept_launches")


class Kernel:
    """It compiles on first use."""

    def __init__(self, system: System) -> None:
        self.system, self.width = system, _width(system)

    @functools.cached_property
    def _compiled(self) -> compiler.Compiled:
        return compiler.kernel(self.system, self.width, write_kernel)

    @functools.cached_property
    def _room(self) -> list[int]:
        """The vectors in its workspace, the rows of a snapshot besides those for its memory, and how many
        of those are of single numbers that a block shares."""
        answer = np.zeros(3, np.int64)
        self._compiled(
            np.array(_NO_INTEGERS._replace(results=address(answer)), np.int64), np.zeros(len(Numbers._fields))
        )
        return answer.tolist()

    def run(self, members: Members, job: Job, outcome: Outcome) -> None:
        """Fill the chosen members' places in `outcome`."""
        system, width, stop = self.system, self.width, STOP.get(np.zeros(1, np.int64))
        order = _alike_together(() if system.filters else members.sort_keys, len(members.chosen), width)
        order = np.concatenate(
            [order, np.full(-len(order) % width, order[-1])]
        )  # spare lanes repeat the last
        constants = [np.ascontiguousarray(members.constants[each], float) for each in system.constants]
        memory = self._memory(members, job, order)
        series = [*system.inputs, *(system.delays.delayed_inputs if system.delays else ())]
        arrays = {
            "members": members.chosen[order],
            "constants": np.array([(address(each), each.size > 1) for each in constants], np.int64),
            "results": outcome.rows,
            "curves": outcome.curves,
            "save_times": np.append(job.save_times, [np.inf] * OVERRUN),
            "stop_times": members.stop_times[order] if len(members.stop_times) > 1 else members.stop_times,
            "knots": job.series.knots,
            "knot_spans": np.array([job.series.spans[read.label] for read in series], np.int64),
            **memory.arrays,
            "stop": stop,
        }
        integers = _NO_INTEGERS._replace(
            lanes=len(arrays["members"]),
            member_count=outcome.rows.shape[1],
            save_count=len(job.save_times),
            stop_time_stride=members.stop_times.shape[1] * (len(members.stop_times) > 1),
            max_steps=job.max_steps,
            wants_sizes=job.wants_sizes,
            **memory.counts,
            **{name: address(array) for name, array in arrays.items()},
        )
        if job.pauses:
            rows = self._room[1] + (arrays["stages"].size + arrays["ring"].size) // width
            snapshot = np.zeros((rows, integers.lanes))
            integers = integers._replace(snapshot=address(snapshot))
            for time in job.pauses.times:
                self._compiled(np.array(integers, np.int64), np.array(job.numbers._replace(until=time)))
                if stop[0]:
                    raise Stopped
                (self._resample if system.filters else self._visit)(
                    job.pauses, time, members.chosen[order[: len(members.chosen)]], snapshot
                )
                integers = integers._replace(resumes=1)
        arguments = np.array(integers, np.int64), np.array(job.numbers, float)
        self._compiled(*arguments)
        if (kept := KEPT_LAUNCHES.get(None)) is not None:
            kept.append(Launch(system, width, self._compiled, arguments, arrays, constants, outcome))
        if stop[0]:
            raise Stopped

    def _visit(self, pauses: Pauses, time: float, members: np.ndarray, snapshot: np.ndarray) -> None:
        states = snapshot[FIRST_STATE_ROW:][: sum(state.initial.size for state in self.system.states)]
        pauses.visit(time, members, states[:, : len(members)])
        states[:, len(members) :] = states[:, [len(members) - 1]]

    def _resample(self, pauses: Pauses, time: float, members: np.ndarray, snapshot: np.ndarray) -> None:
        _, rows, shared = self._room
        reports = 1 + sum(each.size for each in self.system.finals)
        ancestors = pauses.visit(time, members, snapshot[rows - reports : rows, : len(members)])
        assert ancestors is not None
        for row in (*snapshot[: rows - reports - shared], *snapshot[rows:]):
            row[: len(members)] = row.take(ancestors)

    def _memory(self, members: Members, job: Job, order: np.ndarray) -> Memory:
        """`order` has each lane's place among the chosen members."""
        system, width = self.system, self.width
        ring_parts, ring_size = self._ring_parts(members, job)
        if system.sampled:
            ring_size = sum(read.size for read in system.sampled) * (len(job.save_times) + 1) * width
        most_stages = max((int(_of(members, chain.k).max()) for chain in system.chains), default=0)
        most_stages += system.order  # a series has as many ghost stages
        steps = job.numbers.end / job.numbers.step + members.stop_times.shape[1]
        planned_steps = read_plan.steps_planned(system, steps) if read_plan.is_planned(system) else 0
        plan_shape = (planned_steps, read_plan.entries_in_a_step(system), read_plan.entry_size(system))
        arrays = {
            "ring": aligned(ring_size),
            "ring_parts": ring_parts,
            "read_plan": np.zeros(plan_shape, np.int64),
            "stages": aligned(len(system.chains) * most_stages * width),
        }
        counts = {"planned_steps": planned_steps, "most_stages": most_stages, "ring_rows": ring_size // width}
        if not system.has_lists:
            return Memory(arrays, counts)
        descriptions, pointed_to = constant_arrays.laid_out(system, members.parameters, order, width)
        arrays |= {"workspace": aligned(self._room[0] * width), "array_constants": descriptions}
        return Memory(arrays, counts, pointed_to)

    def _ring_parts(self, members: Members, job: Job) -> tuple[np.ndarray, int]:
        """Where each ring starts and its last slot; and the size of them all."""
        system, width = self.system, self.width
        slots = dict.fromkeys(system.stored, job.ring_slots)
        for row in slots if (system.shared_clock or system.mesh) and not system.jumps else ():
            lags = [_of(members, lag) for read, lag in system.lags.items() if system.rows[read.label] == row]
            if system.mesh:
                slots[row] = (
                    1 << int(max((lag / _of(members, system.mesh)).max() for lag in lags) + 2).bit_length()
                )
            else:
                slots[row] = ring_slots(max(lag[0] for lag in lags), members.stop_times, job.numbers.step)
        counts = [max(slots.values(), default=0), *slots.values()]  # the ring of times comes first
        lengths = [0, *(system.states[row].length for row in slots)]
        if system.delays:
            counts = [job.ring_slots] * (len(system.archived) + 2)
            lengths = [0, *map(system.length_of, system.archived), 0]
        sizes = (
            (np.array(counts) * rings.record_size(system) + rings.PADDING) * width * np.maximum(lengths, 1)
        )
        starts = np.cumsum([0, *sizes])
        return np.column_stack([starts[:-1], np.subtract(counts, 1)]), int(starts[-1])


def ring_slots(longest: float, stop_times: np.ndarray, step: float) -> int:
    """A power of two that is enough for the most fixed steps that fit in the longest lag."""
    off_grid = np.abs(stop_times - np.round(stop_times / step) * step) > stop_times * (SLACK / 2)
    off_grid[:, 1:] &= np.diff(stop_times, axis=1) > 0
    return 1 << (math.ceil(longest / step) + int(off_grid.sum(axis=1).max()) + 6).bit_length()


def are_close(lags: Sequence[np.ndarray], sort_keys: Sequence[np.ndarray], count: int, step: float) -> bool:
    """Whether members that run side by side have lags that differ, but by about a fixed step at most."""
    width = target.register_width()
    if count < width or not any(np.ptp(lag) for lag in lags):
        return False
    blocks = _alike_together(sort_keys, count, width)[: count // width * width].reshape(-1, width)
    spreads = [np.ptp(lag[blocks], axis=1).mean() if lag.size > 1 else 0.0 for lag in lags]
    return bool(np.mean(spreads) < step)


def _of(members: Members, constant: Node) -> np.ndarray:
    values = np.ravel(members.constants[constant])
    return values if values.size == 1 else values[members.chosen]


def _width(system: System) -> int:
    """A small model's step is one long chain of dependent operations, which several vectors side by side
    hide. A large one has work enough, and would only overflow the registers and the cache."""
    elements = sum(state.initial.size for state in system.states)
    if system.jumps or (system.has_lists and not (system.lags or system.delays)):
        vectors = (
            4
            if system.stepper.reactions and not system.stepper.leaps and elements <= 8
            else 2
            if elements <= 200
            else 1
        )
    elif system.stepper.series:
        work = taylor.operations(system)
        has_room = system.mesh or (not system.lags and target.register_width() == 8)  # 32 registers
        tiny = work <= 300 and has_room
        vectors = 1 if system.chains or work > 1000 else 4 if tiny else 2
    elif system.stepper.first_order:
        vectors = 1 if any(chain.stages for chain in system.chains) or len(system.states) > 12 else 2
    elif system.shared_clock and not system.lags and elements <= 3:
        vectors = 4
    else:
        vectors = (
            2 if elements <= (6 if system.shared_clock or not (system.lags or system.delays) else 2) else 1
        )
    return target.register_width() * vectors


def _alike_together(sort_keys: Sequence[np.ndarray], count: int, width: int) -> np.ndarray:
    """A block takes as long as its slowest member, so put like members side by side. No result changes."""
    varying = [row for row in sort_keys if row.size > 1][:3]
    if not varying or count <= width:
        return np.arange(count)
    cells_each = min(2 * _NEIGHBOURHOOD // width, 2 * count // width)
    levels = int(cells_each ** (1 / len(varying)))
    cells = (np.arange(count, dtype=np.uint32) // _NEIGHBOURHOOD).astype(np.uint16)  # sorts in linear time
    with np.errstate(all="ignore"):
        for row in varying:
            low = row.min()
            cells *= levels
            cells += ((row - low) * ((levels - 0.001) / (row.max() - low))).astype(np.uint16)
    return np.argsort(cells, kind="stable")


def address(array: np.ndarray) -> int:
    return array.__array_interface__["data"][0]


def aligned(count: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(count + 8)
    start = -address(spare) % 64 // 8
    return spare[start : start + count]
