"""Decide whether a model can slide, and on which of its thresholds."""

import contextlib
import functools
from collections.abc import Collection

from cafetal.compiler.sliding.averaging import TooManySwitches
from cafetal.compiler.sliding.motion import Motion
from cafetal.compiler.sliding.surfaces import INSTANTS, Groups, Surfaces, jumps_in, state_and_level
from cafetal.ir.nodes import ZERO, Node, names

#: If all thresholds together make the equations too large, this many are tried.
_FEW_THRESHOLDS = 4


class Sliding:
    """`groups` have every jump as a switch."""

    def __init__(self, states: list[Node], groups: Groups, linear_inputs: Collection[str]) -> None:
        self._states, self._groups = states, groups
        self._analysed = functools.partial(Surfaces, states, groups, linear_inputs)

    @functools.cached_property
    def _surfaces(self) -> Surfaces | None:
        with contextlib.suppress(TooManySwitches):
            if self._has_jumps:
                return self._analysed()
        return None

    @functools.cached_property
    def motion(self) -> Motion | None:
        """None if no state can slide."""
        if not (self._surfaces and self._surfaces.thresholds):
            return None
        with contextlib.suppress(TooManySwitches):
            return Motion(self._surfaces, self._states)
        with contextlib.suppress(TooManySwitches):
            return Motion(self._analysed(_FEW_THRESHOLDS), self._states)
        return None

    @property
    def is_incomplete(self) -> bool:
        """Whether some state could not slide, or some switch follow it, though they might if lists were
        written out element by element."""
        if not self._has_jumps:
            return False
        if not (surfaces := self._surfaces):
            return True
        return bool(surfaces.thresholds and (surfaces.pooling_switches or not self.motion))

    @property
    def _has_jumps(self) -> bool:
        return any("state" in each.uses for each in jumps_in(self._groups["rates"]))

    @property
    def ambiguous_at_rest(self) -> list[Node]:
        """The thresholds that something else looks at. A state may come to rest a hair beyond one without
        chattering, and rounding would then decide what is seen."""
        if not self._surfaces:
            return []
        looks = [*(each for key in INSTANTS for each in self._groups[key]), *self._surfaces.level_switches]
        seen = {*jumps_in(looks), *(leader for each in self._surfaces.leaders.values() for leader in each)}
        return [each for each in self._surfaces.thresholds if each in seen]

    @property
    def is_needed_from_the_start(self) -> bool:
        """Whether a watched pulse could fire as a state arrives on a threshold that then holds it."""
        watched = jumps_in(self._groups["triggers"])
        return bool(
            self._surfaces and any(each in self._surfaces.leaders for each in watched) and self.motion
        )

    @property
    def held_near_zero(self) -> set[str]:
        """The states that may be all rounding while they are held. That is no trough."""
        thresholds = self._surfaces.thresholds if self._surfaces else []
        inexact = [each for each in thresholds if ZERO in each.operands and not state_and_level(each)]
        return set(names(inexact, "state"))
