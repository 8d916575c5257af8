"""A block's rightmost root, confirmed by a count.

Newton's method proposes a root. A walk up the vertical line just right of it adds up how far f turns about 0,
which counts the roots further right (the argument principle). Each stride is proved too short to hide a turn,
and the walk ends only where the diagonal dominates for good. A root is given only after a count of none, so
all the guessing here bears on speed alone.

`known` holds real roots that are to be left out, and NaN in its spare places.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cafetal.analysis.stability.compiled import expansion, resolvent
from cafetal.analysis.stability.compiled.block import (
    Evaluation,
    StateBlock,
    apart,
    damp,
    inverse,
    modulus,
    shift,
    squared,
)
from cafetal.analysis.stability.compiled.dominance import bound_couplings, dominates, turn_to_come
from cafetal.kernels.codegen.jit import cached, piece, piece_for

Form = expansion.Expansion | resolvent.Resolvent
_MODULES = {expansion.Expansion: expansion, resolvent.Resolvent: resolvent}

#: Roots whose growth rates differ by less than this share are tied.
_TIE = 1e-10
#: No root is given that rounding blurs by more than this share of its size.
_MOST_BLUR = 1e-6
_NEWTON_STEPS, _WALKS = 60, 200
#: In place of a count: a better root was met, rounding hid f, or the walk was too long.
_OVERTAKEN, _BLURRED, _TOO_LONG = -1, -2, -3


class ConfirmedRoot(NamedTuple):
    z: complex
    blur: float


def _by_form(name: str) -> Any:
    """The function of this name in the module of whichever form it is given. Only that one is compiled."""

    def stand_in(form: Form, *arguments: object) -> object:
        return getattr(_MODULES[type(form)], name)(form, *arguments)

    @piece_for(stand_in)
    def choose(form: Any, *arguments: Any) -> Callable[..., Any]:
        chosen = getattr(_MODULES[form.instance_class], name)
        return lambda form, *arguments: chosen(form, *arguments)

    choose.__annotations__.clear()
    return stand_in


_take_member, _take_line, _sample = map(_by_form, ("take_member", "take_line", "sample"))


@apart
def _look(form: Form, block: StateBlock, known: np.ndarray, z: complex, walking: bool) -> Evaluation:
    """Its step and blur are those of f with the known roots divided out."""
    if not walking:
        damp(block, z.real)
    shift(block, z.imag)
    found = _sample(form, block, z, walking)
    if len(known) == 0:
        return found
    pull = 0j
    for root in known:
        if not math.isnan(root):
            pull += inverse(z - root)
    gain = inverse(1.0 - found.step * pull)
    return Evaluation(found.value, found.step * gain, found.blur * modulus(gain), found.stride, found.turn)


@apart
def _move_to(form: Form, block: StateBlock, growth: float) -> None:
    damp(block, growth)
    bound_couplings(block)
    _take_line(form, block)


@piece
def _is_near(known: np.ndarray, z: complex, distance: float) -> bool:
    near = False
    for root in known:
        near |= squared(z - root) < distance * distance
    return near


@apart
def _polish(
    form: Form, block: StateBlock, known: np.ndarray, z: complex, pace: float
) -> tuple[ConfirmedRoot, int]:
    """Newton's method. Gives a root at minus infinity if it finds none, and the samples that it took."""
    last_z, last_step, last_order, tested = z, 0j, 0.0, False
    for spent in range(1, _NEWTON_STEPS + 1):
        _, step, blur, _, _ = _look(form, block, known, z, False)
        length, size = modulus(step), modulus(z) + pace
        if not tested and _is_near(known, z, _MOST_BLUR * size):
            # Here rounding alone can make a root. Only a true one draws the method back from further off.
            z, last_step, tested = z + 1e-3j * size, 0j, True
            continue
        if not length + blur < math.inf:
            break
        # Where each step is the square of the last, the next one can be foreseen to be lost in rounding.
        foreseen = length < 1e8 * blur < 1e-5 * size and length**3 < blur * squared(last_step)
        if (length <= blur or foreseen) and blur < _MOST_BLUR * size:
            z -= step
            return ConfirmedRoot(
                complex(z.real, abs(z.imag) if abs(z.imag) > 4.0 * blur else 0.0), 4.0 * blur
            ), spent
        # Towards a root of order m, a step goes 1/m of the way.
        ratio = (z - last_z) * inverse(step - last_step)
        order = np.rint(ratio.real) if squared(ratio - np.rint(ratio.real)) < 0.01 else 0.0
        last_z, last_step = z, step
        if order == last_order and 2.0 <= order <= len(block.diagonal) + 1.0:
            step, length = step * order, length * order
        last_order = order
        z -= step * min(1.0, 0.7 * size / length)
    return ConfirmedRoot(complex(-math.inf, 0.0), 0.0), spent


@piece
def _edge(root: ConfirmedRoot) -> float:
    """The line that confirms a root."""
    return root.z.real + root.blur + _TIE * abs(root.z.real) if root.z.real > -math.inf else -math.inf


