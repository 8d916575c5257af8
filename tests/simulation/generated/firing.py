"""When the reference fires a structure's pulses, by the rules in the manual's page on studies."""

import math

from tests.simulation.generated.filippov import Unsolved

MOST_AT_ONCE = 20
MOST_FIRINGS = 400


class Pulses:
    def __init__(self, structure, equations):
        self.pulses, self.conditions = structure.pulses, equations.conditions
        self.fired = {name: [] for name in self.pulses}
        self.times = {
            name: _times(pulse, equations.value(pulse["time"]), structure.end)
            for name, pulse in self.pulses.items()
            if "time" in pulse
        }
        self._armed = {name: True for name in self.pulses if name not in self.times}

    def due(self, t, mode):
        """Yield each pulse that acts at `t`, in turn. `mode()` must give the latest mode."""
        timed = [name for name, times in self.times.items() if times and times[0] <= t]
        for name in timed:
            self.times[name].pop(0)
            if name not in self.conditions:
                yield self._fire(name, t)
        for _ in range(MOST_AT_ONCE):
            before = sum(map(len, self.fired.values()))
            yield from self._conditional(t, timed, mode)
            if sum(map(len, self.fired.values())) == before:
                self._armed = {name: not self.conditions[name](mode().sides) for name in self._armed}
                return
            timed = []
        raise Unsolved("pulses fire without end")

    def _conditional(self, t, timed, mode):
        """One pass over the pulses with a condition, in the order written, but the scouted ones first."""
        for name in sorted(self.conditions, key=lambda name: name not in self.times):
            waiting = self._set_off(mode())
            if name in waiting or (name in timed and self._holds(name, mode()) and self._has_left(name)):
                if name in waiting:
                    self._armed[name] = False
                yield self._fire(name, t)
                if set(waiting) - {name} - set(self._set_off(mode())):
                    raise Unsolved("one pulse undoes the condition of another at the instant that it is met")

    def _set_off(self, mode):
        """The pulses with no time whose condition is newly true, now or from now on."""
        found = []
        for name in self._armed:
            if not (self._holds(name, mode) or self.conditions[name](mode.sides)):
                self._armed[name] = True
            elif self._armed[name] and self._has_left(name):
                found.append(name)
        return found

    def _holds(self, name, mode):
        return self.conditions[name](
            [0 if index in mode.near else side for index, side in enumerate(mode.sides)]
        )

    def _has_left(self, name):
        return len(self.fired[name]) < self.pulses[name].get("count", math.inf)

    def _fire(self, name, t):
        self.fired[name].append(t)
        if len(self.fired[name]) > MOST_FIRINGS:
            raise Unsolved("pulses fire without end")
        return self.pulses[name]


def _times(pulse, first, end):
    if "every" not in pulse:
        return [first]
    count = int((end - first) / pulse["every"]) + 1 if "when" in pulse else pulse["count"]
    return [first + index * pulse["every"] for index in range(count)]
