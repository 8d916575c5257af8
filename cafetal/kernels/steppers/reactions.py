"""What the steppers of whole individuals share."""

from cafetal.kernels import random_numbers
from cafetal.kernels.codegen.simd.flow import Code
from cafetal.kernels.codegen.simd.vectors import Vector
from cafetal.kernels.formulas import Formulas
from cafetal.kernels.system import RowChange, System
from cafetal.kernels.task import Task


def reaction_rates(code: Code, system: System, here: Formulas) -> tuple[list[Vector], Vector, Vector]:
    """The rates, their sum, and the members with one that is negative or not finite."""
    rates = code.workspace.stored([here.number(each.rate) for each in system.reactions])
    total, least = code.variable(code.lanes(0.0)), code.variable(code.lanes(0.0))
    for reaction, rate in zip(system.reactions, rates, strict=True):
        with code.each_element(reaction.rate.length) as index:
            total.add(rate.at(index))
            least.set(least.get().at_most(rate.at(index)))
    # A rate that rounding has left below 0 is never chosen.
    sound = total.get().at_least(0.0)
    faulty = (least.get() < -random_numbers.ROUNDING * sound.at_least(1.0)) | ~total.get().is_finite()
    return rates, sound, faulty


def changed_place(task: Task, change: RowChange, event: Vector) -> Vector:
    """The element that this kind of event changes."""
    return task.constant(change.places).at(event).as_integer() if change.places else event
