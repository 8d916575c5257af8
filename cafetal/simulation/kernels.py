"""A model's kernels: the one that members start on, and any other when it is first needed."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from cafetal.compiler.program import Program, Request, Variant
from cafetal.ir.evaluation import evaluate
from cafetal.ir.nodes import Node
from cafetal.kernels.launch import Kernel
from cafetal.kernels.steppers.base import Stepper
from cafetal.kernels.system import InputRead, System
from cafetal.models.chains import MAX_STAGES
from cafetal.models.declaration import Solver
from cafetal.models.equations import Equations
from cafetal.simulation import settings
from cafetal.studies.population import Values

#: Under Euler's method a chain's stages stay in registers, in a study of this many members.
_MANY_MEMBERS, _MOST_COMPILED_STAGES = 10_000, 20
#: Under a series, chains of no more stages than this on average are quicker as ordinary states.
_FEW_STAGES = 4


class Kernels:
    def __init__(
        self,
        equations: Equations,
        request: Request,
        inputs: Mapping[str, InputRead],
        stepper: type[Stepper],
        probe: Values,
    ) -> None:
        self._equations, self._request, self._inputs = equations, request, inputs
        self._stepper, self._probe = stepper, probe
        self._counts = {} if stepper.first_order else settings.stage_counts(equations, probe)
        self._programs: dict[tuple[int, ...], Program] = {}
        self._kernels: dict[Variant, Kernel] = {}
        #: Whether the stepper moves the chains itself, unless a member needs their stages as states.
        are_long = sum(self._counts.values()) > _FEW_STAGES * len(self._counts)
        are_plain = all(chain.is_plain for chain in equations.chains.values())
        self._moves_chains = stepper.first_order or (stepper.series and are_long and are_plain)
        self.program = self._program({} if self._moves_chains else self._counts)

    @property
    def program_with_stages(self) -> Program:
        return self._program(self._counts)

    def _program(self, counts: Mapping[str, int]) -> Program:
        """With this many states for each chain's stages."""
        if (key := tuple(counts.values())) not in self._programs:
            self._programs[key] = Program(self._equations, self._request, self._inputs, counts, self._stepper)
        return self._programs[key]

    def of(self, variant: Variant) -> Kernel:
        if variant not in self._kernels:
            self._kernels[variant] = Kernel(self._system(variant))
        return self._kernels[variant]

    def _system(self, variant: Variant) -> System:
        if variant.stages and variant.stepper.series:
            if not variant.sliding and (system := self.program.series_system(variant)):
                return system
            variant = dataclasses.replace(variant, stages=())
        counts = self._counts | {
            name: own for name, own in zip(self._counts, variant.counts, strict=False) if own
        }
        return self._program(counts).system(variant)

    def stage_counts(self, values: Values) -> list[np.ndarray]:
        """For each chain and member: 0 if the probe's stages serve it, or else as many as do. Individuals
        need just their own k. Equations get room to spare, so that few kernels are compiled."""
        counts, ks = [], evaluate([self._equations.chains[name].k for name in self._counts], values)
        for k, usual in zip(ks, self._counts.values(), strict=True):
            k = np.clip(np.nan_to_num(k), 1, MAX_STAGES)
            if self._stepper.reactions:
                counts.append(np.where(k == usual, 0, k).astype(int))
            else:
                counts.append(np.where(k > usual, 2 ** np.ceil(np.log2(k)), 0).astype(int))
        return counts

    def first_variant(self, solver: Solver, size: int, close_stop_times: bool) -> Variant:
        stepper = self._stepper
        if stepper.jumps:
            return Variant(stepper, located=False, shared_clock=stepper.leaps)
        order = settings.taylor_order(solver.tolerance or 1) if stepper.series else 0
        # A chain's stages empty so fast that even a day's step needs the whole order.
        low_order = stepper.series and close_stop_times and not self._equations.chains
        first = Variant(stepper, order, low_order, shared_clock=not stepper.adaptive)
        watched = stepper.locates_events and not all(pulse.time for pulse in self._equations.pulses)
        if watched and self.program_with_stages.sliding(first).is_needed_from_the_start:
            return dataclasses.replace(first, sliding=True)
        if self._moves_chains:
            return self._with_chains(first, size)
        if stepper.series and (self.program.lags or close_stop_times) and not self._equations.chains:
            on_mesh = dataclasses.replace(first, even_mesh=True, shared_clock=True)
            if system := self.program.series_system(on_mesh):
                self._kernels[on_mesh] = Kernel(system)
                return on_mesh
        return first

    def _with_chains(self, variant: Variant, size: int) -> Variant:
        stages, lossless, many = list[int | None](), set[Node](), size >= _MANY_MEMBERS
        for chain in self._equations.chains.values():
            k, attrition = evaluate([chain.k, chain.attrition], self._probe)
            compiled_in = not k.ndim and (variant.stepper.series or (many and k <= _MOST_COMPILED_STAGES))
            stages.append(int(k) if compiled_in else None)
            if many and variant.stepper.first_order and not attrition.ndim and not attrition:
                lossless.add(chain.attrition)
        return dataclasses.replace(variant, stages=tuple(stages), lossless=frozenset(lossless))
