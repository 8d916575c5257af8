"""What passes between the launcher and a kernel: two flat arrays in, and rows of results out."""

import math
from enum import IntEnum
from typing import NamedTuple

from cafetal.ir.nodes import Node
from cafetal.kernels.codegen.simd.arrays import Array
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import DOUBLE, INT64, Vector
from cafetal.kernels.constant_arrays import ConstantArrays
from cafetal.kernels.system import System, unbroadcast


class Integers(NamedTuple):
    """Counts, and the addresses of arrays."""

    workspace: int  # for lists. It must come first
    lanes: int  # to be run, in whole blocks
    members: int  # [lane]: each lane's member
    member_count: int  # the length of a row of results
    constants: int  # [constant, (address, stride)]
    results: int  # [row, member]
    curves: int  # [row, member, time]
    save_times: int
    save_count: int
    stop_times: int  # [lane, time], each row closed by the end of the run
    stop_time_stride: int  # 0 if one row serves all
    knots: int  # [knot, (time, value, slope)], of one input after another
    knot_spans: int  # [read, (first knot, last knot)]
    ring: int
    ring_parts: int  # [(times, each stored state, any marks), (start, slots - 1)]
    ring_rows: int  # its size for one lane
    read_plan: int  # [step, entry, number]
    planned_steps: int
    stages: int  # [chain, stage, lane]
    most_stages: int
    array_constants: int  # [array, description]
    max_steps: int
    wants_sizes: int
    snapshot: int  # [row, lane]
    resumes: int  # whether members go on from the snapshot, or start at time 0
    stop: int  # a flag that another thread may raise


class Numbers(NamedTuple):
    end: float
    step: float  # for an adaptive stepper, the longest
    reach: float  # the largest time of an input
    tolerance: float
    absolute_tolerance: float
    error_floor: float  # the fraction of its largest size down to which a state keeps its digits
    leeway: float  # the fraction of each guard's margin that a step may use
    spacing: float  # under a series of low order: the usual time between stop times, or else inf
    until: float = math.inf  # the stop time at which members are stored in the snapshot


class Ending(IntEnum):
    """Why a member stopped."""

    DONE = 0
    NONFINITE = 1  # a value became infinite or undefined
    STUCK = 2  # the steps became too short to move the clock
    STIFF = 3
    TOO_MANY_STEPS = 4
    CHATTER = 5  # a switch flips back at once, again and again
    REGROWN = 6  # digits that a state lost in a trough turned out to matter
    RING_FULL = 7
    NEEDS_OWN_CLOCK = 8
    LAG_TOO_LONG = 9
    LAG_NEGATIVE = 10
    NEEDS_STAGES = 11  # an inflow turned negative, so a chain's stages must be states
    NEEDS_HIGHER_ORDER = 12
    NEEDS_FINER_MESH = 13
    # In models with chance or in discrete time.
    NEGATIVE = 16
    BAD_RATE = 17
    FRACTION = 18
    BAD_DRAW = 19


def result_rows(system: System) -> dict[str, int]:
    """The groups of rows in the results, and their sizes."""
    finals, sizes = (sum(each.size for each in terms) for terms in (system.finals, system.sized))
    peaks, means, levels = (
        sum(term.value.size for term in terms) for terms in (system.peaks, system.means, system.levels)
    )
    return {
        "ending": 1,
        "error": 1,
        "deficit": 1,
        "finals": finals,
        "peaks": peaks,
        "peak_times": peaks,
        "integrals": means,
        "times_above": levels,
        "times_reached": levels,
        "fired": bool(system.pulses),
        "overdrawn": bool(system.pulses),
        "sizes": sizes,
    }


class Task:
    """The kernel's view of its arguments, for the block that starts at lane `first`."""

    def __init__(self, code: Code, system: System, first: Vector) -> None:
        self._code = code
        self.members = self.array("members", integer=True).load(first, code.width)
        count, table = len(system.constants), self.array("constants", integer=True)
        gathered = code.scratch(count * code.width)
        with code.count(count) as row:
            values = Array(code.builder, table.load(2 * row).value, DOUBLE)
            gathered.store(row * code.width, values.gather(self.members * table.load(2 * row + 1)))
        self._constants = {
            each: code.cell(gathered.load(row * code.width, code.width * (each not in system.uniform)), False)
            for row, each in enumerate(system.constants)
        }
        self.arrays = ConstantArrays(code, system, Integers._fields.index("array_constants"), first)

    def integer(self, name: str) -> Vector:
        return integer(self._code, name)

    def number(self, name: str) -> Vector:
        return self._code.numbers.load(Numbers._fields.index(name))

    def array(self, name: str, integer: bool = False) -> Array:
        return Array(self._code.builder, self.integer(name).value, INT64 if integer else DOUBLE)

    def constant(self, value: Node) -> Vector:
        value = unbroadcast(value)
        if value.dims:
            return self.arrays.values(value)
        return self._code.number(value.label) if value.op == "number" else self._constants[value].get()

    def write_results(self, rows: list[Vector], unwanted: Vector) -> None:
        """A list fills a row for each element. The last `unwanted` rows are left out."""
        code, results = self._code, self.array("results")
        buffer, count = code.workspace.joined(rows)
        with code.count(count - unwanted) as index:
            start = index * self.integer("member_count")
            for lane in range(code.width):
                results.store(start + self.members.lane(lane), buffer.load(index * code.width + lane))


def integer(code: Code, name: str) -> Vector:
    return code.integers.load(Integers._fields.index(name))


def stop_is_asked(code: Code) -> Vector:
    return Array(code.builder, integer(code, "stop").value, INT64).load_shared(0) != 0