@apart
def _walk(
    form: Form,
    block: StateBlock,
    known: np.ndarray,
    growth: float,
    best: ConfirmedRoot,
    pace: float,
    allowed: int,
) -> tuple[int, ConfirmedRoot, int]:
    """Count the roots right of `growth`. Also gives the best root so far, and the samples that it took.

    Wherever Newton's step is at its shortest, the walk is passing a root, which it tries. If that is right of
    the line the count is void, and the walk moves over and goes on, since long lags give roots in long rows.
    """
    _move_to(form, block, growth)
    frequency, angle, spent, overtaken = 0.0, 0.0, 0, False
    last, last_z, nearing = Evaluation(0j, complex(math.inf, 0.0), 0.0, 0.0, 0.0), 0j, True
    while spent < allowed:
        z = complex(growth, frequency)
        here = _look(form, block, known, z, True)
        spent += 1
        if spent > 1:
            ratio = here.value * last.value.conjugate()
            turn = math.atan2(ratio.imag, ratio.real)
            angle += turn + 2.0 * math.pi * np.rint((last.turn - turn) / (2.0 * math.pi))
        finished = dominates(block, z)
        if finished:
            angle += turn_to_come(block, z)
        stuck = not (finished or frequency < frequency + here.stride < math.inf)

        receding = squared(here.step) > squared(last.step)
        if nearing if receding else finished or stuck:
            step = last.step if receding else here.step
            target = (last_z if receding else z) - step
            is_new = growth != _edge(best) or squared(target - best.z) > 0.25 * squared(step)
            if is_new and target.real > _edge(best):
                root, cost = _polish(form, block, known, target, pace)
                spent += cost
                if root.z.real > _edge(best):
                    best = root
                if best.z.real > growth:
                    growth, overtaken = _edge(best), True
                _move_to(form, block, growth)
        if finished or stuck:
            break
        last, last_z, nearing = here, z, not receding
        frequency += here.stride
    if overtaken or not finished:
        return _OVERTAKEN if overtaken else _BLURRED if stuck else _TOO_LONG, best, spent
    # The lower half of the line mirrors the upper. On the arc that joins them, f turns as z ** states does.
    count = round(0.5 * len(block.diagonal) - angle / math.pi)
    for left_out in known:
        count -= left_out > growth
    return count if count >= 0 else _BLURRED, best, spent


@piece
def _first_guess(form: Form, block: StateBlock, known: np.ndarray, pace: float) -> complex:
    """A root of the parabola that fits f at 0. One sample just above 0 gives f'/f and its slope."""
    height = 0.02 * pace
    ratio = inverse(_look(form, block, known, complex(0.0, height), False).step)
    linear, square = ratio.real, 0.5 * (ratio.imag / height + ratio.real**2)
    discriminant = linear * linear - 4.0 * square
    if discriminant < 0.0:
        return complex(-linear, math.sqrt(-discriminant)) * (0.5 / square)
    nearest = -2.0 / (linear + math.copysign(math.sqrt(discriminant), linear))
    return complex(nearest, 0.3 * abs(nearest))  # off the axis, which Newton's method could never leave


@piece
def _rightmost(
    form: Form, block: StateBlock, known: np.ndarray, guess: complex, pace: float, allowed: int
) -> ConfirmedRoot:
    if math.isnan(guess.real):
        guess = _first_guess(form, block, known, pace)
    best, spent = _polish(form, block, known, guess, pace)
    left, right = -math.inf, math.inf  # the growth rate seems to lie between these
    for _ in range(_WALKS):
        # Roots crowd ever closer to the left, so a line goes there only by degrees.
        furthest = 2.0 * min(right, 0.0) - 3.0 * pace if left == -math.inf else left
        confirming = _edge(best) > furthest
        if confirming or left == -math.inf:
            growth = max(_edge(best), furthest)
        else:
            # Uneven shares keep the line off a known root, where f would be 0.
            growth = 0.4813 * left + 0.5187 * right if right < math.inf else max(left, 0.0) * 2.0 + 0.7 * pace
        count, best, cost = _walk(form, block, known, growth, best, pace, allowed // 4)
        spent += cost
        if confirming and count == 0:
            return best
        if confirming and count == _BLURRED and best.blur < 0.1 * _MOST_BLUR * (modulus(best.z) + pace):
            best = ConfirmedRoot(best.z, 10.0 * best.blur + 1e-16 * pace)
        elif count == 0:
            right = growth
        elif count != _OVERTAKEN:
            left = growth
        if spent > allowed:
            break
    return ConfirmedRoot(complex(math.nan, math.nan), math.nan)


@cached
def search(
    form: Form,
    block: StateBlock,
    weights: np.ndarray,
    lags: np.ndarray,
    known: np.ndarray,
    allowed: int,
    roots: np.ndarray,
    blurs: np.ndarray,
) -> None:
    """Fill in each member's root, in the upper half-plane. It is NaN if `allowed` samples confirm none.

    `roots` comes with a guess at each, or NaN.
    """
    for member in range(len(weights)):
        longest, total = 0.0, 0.0
        for j in range(len(block.lags)):
            block.lags[j] = lags[member, j]
            longest = max(longest, lags[member, j])
        for entry in range(len(block.weights)):
            block.weights[entry] = weights[member, entry]
            total += abs(weights[member, entry])
        _take_member(form, block)
        # A rate that is slow for this member.
        pace = min(1.0 / longest, total) if longest > 0.0 else 1e-3 * total / len(block.weights)
        roots[member], blurs[member] = _rightmost(form, block, known[member], roots[member], pace, allowed)
